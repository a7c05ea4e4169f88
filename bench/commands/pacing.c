/* The cases that a pacer gets wrong: a heap with nothing in it, a huge one, and a deep stack. */
#include <stdio.h>

#include "commands/commands.h"
#include "harness/latency.h"
#include "harness/system.h"
#include "workloads/tree.h"
#include "workloads/workload.h"

#define GARBAGE_PER_SECOND (2048 * MIB)
#define BUFFER_BYTES (UINT64_C(64) << 10)

enum { CHUNK_DEPTH = 12, SHALLOW = 20000, DEEP = 1000000, FRAME_BYTES = 256 };

static double collector_seconds(void) {
    return (double)mm_stat("gc.cpu_ns") / 1e9;
}

/* The thread spins between requests, as if it were working on them. */
static void measure_small_service(const flags *given) {
    enum { KEPT_DEPTH = 13, REQUEST_DEPTH = 7 };
    mm_open(MM_DEFAULT_HEAP, given->options);
    tn_thread *t = mm_attach();
    node *kept = tree_new(t, KEPT_DEPTH);
    double cpu = process_cpu_seconds(), collecting = collector_seconds();
    uint64_t start = wall_clock_ns(), made = 0;
    for (; made < scaled(2 * GARBAGE_PER_SECOND, given->scale); made += tree_bytes(REQUEST_DEPTH)) {
        tree_new(t, REQUEST_DEPTH);
        while (seconds_since(start) * GARBAGE_PER_SECOND < (double)made)
            tn_poll(t);
    }
    double share = (collector_seconds() - collecting) / (process_cpu_seconds() - cpu);
    printf("- %s: with %.1f MB live and %.1f GB of garbage a second, collection takes %.1f%% of the CPU "
           "(target: under 10)\n",
           target_verdict(share < 0.1), in_mib(tree_count(t, kept) * OBJECT_BYTES(node)),
           in_mib(made) / 1024 / seconds_since(start), 100 * share);
    tn_detach(t);
    mm_close();
}

/* The CPU clock leaves out waiting, and the stall leaves out the thread's own page faults. */
static void time_assist(tn_thread *t, latency_histogram *times) {
    uint64_t stalled = mm_stat("stall.total_ns"), start = thread_cpu_clock_ns();
    mm_new_bytes(t, BUFFER_BYTES);
    uint64_t cpu = thread_cpu_clock_ns() - start;
    stalled = mm_stat("stall.total_ns") - stalled;
    latency_record(times, cpu < stalled ? cpu : stalled);
}

/* Each request replaces some of the live data, so whole markings come round. */
static void measure_assists(const flags *given, uint64_t full_live_bytes) {
    enum { LEAST_MARKINGS = 2, BUFFERS_PER_CHUNK = 2 };
    uint64_t live_bytes = scaled(full_live_bytes, given->live),
             chunks = live_bytes / tree_bytes(CHUNK_DEPTH) + 1;
    mm_open(MM_DEFAULT_HEAP, given->options);
    tn_thread *t = mm_attach();
    TN_REF(node) *forest = mm_new_refs(t, chunks);
    for (uint64_t i = 0; i < chunks; i++)
        tn_store(t, &forest[i], tree_new(t, CHUNK_DEPTH));

    latency_histogram times = {0};
    uint64_t last = mm_stat("cycles.old") + LEAST_MARKINGS;
    for (uint64_t i = 0, slot = 0; i < chunks || mm_stat("cycles.old") < last;
         i++, slot = ring_next(slot, chunks)) {
        tn_store(t, &forest[slot], tree_new(t, CHUNK_DEPTH));
        for (int buffer = 0; buffer < BUFFERS_PER_CHUNK; buffer++)
            time_assist(t, &times);
    }
    double tail = (double)latency_percentile(&times, 0.999) / 1e6,
           most = (double)latency_percentile(&times, 1) / 1e6;
    printf("- %s: with %.0f MB live, allocating 64 KB assists for %.2f ms of its thread's CPU at p99.9, and "
           "%.2f at "
           "most (target: 1)\n",
           target_verdict(most <= 1), in_mib(live_bytes), tail, most);
    tn_detach(t);
    mm_close();
}

/* Each level keeps one node, and drops a small tree. */
static uint64_t descend(tn_thread *t, uint64_t levels) {
    enum { GARBAGE_DEPTH = 3 };
    const node *kept = tree_new(t, 0);
    uint64_t count = tree_churn(t, GARBAGE_DEPTH);
    return levels ? count + descend(t, levels - 1) + tree_count(t, kept) : count;
}

typedef struct descent {
    uint64_t depth, levels;
    double ns_per_level;
} descent;

/* The first descent takes the stack's page faults, and is not timed. */
static void *time_descents(void *arg) {
    descent *d = arg;
    tn_thread *t = mm_attach();
    descend(t, d->depth);
    uint64_t start = wall_clock_ns(), done = 0;
    for (; done < d->levels; done += d->depth)
        descend(t, d->depth);
    d->ns_per_level = seconds_since(start) * 1e9 / (double)done;
    tn_detach(t);
    return NULL;
}

static double ns_per_level(const flags *given, uint64_t depth) {
    descent d = {.depth = scaled(depth, given->live), .levels = scaled(UINT64_C(4) * DEEP, given->scale)};
    mm_open(MM_DEFAULT_HEAP, given->options);
    pthread_join(start_thread_with_stack(time_descents, &d, USUAL_STACK_BYTES + d.depth * FRAME_BYTES), NULL);
    mm_close();
    return d.ns_per_level;
}

static void measure_recursion(const flags *given) {
    double shallow = ns_per_level(given, SHALLOW), deep = ns_per_level(given, DEEP);
    printf(
        "- %s: a level of recursion takes %.0f ns, and %.0f ns at %d times the depth (target: under twice)\n",
        target_verdict(deep < 2 * shallow), shallow, deep, DEEP / SHALLOW);
}

static int run_pacing(const char *name, const flags *given) {
    (void)name;
    measure_small_service(given);
    measure_recursion(given);
    measure_assists(given, 40 * MIB);
    measure_assists(given, 4096 * MIB);
    return EXIT_SUCCESS;
}

const command pacing_command = {
    .name = "pacing",
    .summary = "the collector's cost to a small service, a deep recursion and one allocation",
    .accepts = "scale live options",
    .description =
        "Makes 2 GB of garbage a second beside almost no live data; recurses 20,000 and a million\n"
        "levels deep; and times allocations of 64 KB with 40 MB live and with 4 GB, which needs 8 GB.",
    .example = "--live 0.25",
    .run = run_pacing,
};
