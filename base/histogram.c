#include "base/histogram.h"

#include "base/system.h"

enum { STEPS = 1 << HISTOGRAM_STEP_BITS };

/* Like a small float: each doubling is cut into STEPS buckets. */
static unsigned bucket_of(uint64_t value) {
    unsigned dropped = 63 - HISTOGRAM_STEP_BITS - (unsigned)__builtin_clzll(value | STEPS);
    return dropped * STEPS + (unsigned)(value >> dropped);
}

static uint64_t top_of(unsigned bucket) {
    unsigned dropped = bucket < STEPS ? 0 : bucket / STEPS - 1;
    return ((uint64_t)(bucket - dropped * STEPS + 1) << dropped) - 1;
}

void histogram_record(histogram *h, uint64_t value) {
    store_relaxed(&h->max, greater(value, load_relaxed(&h->max)));
    add_relaxed(&h->buckets[bucket_of(value)], 1);
}

uint64_t histogram_percentile(const histogram *h, unsigned percent) {
    uint64_t total = 0, seen = 0;
    for (unsigned i = 0; i < HISTOGRAM_BUCKETS; i++)
        total += load_relaxed(&h->buckets[i]);
    for (unsigned i = 0; total && i < HISTOGRAM_BUCKETS; i++) {
        seen += load_relaxed(&h->buckets[i]);
        if (seen * 100 >= total * percent)
            return lesser(top_of(i), load_relaxed(&h->max));
    }
    return 0;
}
