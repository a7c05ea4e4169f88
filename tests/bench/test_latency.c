#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include "harness/latency.h"

#include <cmocka.h>

static void a_sample_reads_back_within_a_part_in_64(void **state) {
    (void)state;
    for (uint64_t ns = 0; ns < UINT64_MAX / 2; ns += 1 + ns / 7) {
        latency_histogram histogram = {0};
        latency_record(&histogram, ns);
        assert_in_range(latency_percentile(&histogram, 1), ns, ns + ns / 64);
    }
}

static void percentiles_span_merged_histograms(void **state) {
    (void)state;
    latency_histogram fast = {0};
    latency_histogram slow = {0};
    assert_int_equal(latency_percentile(&fast, 0.5), 0);
    for (int i = 0; i < 99; i++)
        latency_record(&fast, 10);
    latency_record(&slow, 100);
    latency_merge(&fast, &slow);
    assert_int_equal(latency_percentile(&fast, 0.99), 10);
    assert_int_equal(latency_percentile(&fast, 0.999), 100);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_sample_reads_back_within_a_part_in_64),
        cmocka_unit_test(percentiles_span_merged_histograms),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
