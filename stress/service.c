#include "stress/service.h"

#include "stress/allocate.h"

enum { HISTOGRAM_ROWS = 8, MAX_CENSUSES = 16 };

static counter *policy_calls, *asked_old;

void must_verify(tn_thread *t) {
    tn_error error;
    if (tn_verify(t, &error))
        return;
    CHECK(error.code == TN_ERROR_RESOURCE, "tn_verify: %s", error.message);
    granted(/*succeeded=*/false, "tn_verify");
}

static void verify(worker *w) {
    must_verify(w->t);
}

static uint64_t cycles_so_far(tn_heap *heap) {
    return tn_stat(heap, "cycles.young") + tn_stat(heap, "cycles.mixed") + tn_stat(heap, "cycles.old") +
           tn_stat(heap, "cycles.degenerated") + tn_stat(heap, "cycles.full");
}

void must_collect(tn_heap *heap, tn_collection kind) {
    tally_add(asked_old, kind == TN_OLD);
    uint64_t before = cycles_so_far(heap);
    tn_collect(tn_current(heap), kind);
    CHECK(cycles_so_far(heap) > before, "tn_collect returned before a cycle had ended");
}

/* A trial asks for these too. From here they may come at any step of that trial. */
static void collect_old(worker *w) {
    must_collect(w->heap, TN_OLD);
}

static void collect_full(worker *w) {
    must_collect(w->heap, TN_FULL);
}

static void take_histogram(worker *w) {
    tn_type_usage rows[HISTOGRAM_ROWS];
    size_t types = tn_histogram(w->t, rows, HISTOGRAM_ROWS);
    if (!granted(types > 0, "tn_histogram"))
        return;
    for (size_t i = 0; i < types && i < HISTOGRAM_ROWS; i++)
        CHECK(rows[i].objects > 0 && rows[i].bytes >= rows[i].objects * sizeof(uint64_t) &&
                  rows[i].bytes <= (i > 0 ? rows[i - 1].bytes : settings.heap_bytes),
              "row %zu of the histogram has %lu objects of %s in %lu bytes", i, rows[i].objects, rows[i].name,
              rows[i].bytes);
}

static void check_census(const uint64_t census[TN_AGES]) {
    for (unsigned age = 0; age < TN_AGES; age++)
        CHECK(census[age] <= settings.heap_bytes, "cohort %u has %lu bytes, more than the heap", age,
              census[age]);
}

static void read_statistics(worker *w) {
    for (size_t i = 0; tn_stat_name(i); i++)
        CHECK(tn_stat(w->heap, tn_stat_name(i)) != UINT64_MAX, "%s is listed but unknown", tn_stat_name(i));
    static const char *const sizes[] = {"heap.used", "heap.old_used", "heap.committed"};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        uint64_t bytes = tn_stat(w->heap, sizes[i]);
        CHECK(bytes <= settings.heap_bytes, "%s is %lu, and max_heap %zu", sizes[i], bytes,
              settings.heap_bytes);
    }
    uint64_t census[TN_AGES];
    tn_census(w->heap, census);
    check_census(census);
}

/* Jumps about, and beyond the oldest age too. */
static unsigned erratic_policy(const tn_policy_input *input, void *data) {
    CHECK(input->census_count >= 1 && input->census_count <= MAX_CENSUSES && input->threshold < TN_AGES,
          "a policy was given %zu censuses and the threshold %u", input->census_count, input->threshold);
    for (size_t i = 0; i < input->census_count; i++)
        check_census(input->censuses[i]);
    tally_add(data, 1);
    dice d = {input->censuses[0][0]};
    return (unsigned)skewed(&d, (size_t)2 * TN_AGES);
}

static void switch_policy(worker *w) {
    tn_policy_register(w->heap, one_in(&w->dice, 3) ? erratic_policy : NULL, policy_calls);
}

static void declare(void) {
    policy_calls = tally_declare("event", "registered_policy");
    asked_old = tally_declare("action", "collect_old");
}

static const action actions[] = {
    {"collect_old_aside", collect_old, .period_ms = 3000},
    {"collect_full", collect_full, .period_ms = 3000},
    {"verify", verify, .period_ms = 1000},
    {"histogram", take_histogram, .period_ms = 4000},
    {"statistics", read_statistics, .period_ms = 10},
    {"switch_policy", switch_policy, .period_ms = 300},
};

const workload service_workload = {.declare = declare, .actions = actions, .action_count = COUNT_OF(actions)};
