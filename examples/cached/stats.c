#include "stats.h"

#include "store.h"

#include <stdalign.h>
#include <time.h>
#include <unistd.h>

/* A cache line for each thread, which alone writes it. */
static struct { alignas(64) _Atomic uint64_t counts[COUNTERS]; } rows[MAX_THREADS];
static atomic_uint rows_taken;
static _Thread_local _Atomic uint64_t *own_counts;

static tn_heap *the_heap;
static unsigned thread_count;
static time_t start_time;

void stats_open(tn_heap *heap, unsigned threads) {
    the_heap = heap;
    thread_count = threads;
    start_time = time(NULL);
}

void stats_count(counter which) {
    if (!own_counts)
        own_counts = rows[rows_taken++].counts;
    uint64_t count = atomic_load_explicit(&own_counts[which], memory_order_relaxed);
    atomic_store_explicit(&own_counts[which], count + 1, memory_order_release);
}

static uint64_t total(counter which) {
    uint64_t sum = 0;
    for (unsigned row = 0; row < thread_count; row++)
        sum += rows[row].counts[which];
    return sum;
}

static void put_stat(output *out, const char *prefix, const char *name, uint64_t value) {
    put_string(out, "STAT ");
    put_string(out, prefix);
    put_string(out, name);
    put_string(out, " ");
    put_number(out, value);
    put_string(out, "\r\n");
}

void stats_write(tn_thread *t, output *out) {
    store_usage usage = store_measure(t);
    uint64_t closed = total(COUNT_CLOSED); /* first, so that it cannot exceed those opened */
    uint64_t opened = total(COUNT_OPENED), hits = total(COUNT_HITS), misses = total(COUNT_MISSES);
    const struct {
        const char *name;
        uint64_t value;
    } figures[] = {
        {"pid", (uint64_t)getpid()},
        {"uptime", (uint64_t)(time(NULL) - start_time)},
        {"time", (uint64_t)time(NULL)},
        {"threads", thread_count},
        {"curr_connections", opened - closed},
        {"total_connections", opened},
        {"cmd_get", hits + misses},
        {"cmd_set", total(COUNT_SETS)},
        {"get_hits", hits},
        {"get_misses", misses},
        {"curr_items", usage.items},
        {"bytes", usage.bytes},
        {"limit_maxbytes", usage.limit},
        {"evictions", usage.evictions},
    };
    put_string(out, "STAT version " SERVER_VERSION "\r\n");
    for (size_t i = 0; i < sizeof figures / sizeof *figures; i++)
        put_stat(out, "", figures[i].name, figures[i].value);
    for (size_t i = 0; tn_stat_name(i); i++)
        put_stat(out, "tenure.", tn_stat_name(i), tn_stat(the_heap, tn_stat_name(i)));
}
