/* No cycle should pause, and stalls should grow with neither the blocked threads nor the live data. */
#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>

#include "commands/commands.h"
#include "harness/system.h"
#include "workloads/tree.h"
#include "workloads/workload.h"

enum { BUSY_THREADS = 2, CYCLES = 200, OLD_CYCLE_EVERY = 50, CHUNK_DEPTH = 12, MOST_STALL_MS = 10 };

typedef struct crowd {
    pthread_barrier_t attached, released; /* the blocked threads and the main one */
    atomic_bool done;
} crowd;

static void wait_blocked(tn_thread *t, pthread_barrier_t *barrier) {
    tn_blocking_begin(t);
    pthread_barrier_wait(barrier);
    tn_blocking_end(t);
}

static void *stay_blocked(void *arg) {
    crowd *all = arg;
    tn_thread *t = mm_attach();
    const node *held = tree_new(t, 1);
    wait_blocked(t, &all->attached);
    wait_blocked(t, &all->released);
    if (tree_count(t, held) != 3)
        die(EXIT_FAILURE, "a blocked thread lost its tree");
    tn_detach(t);
    return NULL;
}

/* Keeps a few of its trees for a while, so that cycles have something to evacuate. */
static void *stay_busy(void *arg) {
    enum { SLOTS = 4096 };
    crowd *all = arg;
    tn_thread *t = mm_attach();
    TN_REF(node) *ring = mm_new_refs(t, SLOTS);
    for (uint64_t slot = 0; !atomic_load(&all->done); slot = ring_next(slot, SLOTS)) {
        tree_churn(t, 6);
        tn_store(t, &ring[slot], tree_new(t, 2));
    }
    tn_detach(t);
    return NULL;
}

static void *build_live_data(tn_thread *t, uint64_t bytes) {
    uint64_t chunks = bytes / ((sizeof(node) + 8) << (CHUNK_DEPTH + 1)) + 1;
    TN_REF(node) *forest = mm_new_refs(t, chunks);
    for (uint64_t i = 0; i < chunks; i++)
        tn_store(t, &forest[i], tree_new(t, CHUNK_DEPTH));
    return forest;
}

static void run_cycles(tn_thread *t, unsigned threads, uint64_t cycles) {
    crowd all = {.done = false};
    pthread_barrier_init(&all.attached, NULL, threads - BUSY_THREADS + 1);
    pthread_barrier_init(&all.released, NULL, threads - BUSY_THREADS + 1);
    pthread_t *started = allocate_zeroed(threads, sizeof *started);
    tn_blocking_begin(t);
    for (unsigned i = 0; i < threads; i++)
        started[i] = start_thread(i < threads - BUSY_THREADS ? stay_blocked : stay_busy, &all);
    pthread_barrier_wait(&all.attached);
    tn_blocking_end(t);

    for (uint64_t cycle = 1; cycle <= cycles; cycle++) {
        tn_blocking_begin(t);
        sleep_ms(5);
        tn_blocking_end(t);
        tn_collect(t, cycle % OLD_CYCLE_EVERY == 0 ? TN_OLD : TN_YOUNG);
    }

    atomic_store(&all.done, true);
    tn_blocking_begin(t);
    pthread_barrier_wait(&all.released);
    for (unsigned i = 0; i < threads; i++)
        pthread_join(started[i], NULL);
    tn_blocking_end(t);
    free(started);
    pthread_barrier_destroy(&all.attached);
    pthread_barrier_destroy(&all.released);
}

/* Prints a row, adds to the count of pauses, and returns the longest stall in milliseconds. */
static double measure(const flags *given, unsigned threads, uint64_t full_live_bytes, uint64_t *pauses) {
    uint64_t live_bytes = scaled(full_live_bytes, given->live);
    mm_open(live_bytes * 3 / 2 + scaled(512 * MIB, given->live) + 32 * MIB, given->options);
    tn_thread *t = mm_attach();
    void *live_data = build_live_data(t, live_bytes);
    if (!tn_pin(t, live_data))
        mm_out_of_memory();
    run_cycles(t, threads, scaled(CYCLES, given->scale));
    tn_unpin(t, live_data);

    double longest = (double)mm_stat("stall.max_ns") / 1e6;
    uint64_t cycles = mm_stat("cycles.young") + mm_stat("cycles.old");
    printf("| %7u | %7.0f | %6" PRIu64 " | %6" PRIu64 " | %17.1f | %16.1f |\n", threads, in_mib(live_bytes),
           cycles, mm_stat("pause.count"), (double)mm_stat("stall.total_ns") / (double)cycles / 1e3, longest);
    (void)fflush(stdout);
    *pauses += mm_stat("pause.count");
    tn_detach(t);
    mm_close();
    return longest;
}

static void judge_stall(const char *when, double ms) {
    printf("- %s: the longest stall with %s is %.1f ms (target: at most %d)\n",
           target_verdict(ms <= MOST_STALL_MS), when, ms, MOST_STALL_MS);
}

static int run_pauses(const char *name, const flags *given) {
    (void)name;
    printf("| Threads | Live MB | Cycles | Pauses | Stall a cycle, us | Longest stall ms |\n"
           "| ------: | ------: | -----: | -----: | ----------------: | ---------------: |\n");
    uint64_t pauses = 0;
    double usual = measure(given, BUSY_THREADS, 40 * MIB, &pauses);
    double crowded = measure(given, 1000, 40 * MIB, &pauses);
    double large = measure(given, BUSY_THREADS, 4096 * MIB, &pauses);
    printf("\n- %s: there were %" PRIu64 " pauses (target: none)\n", target_verdict(!pauses), pauses);
    judge_stall("2 threads", usual);
    judge_stall("1,000 threads", crowded);
    judge_stall("a hundred times the live data", large);
    return EXIT_SUCCESS;
}

const command pauses_command = {
    .name = "pauses",
    .summary = "pauses and stalls against the number of threads and the live data",
    .accepts = "scale live options",
    .description =
        "Asks for 200 cycles while two threads allocate: with 40 MB live, with 998 more threads that are\n"
        "blocked, and with 4 GB live. The last needs 7 GB of memory.",
    .example = "--live 0.25",
    .run = run_pauses,
};
