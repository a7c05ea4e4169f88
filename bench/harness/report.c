#include "harness/report.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "harness/system.h"

static const struct {
    const char *name;
    double fraction;
} percentiles[] = {{"p50", 0.5},     {"p90", 0.9},       {"p99", 0.99},
                   {"p99.9", 0.999}, {"p99.99", 0.9999}, {"max", 1}};

enum { PERCENTILES = sizeof percentiles / sizeof *percentiles };

/* The timed part of a count is a difference. A level or a percentile has no such part. */
static bool is_count(const char *name) {
    static const char *const others[] = {"heap.", "tenuring.", "pause.p", "pause.max", "stall.max"};
    for (size_t i = 0; i < sizeof others / sizeof *others; i++)
        if (strncmp(name, others[i], strlen(others[i])) == 0)
            return false;
    return true;
}

static uint64_t timed_count(const run_result *result, size_t index) {
    return result->end.statistics[index] - result->start.statistics[index];
}

static uint64_t live_bytes(const run_plan *plan) {
    return plan->workload->live_bytes(plan->live) * plan->threads;
}

void report_text(const run_plan *plan, const run_result *result) {
    static const char *const verdicts[] = {"not known for this input", "right", "WRONG"};
    const snapshot *start = &result->start;
    const snapshot *end = &result->end;
    printf("%s on %s: %u thread%s, ", plan->workload->name, MM_NAME, plan->threads,
           plan->threads == 1 ? "" : "s");
    if (plan->heap == MM_DEFAULT_HEAP)
        printf("default heap\n");
    else
        printf("%.0f MB heap\n", in_mib(plan->heap * plan->threads));
    printf("checksum %" PRIu64 " (%s)\n", result->checksum, verdicts[result->verdict]);
    printf("peak RSS %.0f MB, for %.0f MB live at most\n", in_mib(result->peak_rss),
           in_mib(live_bytes(plan)));
    if (result->latencies.count > 0) {
        printf("latency from the due time, ms:");
        for (size_t i = 0; i < PERCENTILES; i++)
            printf("  %s %.3f", percentiles[i].name,
                   (double)latency_percentile(&result->latencies, percentiles[i].fraction) / 1e6);
        printf("\n");
    }
    printf("\n%-26s %15s %15s\n", "", "whole run", "timed part");
    printf("%-26s %15.3f %15.3f\n", "time, s", end->seconds, end->seconds - start->seconds);
    printf("%-26s %15.3f %15.3f\n", "process CPU, s", end->cpu_seconds,
           end->cpu_seconds - start->cpu_seconds);
    for (size_t i = 0; i < MAX_STATISTICS && mm_stat_name(i); i++) {
        printf("%-26s %15" PRIu64, mm_stat_name(i), end->statistics[i]);
        if (is_count(mm_stat_name(i)))
            printf(" %15" PRIu64, timed_count(result, i));
        printf("\n");
    }
}

static void print_part(const char *name, const run_result *result, bool timed) {
    static const snapshot zero;
    const snapshot *start = timed ? &result->start : &zero;
    const snapshot *end = &result->end;
    printf(",\"%s\":{\"seconds\":%.6f,\"cpu_seconds\":%.6f", name, end->seconds - start->seconds,
           end->cpu_seconds - start->cpu_seconds);
    for (size_t i = 0; i < MAX_STATISTICS && mm_stat_name(i); i++)
        if (!timed || is_count(mm_stat_name(i)))
            printf(",\"%s\":%" PRIu64, mm_stat_name(i), end->statistics[i] - start->statistics[i]);
    printf("}");
}

void report_json(const run_plan *plan, const run_result *result) {
    printf("{\"version\":1,\"workload\":\"%s\",\"manager\":\"%s\",\"threads\":%u,\"heap_bytes\":%" PRIu64
           ",\"checksum\":%" PRIu64 ",\"peak_rss_bytes\":%" PRIu64 ",\"live_bytes\":%" PRIu64,
           plan->workload->name, MM_NAME, plan->threads, plan->heap * plan->threads, result->checksum,
           result->peak_rss, live_bytes(plan));
    if (result->latencies.count > 0) {
        for (size_t i = 0; i < PERCENTILES; i++)
            printf("%s\"%s\":%" PRIu64, i == 0 ? ",\"latency_ns\":{" : ",", percentiles[i].name,
                   latency_percentile(&result->latencies, percentiles[i].fraction));
        printf("}");
    }
    print_part("total", result, /*timed=*/false);
    print_part("timed", result, /*timed=*/true);
    printf("}\n");
}
