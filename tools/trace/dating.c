/* A profile's cycles are megabytes apart, so scratch that is dead at once appears to live until the next one.
 * But samples are born at every distance from a cycle, and each says whether it lasted that long. For one
 * site, the share that is dead at each distance is the distribution of its short lifetimes. Statisticians
 * call this current status data, and its most likely distribution is the isotonic regression (Ayer and
 * others, 1955).
 *
 * A sample that died before its first cycle draws a lifetime from that distribution. The others that a cycle
 * found dead are spread over the time since the cycle before, oldest first, which keeps a queue in order. */
#include "tools/trace/dating.h"

#include "base/system.h"
#include "tools/command.h"

#include <math.h>
#include <stdlib.h>

static const double GOLDEN_RATIO = 0.6180339887498949; /* its multiples fill 0 to 1 evenly */

typedef struct sample {
    trace_object *object;
    uint64_t distance; /* from its birth to its first cycle */
} sample;

/* Samples at neighbouring distances, which are taken to have one chance of being dead. */
typedef struct pool {
    uint64_t lifetime; /* between the distances of the pool before and its own */
    double dead, count;
} pool;

static int order(uint64_t a, uint64_t b) {
    return (a > b) - (a < b);
}

static int by_site_and_distance(const void *left, const void *right) {
    const sample *a = left, *b = right;
    if (a->object->site != b->object->site)
        return order(a->object->site, b->object->site);
    return a->distance != b->distance ? order(a->distance, b->distance)
                                      : order(a->object->birth, b->object->birth);
}

static int by_death_and_birth(const void *left, const void *right) {
    const trace_object *a = ((const sample *)left)->object, *b = ((const sample *)right)->object;
    return a->death != b->death ? order(a->death, b->death) : order(a->birth, b->birth);
}

static size_t cycles_before(const trace *recorded, uint64_t time) {
    size_t low = 0, high = recorded->cycle_count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (recorded->cycles[middle] < time)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static bool died_unseen(const sample *each) {
    return each->object->death <= each->object->birth + each->distance;
}

static double share_dead(const pool *of) {
    return of->dead / of->count;
}

/* Pools adjacent violators, until the share that is dead rises from each pool to the next. */
static void regress(const sample *samples, size_t count, pool *pools) {
    size_t used = 0;
    for (size_t i = 0; i < count; i++) {
        uint64_t nearer = i ? samples[i - 1].distance : 0;
        pools[used++] = (pool){(nearer + samples[i].distance) / 2, died_unseen(&samples[i]), 1};
        for (; used > 1 && share_dead(&pools[used - 2]) >= share_dead(&pools[used - 1]); used--) {
            pools[used - 2].dead += pools[used - 1].dead;
            pools[used - 2].count += pools[used - 1].count;
        }
    }
}

/* The samples are in order of distance. */
static void draw_short_lifetimes(const sample *samples, size_t count) {
    pool *pools = must_allocate(count, sizeof *pools);
    regress(samples, count, pools);
    double quantile = 0;
    for (const pool *own = pools; count > 0; own++) {
        for (size_t left = (size_t)own->count; left > 0; left--, count--, samples++) {
            if (!died_unseen(samples))
                continue;
            quantile = fmod(quantile + GOLDEN_RATIO, 1);
            const pool *drawn = pools;
            while (drawn < own && share_dead(drawn) <= quantile * share_dead(own))
                drawn++;
            samples->object->death = samples->object->birth + drawn->lifetime;
        }
    }
    free(pools);
}

static void spread_later_deaths(const trace *recorded, sample *samples, size_t count) {
    size_t later = 0;
    for (size_t i = 0; i < count; i++)
        if (object_dies(samples[i].object) && !died_unseen(&samples[i]))
            samples[later++] = samples[i];
    qsort(samples, later, sizeof *samples, by_death_and_birth);
    for (size_t first = 0, end = 0; first < later; first = end) {
        uint64_t noticed = samples[first].object->death;
        uint64_t last_seen = recorded->cycles[cycles_before(recorded, noticed) - 1];
        while (end < later && samples[end].object->death == noticed)
            end++;
        double step = (double)(noticed - last_seen) / (double)(end - first);
        for (size_t i = first; i < end; i++)
            samples[i].object->death = last_seen + (uint64_t)(step * ((double)(i - first) + 0.5));
    }
}

void date_deaths(trace *recorded) {
    sample *samples = must_allocate(recorded->count, sizeof *samples);
    size_t count = 0;
    for (trace_object *object = recorded->objects; object < recorded->objects + recorded->count; object++) {
        size_t first = cycles_before(recorded, object->birth + 1);
        if (first < recorded->cycle_count)
            samples[count++] = (sample){object, recorded->cycles[first] - object->birth};
    }
    qsort(samples, count, sizeof *samples, by_site_and_distance);
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && samples[end].object->site == samples[first].object->site)
            end++;
        draw_short_lifetimes(samples + first, end - first);
        spread_later_deaths(recorded, samples + first, end - first);
    }
    free(samples);
}
