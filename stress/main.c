/* tenure-stress. A run is one or more rounds, each with a heap of its own:
 *
 *  1. The workloads (worker.h) build their data.
 *  2. Faults go on. The crew performs random actions, each of which checks what it touches, while the main
 *     thread holds the collector at one checkpoint after another.
 *  3. Faults go off. Everything reachable is compared with the model, and the heap is verified.
 *  4. Every root is removed. A full collection must then find nothing alive, and run every callback. */
#include "stress/allocate.h"
#include "stress/crew.h"
#include "stress/foreign.h"
#include "stress/holds.h"
#include "stress/leaks.h"
#include "stress/operator.h"
#include "stress/pairs.h"
#include "stress/tickets.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { STEP_US = 1000, OPTIONS_SIZE = 8192 };

/* Digits of `number` choose the policy, strategy and census, so that successive rounds cover them all. */
static void describe_variation(char *text, size_t size, uint64_t number, dice *d) {
    static const char *const policies[] = {"adaptive", "fixed",    "mortality", "sites",
                                           "sites",    "feedback", "mortality", "sites"};
    static const char *const pretenurings[] = {"off", "on", "auto", "auto"};
    static const char *const region_ages[] = {"min", "majority", "max"};
    static const char *const headrooms[] = {"10%", "25%", "50%", "100%", "100%", "400%"};
    static const char *const extras[] = {
        "",
        "",
        "uncommit_delay_ms=1,",
        "log=/dev/null,",
        "profile=/dev/null,",
        "continuous=on,",
        "survivor_budget=256K,",
        "pretenure_samples=8,",
        "preempt=on,",
        "preempt=on,continuous=on,",
    };
    size_t age = skewed(d, TN_AGES);
    size_t workers = between(d, 1, 4);
    const char *region_age = region_ages[below(d, COUNT_OF(region_ages))];
    const char *extra = extras[below(d, COUNT_OF(extras))];
    const char *headroom = headrooms[below(d, COUNT_OF(headrooms))];
    uint64_t coins = roll(d);
    snprintf(text, size,
             "policy=%s,strategy=%s,census=%s,tenuring_age=%zu,gc_threads=%zu,region_age=%s,dark_matter=%s,"
             "pretenure=%s,scope_adapt=%s,foreign=%s,headroom=%s,%s",
             policies[number % 8], number & 4 ? "cpu" : "memory", number & 8 ? "evac" : "mark", age, workers,
             region_age, coins & 1 ? "ignore" : "apportion", pretenurings[coins >> 4 & 3],
             coins & 4 ? "on" : "off", coins & 8 ? "on" : "off", headroom, extra);
}

/* The file has no name, so no failure can leave it behind. */
static int write_advice(void) {
    int descriptor = memfd_create("advice", 0);
    FILE *out = descriptor < 0 ? NULL : fdopen(dup(descriptor), "w");
    CHECK(out, "cannot create the advice file");
    allocate_write_advice(out);
    CHECK(fclose(out) == 0, "cannot write the advice file");
    return descriptor;
}

static tn_heap *create_heap(unsigned round, int advice, dice *d) {
    char variation[OPTIONS_SIZE / 2] = "";
    if (settings.vary)
        describe_variation(variation, sizeof variation, settings.seed + round, d);
    char size[sizeof "max_heap=18446744073709551615,"] = "";
    if (!settings.default_heap)
        snprintf(size, sizeof size, "max_heap=%zu,", settings.heap_bytes);
    printf("round %u: %s%s%s\n", round + 1, size, variation, settings.options);

    char *options = NULL;
    CHECK(asprintf(&options, "%sadvice=/proc/self/fd/%d,%s%s", size, advice, variation, settings.options) > 0,
          "no memory for the options");
    nap_expect_preemption(strstr(options, "preempt=on"));
    tn_error error;
    tn_heap *heap = tn_heap_create(options, &error);
    CHECK(heap, "tn_heap_create: %s", error.message);
    free(options);
    return heap;
}

static void switch_faults(bool on) {
    for (fault which = 0; which < FAULT_COUNT; which++) {
        fault_set_rate(which, on ? settings.trouble[which] : 0);
        fault_set_nth(which, 0);
    }
}

/* A slow run may offer a fault too few chances for its odds. */
static void force_missing_faults(void) {
    for (fault which = 0; which < FAULT_COUNT; which++)
        if (settings.trouble[which] && !fault_count(which))
            fault_set_nth(which, 1);
    /* A heap starts each of its threads once, so only a new one gives that fault another chance. */
    if (settings.trouble[FAULT_THREAD] && !fault_count(FAULT_THREAD))
        tn_heap_destroy(tn_heap_create("max_heap=2M", NULL));
}

static void direct(tn_heap *heap, dice *d, bool last_round) {
    double end = seconds_now() + settings.seconds / settings.rounds;
    double limit = last_round ? end + settings.overtime : end;
    for (;;) {
        watchdog_report("directing");
        holds_step(d);
        nap(STEP_US);
        double now = seconds_now();
        if (now < end)
            continue;
        tally_read_library(heap);
        if (now >= limit || tally_is_satisfied())
            break;
        force_missing_faults();
    }
    holds_finish();
}

static void run_round(unsigned round, dice *d) {
    watchdog_report("creating the heap");
    fault_reset(roll(d));
    dice director = {roll(d)}; /* it rolls as often as time allows, which must not affect later rounds */
    int advice = write_advice();
    tn_heap *heap = create_heap(round, advice, d);
    foreign_open(heap);
    crew_open(heap, roll(d));

    if (settings.operate)
        operator_start(heap, roll(d));
    switch_faults(/*on=*/true);
    crew_start();
    direct(heap, &director, round + 1 == settings.rounds);
    crew_stop();
    if (settings.operate)
        operator_stop();
    switch_faults(/*on=*/false);
    tally_read_library(heap);
    tally_end_round();

    crew_close();
    check_nothing_is_left(heap);
    watchdog_report("destroying the heap");
    tn_heap_destroy(heap);
    close(advice);
}

int main(int argc, char **argv) {
    setvbuf(stdout, NULL, _IOLBF, 0);
    settings_parse(argc, argv);
    watchdog_start();
    tally_declare_library();
    allocate_declare();
    foreign_declare();
    tickets_declare();
    crew_declare();
    holds_declare();
    if (settings.operate)
        operator_declare();
    tally_set_requirements();

    printf("seed %lu, %u threads\n", settings.seed, settings.threads);
    dice d = {settings.seed};
    for (unsigned round = 0; round < settings.rounds; round++)
        run_round(round, &d);
    watchdog_report(NULL);
    pairs_print_unmet();
    tally_print();
    return tally_is_satisfied() ? EXIT_SUCCESS : EXIT_FAILURE;
}
