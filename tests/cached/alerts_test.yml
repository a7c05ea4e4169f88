# For promtool: each rule fires for a sick server, and none for a healthy one.
rule_files:
  - ../../docs/alerts.yml
tests:
  - interval: 1m
    input_series:
      - {series: 'tenure_heap_live_bytes{job="sick"}', values: 90+0x20}
      - {series: 'tenure_heap_live_bytes{job="well"}', values: 50+0x20}
      - {series: 'tenure_heap_soft_max_bytes{job="sick"}', values: 100+0x20}
      - {series: 'tenure_heap_soft_max_bytes{job="well"}', values: 100+0x20}
      - {series: 'tenure_failed_allocations_total{job="sick"}', values: 0+0x20}
      - {series: 'tenure_failed_allocations_total{job="well"}', values: 7+0x20}
      - {series: 'tenure_degenerated_cycles_total{job="sick"}', values: 0+1x20}
      - {series: 'tenure_gc_cpu_seconds_total{job="sick"}', values: 0+30x20}
      - {series: 'tenure_gc_cpu_seconds_total{job="well"}', values: 0+1x20}
      - {series: 'tenure_process_cpu_seconds_total{job="sick"}', values: 0+60x20}
      - {series: 'tenure_process_cpu_seconds_total{job="well"}', values: 0+2x20}
      - {series: 'tenure_stall_seconds_count{job="sick"}', values: 0+1000x20}
      - {series: 'tenure_stall_seconds_count{job="well"}', values: 0+1000x20}
      - {series: 'tenure_stall_seconds_bucket{job="sick",le="0.01"}', values: 0+900x20}
      - {series: 'tenure_stall_seconds_bucket{job="well",le="0.01"}', values: 0+999x20}
      - {series: 'tenure_collector_waiting_seconds{job="sick"}', values: 0+60x20}
      - {series: 'tenure_collector_waiting_seconds{job="well"}', values: 0+0x20}
    promql_expr_test:
      - expr: count by (job) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{job="sick"}', value: 5}
