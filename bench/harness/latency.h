/* A histogram of nanoseconds, exact to 1 part in 64. Java's Latencies has the same buckets. */
#pragma once

#include <stdint.h>

enum { LATENCY_PRECISION_BITS = 6, LATENCY_BUCKETS = 64 << LATENCY_PRECISION_BITS };

typedef struct latency_histogram {
    uint64_t count;
    uint64_t buckets[LATENCY_BUCKETS];
} latency_histogram;

void latency_record(latency_histogram *histogram, uint64_t ns);
void latency_merge(latency_histogram *into, const latency_histogram *from);

/* The upper edge of the bucket at or below which `fraction` of the samples lie. 0 if there are none. */
uint64_t latency_percentile(const latency_histogram *histogram, double fraction);
