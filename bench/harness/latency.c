#include "harness/latency.h"

#include <math.h>

enum { STEPS = 1 << LATENCY_PRECISION_BITS }; /* buckets for each doubling */

void latency_record(latency_histogram *histogram, uint64_t ns) {
    unsigned shift = (unsigned)(63 - LATENCY_PRECISION_BITS - __builtin_clzll(ns | STEPS));
    histogram->buckets[(uint64_t)shift * STEPS + (ns >> shift)]++;
    histogram->count++;
}

static uint64_t upper_edge(unsigned bucket) {
    unsigned shift = bucket < STEPS ? 0 : bucket / STEPS - 1;
    return ((uint64_t)(bucket - shift * STEPS + 1) << shift) - 1;
}

void latency_merge(latency_histogram *into, const latency_histogram *from) {
    into->count += from->count;
    for (unsigned bucket = 0; bucket < LATENCY_BUCKETS; bucket++)
        into->buckets[bucket] += from->buckets[bucket];
}

uint64_t latency_percentile(const latency_histogram *histogram, double fraction) {
    uint64_t rank = (uint64_t)ceil((double)histogram->count * fraction);
    unsigned bucket = 0;
    for (uint64_t seen = histogram->buckets[0]; seen < rank; seen += histogram->buckets[bucket])
        bucket++;
    return upper_edge(bucket);
}
