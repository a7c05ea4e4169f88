#include "inspection.h"

#include "collector/collector.h"
#include "heap/region_sets.h"

#include <stdlib.h>
#include <string.h>

bool is_old(const tn_thread *t, const void *object) {
    return flags_at(t->heap, object_of((uintptr_t)object)) & REGION_OLD;
}

pthread_mutex_t *lock_of_types(const tn_thread *t) {
    return &t->heap->types.lock;
}

size_t footprint(const tn_thread *t) {
    return heap_footprint(t->heap);
}

size_t regions_for_young_cycle(const tn_thread *t) {
    size_t count = 0;
    FOR_EACH_REGION_IN (r, t->heap, SETS_FOR_YOUNG_CYCLE)
        count++;
    return count;
}

size_t stacks_read(const tn_heap *collector) {
    return load_relaxed(&collector->marking.stacks_read);
}

static size_t if_fitting(size_t run, size_t size) {
    return run >= size ? run : 0;
}

size_t room_around(const tn_thread *t, extent *objects, size_t count, size_t size) {
    heap *h = t->heap;
    qsort(objects, count, sizeof *objects, ascending);
    pthread_mutex_lock(&h->lock);
    size_t room = align_down(heap_free(h), h->region_size), next = 0;
    FOR_EACH_REGION (r, h) {
        uintptr_t from = region_start(h, r);
        size_t here = 0;
        for (; next < count && objects[next].start < region_end(h, r); from = objects[next++].end)
            here += if_fitting(objects[next].start - from, size);
        if (region_flags(h, r) && !is_large_in(region_flags(h, r)))
            room += here + if_fitting(region_limit(h, r) - from, size);
    }
    pthread_mutex_unlock(&h->lock);
    return room;
}

sampled_totals sampled_in(tn_heap *collector, const char *context) {
    sampler *samples = &collector->sampler;
    sampled_totals sum = {0};
    for (const sampled_stack *s = sampler_stacks(samples); s; s = s->next) {
        if (strncmp(spell_context(&samples->names, s->frames, s->depth).text, context, strlen(context)) != 0)
            continue;
        stack_usage usage = sampler_usage(samples, s);
        sum.stacks++;
        sum.allocated += usage.allocated.bytes;
        sum.objects += usage.allocated.objects;
        for (unsigned age = 0; age < LIFETIME_CLASSES; age++) {
            sum.in_use += usage.in_use[age].bytes;
            sum.freed += usage.freed[age].bytes;
        }
    }
    return sum;
}
