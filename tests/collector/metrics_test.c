/* tn_metrics, and the statistics behind it. */
#include "collector/stats.h"
#include "support.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { METRICS_SIZE = 16384 };

static double metric(const char *text, const char *name) {
    char line[128];
    snprintf(line, sizeof line, "\ntenure_%s ", name);
    assert_contains(text, line);
    return strtod(strstr(text, line) + strlen(line), NULL);
}

static void metrics_agree_with_the_statistics(void) {
    open_heap("verify=off");
    make_list(0, 1000, DENSE);
    start_collection(TN_OLD);
    UNTIL (stat_of("cycles.old"))
        tn_poll(self);
    join_threads();
    char text[METRICS_SIZE];
    size_t length = tn_metrics(heap, text, sizeof text);
    assert_int_equal(length, strlen(text));
    assert_contains(text, "# TYPE tenure_old_cycles_total counter\ntenure_old_cycles_total 1\n");
    assert_contains(text, "# TYPE tenure_collector_waiting_seconds gauge\n");
    assert_int_equal(metric(text, "heap_live_bytes"), stat_of("heap.live"));
    assert_int_equal(metric(text, "stall_seconds_sum") * 1e9 + 0.5, stat_of("stall.total_ns"));
    assert_true(metric(text, "stall_seconds_count") >= 1);
    assert_int_equal(metric(text, "stall_seconds_count"), metric(text, "stall_seconds_bucket{le=\"+Inf\"}"));
    assert_true(metric(text, "stall_seconds_bucket{le=\"0.00025\"}") <= metric(text, "stall_seconds_count"));
}

/* As the manual lists them. */
static bool may_fall(const char *name) {
    return strstr(name, "heap.") == name || strstr(name, "pause.p") == name ||
           strcmp(name, "tenuring.threshold") == 0 || strcmp(name, "collector.waiting_ns") == 0;
}

static void *make_scoped_garbage(tn_thread *t, void *unused) {
    make_garbage(t, KB);
    return unused;
}

static void churn_in_scopes(tn_thread *t, void *unused) {
    while (!stopping)
        tn_scoped(t, make_scoped_garbage, unused);
}

static void only_the_listed_gauges_ever_fall(void) {
    open_heap("verify=off,max_heap=8M");
    make_list(0, 1000, SPARSE);
    spawn(churn, NULL);
    spawn(churn_in_scopes, NULL);
    spawn(keep_collecting, (void *)TN_FULL);
    uint64_t before[128] = {0};
    while (cycles_run() < 20) {
        make_garbage(self, KB);
        for (size_t i = 0; statistics[i].name; i++) {
            uint64_t now = stat_of(statistics[i].name);
            if (now < before[i] && !may_fall(statistics[i].name))
                fail_msg("%s fell", statistics[i].name);
            before[i] = now;
        }
    }
    join_threads();
    for (const statistic *s = statistics; s->name; s++)
        assert_false(may_fall(s->name) && strstr(s->metric, "_total"));
}

static void metrics_keep_snprintfs_contract(void) {
    open_heap("verify=off");
    char text[32];
    assert_in_range(tn_metrics(heap, NULL, 0), 1000, METRICS_SIZE / 2);
    for (size_t size = 1; size < sizeof text; size++) {
        memset(text, '*', sizeof text);
        assert_true(tn_metrics(heap, text, size) > 1000);
        assert_int_equal(strlen(text), size - 1);
        assert_int_equal(text[size], '*');
    }
}

RUN_TESTS(TEST(metrics_agree_with_the_statistics), TEST(only_the_listed_gauges_ever_fall),
          TEST(metrics_keep_snprintfs_contract))
