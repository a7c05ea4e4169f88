/* A workload is what one thread does, on data of its own unless it is `shared`. docs/benchmarks.md defines
 * each, and java/ repeats those that are compared with the JVM. What a workload still holds at its end is
 * never freed. */
#pragma once

#include "harness/latency.h"
#include "managers/manager.h"

typedef struct task {
    mm_thread *thread;
    uint64_t seed;
    double scale; /* multiplies the work */
    double live;  /* multiplies the live data */
    unsigned index, threads;
    bool is_first; /* of the threads */
    latency_histogram *latencies;
    struct run *run;
} task;

/* Ends the set-up. Every thread calls it once, and all go on together. */
void task_start_timing(task *self);

/* Every thread calls these, or none does. task_share returns to each the first thread's `state`, which is
 * outside the heap. */
void task_wait_for_all(task *self);
void *task_share(task *self, void *state);

bool task_any_has_ended(const task *self);

typedef uint64_t workload_body(task *self);  /* returns the checksum */
typedef uint64_t workload_size(double live); /* bytes for each thread, at a task's `live` */

typedef struct workload {
    const char *name, *summary;
    workload_body *body;
    workload_size *live_bytes;  /* at their peak, in Tenure, headers included */
    uint64_t heap;              /* bytes for each thread */
    uint64_t checksum;          /* at full size, from seed 1 */
    bool seeded;                /* otherwise every seed gives that checksum */
    bool shared;                /* its threads share data, so the checksum is for the usual number of them */
    unsigned threads;           /* unless told otherwise; 0 means 1 */
    workload_size *stack_bytes; /* beyond a usual stack; may be NULL */
} workload;

extern const workload workloads[]; /* ends with a NULL name */
const workload *workload_named(const char *name);

static inline unsigned usual_threads(const workload *w) {
    return w->threads ? w->threads : 1;
}

enum { POOL_THREADS = 4 };
enum { FRAME_BYTES_AT_MOST = 512 }; /* in a recursion here, even under a sanitizer */

workload_body trees, window, serve, serve_scoped, serve_paced, phases, splay, queue, spike, build_index,
    gcbench, persistent, lru, deep, serve_pooled, populations, swap, unequal, document_store, hash_tables,
    shared_trie, byte_buffers, relay, fifo_cache;
workload_size trees_live_bytes, window_live_bytes, serve_live_bytes, phases_live_bytes, splay_live_bytes,
    queue_live_bytes, spike_live_bytes, index_live_bytes, gcbench_live_bytes, persistent_live_bytes,
    lru_live_bytes, deep_live_bytes, pool_live_bytes, populations_live_bytes, unequal_live_bytes,
    documents_live_bytes, tables_live_bytes, trie_live_bytes, buffers_live_bytes, relay_live_bytes,
    fifo_live_bytes, deep_stack_bytes;

/* `serve` for a length of time instead of a number of requests. */
uint64_t serve_for(task *self, double seconds);

/* Never 0. */
static inline uint64_t scaled(uint64_t count, double factor) {
    uint64_t result = (uint64_t)((double)count * factor + 0.5);
    return result ? result : 1;
}

static inline uint64_t next_random(uint64_t *state) {
    *state = *state * 6364136223846793005U + 1442695040888963407U;
    return *state >> 33;
}

/* Below `bound`, and more often small than large. */
static inline uint64_t next_skewed(uint64_t *state, uint64_t bound) {
    uint64_t first = next_random(state) % bound;
    return first * (next_random(state) % bound) / bound;
}

/* A hash of 32 bits. */
static inline uint64_t mixed(uint64_t key) {
    key *= 0x9e3779b97f4a7c15U;
    return (key ^ key >> 32) * 0x9e3779b97f4a7c15U >> 32;
}

/* The index after `index` in a ring. It spares a division by a size that the compiler cannot see. */
static inline uint64_t ring_next(uint64_t index, uint64_t size) {
    return index + 1 == size ? 0 : index + 1;
}
