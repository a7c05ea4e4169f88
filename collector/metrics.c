/* tn_metrics: the statistics in Prometheus's text format. It allocates nothing, and formats only integers, so
 * the host's locale makes no difference. No text of the user's goes into it. */
#include "base/error.h"
#include "collector/collector.h"
#include "collector/stats.h"

#include <inttypes.h>
#include <stdarg.h>

#define SECOND (1000 * MILLISECOND)

/* The length goes on counting once the buffer is full. */
typedef struct exposition {
    char *buffer;
    size_t size, length;
} exposition;

__attribute__((format(printf, 2, 3))) static void put(exposition *out, const char *format, ...) {
    size_t room = excess(out->size, out->length);
    va_list arguments;
    va_start(arguments, format);
    out->length += (size_t)vsnprintf(room ? out->buffer + out->length : NULL, room, format, arguments);
    va_end(arguments);
}

/* With no trailing zeros, as Prometheus's own clients write the bounds of buckets. */
static void put_seconds(exposition *out, uint64_t ns) {
    uint64_t fraction = ns % SECOND;
    int digits = 9;
    for (; fraction && fraction % 10 == 0; fraction /= 10)
        digits--;
    put(out, "%" PRIu64, ns / SECOND);
    if (fraction)
        put(out, ".%0*" PRIu64, digits, fraction);
}

static void put_heading(exposition *out, const char *name, const char *type, const char *help) {
    put(out, "# HELP tenure_%s %s\n# TYPE tenure_%s %s\n", name, help, name, type);
}

static void put_sample(exposition *out, const char *name, uint64_t value) {
    put(out, "tenure_%s ", name);
    if (strstr(name, "_seconds"))
        put_seconds(out, value);
    else
        put(out, "%" PRIu64, value);
    put(out, "\n");
}

static void put_metric(exposition *out, const char *name, const char *help, uint64_t value) {
    put_heading(out, name, strstr(name, "_total") ? "counter" : "gauge", help);
    put_sample(out, name, value);
}

/* The count is the sum of the buckets as they were read, so it agrees with them whatever threads add
 * meanwhile. */
static void put_stalls(exposition *out, tn_heap *collector) {
    put_heading(out, "stall_seconds", "histogram",
                "Times that a thread spent in a handshake, helping, or waiting.");
    uint64_t count = 0;
    for (unsigned i = 0; i < STALL_BUCKETS; i++) {
        count +=
            load_relaxed(&collector->stalls.counts[i]) + load_relaxed(&collector->world.answers.counts[i]);
        put(out, "tenure_stall_seconds_bucket{le=\"");
        if (stall_bounds_ns[i] == NEVER)
            put(out, "+Inf");
        else
            put_seconds(out, stall_bounds_ns[i]);
        put(out, "\"} %" PRIu64 "\n", count);
    }
    put_sample(out, "stall_seconds_sum", tn_stat(collector, "stall.total_ns"));
    put(out, "tenure_stall_seconds_count %" PRIu64 "\n", count);
}

size_t tn_metrics(tn_heap *collector, char *buffer, size_t size) {
    if (!buffer && size)
        misuse("tn_metrics", "the buffer is NULL, but its size is %zu", size);
    exposition out = {.buffer = buffer, .size = size};
    put_heading(&out, "build_info", "gauge", "The library's version.");
    put(&out, "tenure_build_info{version=\"" TN_VERSION "\"} 1\n");
    for (const statistic *s = statistics; s->name; s++)
        if (s->metric)
            put_metric(&out, s->metric, s->help, statistic_read(s, collector));
    put_metric(&out, "process_cpu_seconds_total", "CPU time of the whole process.", process_cpu_ns());
    put_stalls(&out, collector);
    return out.length;
}
