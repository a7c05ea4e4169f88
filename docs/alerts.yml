# Prometheus's alerting rules for a program that serves tn_metrics. production.md says what to do about each.
groups:
  - name: tenure
    rules:
      - alert: TenureHeapNearlyFull
        expr: tenure_heap_live_bytes / tenure_heap_soft_max_bytes > 0.8
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Live data is over 80% of the heap's limit. Look for a leak, or raise the limit.

      - alert: TenureOutOfMemory
        expr: increase(tenure_failed_allocations_total[5m]) > 0 or increase(tenure_degenerated_cycles_total[5m]) > 0
        labels:
          severity: critical
        annotations:
          summary: The heap ran out of room, and stopped its threads or refused an allocation. Raise max_heap.

      - alert: TenureCollectorBusy
        expr: >
          rate(tenure_gc_cpu_seconds_total[5m]) / rate(tenure_process_cpu_seconds_total[5m]) > 0.3
          and rate(tenure_gc_cpu_seconds_total[5m]) > 0.1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Collection takes over 30% of the process's CPU time. Raise headroom, or the limit that cuts it short.

      - alert: TenureLongStalls
        expr: >
          rate(tenure_stall_seconds_count[5m]) - ignoring(le) rate(tenure_stall_seconds_bucket{le="0.01"}[5m]) > 0.1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: A thread is held up for over 10 ms more than once in ten seconds. Give the process more room or CPU.

      - alert: TenureLateThread
        expr: tenure_collector_waiting_seconds > 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: A thread neither polls nor has announced that it blocks, so nothing is collected. The log names it.
