#include "stats.h"

#include "store.h"

#include <time.h>
#include <unistd.h>

/* The totals at the last `stats reset`, which any thread writes. */
static _Atomic uint64_t at_reset[COUNTERS];

/* Constant once open. */
static tn_heap *the_heap;
static settings chosen;
static time_t start_time;

typedef struct figure {
    const char *name; /* NULL ends a list */
    uint64_t value;
} figure;

void stats_open(tn_heap *heap, const settings *in_force) {
    the_heap = heap;
    chosen = *in_force;
    start_time = time(NULL);
}

time_t stats_start_time(void) {
    return start_time;
}

static uint64_t since_reset(counter which) {
    uint64_t before = at_reset[which]; /* first, so that it cannot exceed the total */
    return counter_total(which) - before;
}

static void put_stat(output *out, const char *prefix, const char *name, uint64_t value) {
    put_string(out, "STAT ");
    put_string(out, prefix);
    put_string(out, name);
    put_string(out, " ");
    put_number(out, value);
    put_string(out, "\r\n");
}

static void put_figures(output *out, const char *prefix, const figure *figures) {
    for (; figures->name; figures++)
        put_stat(out, prefix, figures->name, figures->value);
}

static void put_general(tn_thread *t, output *out) {
    store_usage usage = store_measure(t);
    uint64_t closed = counter_total(COUNT_CLOSED); /* first, so that it cannot exceed those opened */
    uint64_t hits = since_reset(COUNT_HITS), misses = since_reset(COUNT_MISSES);
    const figure figures[] = {
        {"pid", (uint64_t)getpid()},
        {"uptime", (uint64_t)(time(NULL) - start_time)},
        {"time", (uint64_t)time(NULL)},
        {"threads", chosen.threads},
        {"max_connections", chosen.max_connections},
        {"curr_connections", counter_total(COUNT_OPENED) - closed},
        {"total_connections", since_reset(COUNT_OPENED)},
        {"cmd_get", hits + misses},
        {"cmd_set", since_reset(COUNT_SETS)},
        {"get_hits", hits},
        {"get_misses", misses},
        {"curr_items", usage.items},
        {"bytes", usage.bytes},
        {"limit_maxbytes", usage.limit},
        {"evictions", since_reset(COUNT_EVICTIONS)},
        {0},
    };
    put_string(out, "STAT version " SERVER_VERSION "\r\n");
    put_figures(out, "", figures);
    for (size_t i = 0; tn_stat_name(i); i++)
        put_stat(out, "tenure.", tn_stat_name(i), tn_stat(the_heap, tn_stat_name(i)));
}

static void put_settings(tn_thread *t, output *out) {
    const figure figures[] = {
        {"maxbytes", store_measure(t).limit},
        {"maxconns", chosen.max_connections},
        {"tcpport", chosen.port},
        {"udpport", 0},
        {"verbosity", 0},
        {"num_threads", chosen.threads},
        {"item_size_max", MAX_VALUE_SIZE},
        {0},
    };
    put_figures(out, "", figures);
    put_string(out, "STAT inter ");
    put_string(out, chosen.address);
    put_string(out, "\r\nSTAT evictions on\r\nSTAT cas_enabled yes\r\nSTAT binding_protocol ascii\r\n");
}

/* memcached lists the classes of size that hold items. Here all are of one class. */
static void put_items(tn_thread *t, output *out) {
    store_usage usage = store_measure(t);
    const figure figures[] = {{"number", usage.items},
                              {"mem_requested", usage.bytes},
                              {"evicted", since_reset(COUNT_EVICTIONS)},
                              {0}};
    if (usage.items)
        put_figures(out, "items:1:", figures);
}

static void put_slabs(output *out) {
    put_stat(out, "", "active_slabs", 0);
    put_stat(out, "", "total_malloced", tn_stat(the_heap, "heap.committed"));
}

const char *stats_answer(tn_thread *t, text topic, output *out) {
    if (text_is(topic, "reset")) {
        for (counter which = 0; which < COUNTERS; which++)
            at_reset[which] = counter_total(which);
        return "RESET";
    }
    if (!topic.size)
        put_general(t, out);
    else if (text_is(topic, "settings"))
        put_settings(t, out);
    else if (text_is(topic, "items"))
        put_items(t, out);
    else if (text_is(topic, "slabs"))
        put_slabs(out);
    else
        return "ERROR";
    return "END";
}
