#include "collector/observation/stats.h"

#include "heap/tables.h"
#include "threads/attachment.h"

#include <string.h>

static void add_scopes(scope_totals *sum, const scope_counts *counts) {
    sum->clean += load_relaxed(&counts->clean);
    sum->dirty += load_relaxed(&counts->dirty);
    sum->reclaimed += load_relaxed(&counts->reclaimed);
    sum->wasted += load_relaxed(&counts->wasted);
}

static scope_totals scopes_locked(tn_heap *c) {
    scope_totals sum = {0};
    add_scopes(&sum, &c->world.departed_scopes);
    FOR_EACH_THREAD (t, &c->world)
        add_scopes(&sum, &t->scopes.counts);
    return sum;
}

scope_totals stats_scopes(tn_heap *c) {
    pthread_mutex_lock(&c->world.lock);
    scope_totals sum = scopes_locked(c);
    pthread_mutex_unlock(&c->world.lock);
    return sum;
}

uint64_t stats_committed(tn_heap *c) {
    pthread_mutex_lock(
        &c->heap.lock); /* or it could be seen between a commit and the discard that pays for it */
    uint64_t bytes = load_relaxed(&c->heap.committed);
    pthread_mutex_unlock(&c->heap.lock);
    return bytes;
}

uint64_t stats_metadata(tn_heap *c) {
    return sizeof *c + load_relaxed(&c->arena.bytes) + heap_table_bytes(&c->heap);
}

/* The world's lock keeps the collector from retiring the caller's buffers, should it be blocking. */
static uint64_t allocated(tn_heap *c) {
    const tn_thread *self = attachment_to(&c->world);
    pthread_mutex_lock(&c->world.lock);
    uint64_t bytes = load_relaxed(&c->heap.allocated) + (self ? thread_unretired_bytes(self) : 0);
    bytes += scopes_locked(c).reclaimed;
    pthread_mutex_unlock(&c->world.lock);
    return bytes;
}

static uint64_t pretenured(tn_heap *c) {
    const tn_thread *self = attachment_to(&c->world);
    pthread_mutex_lock(&c->world.lock);
    uint64_t bytes = load_relaxed(&c->heap.pretenured);
    if (self)
        bytes += buffer_filled(&self->pretenured, self->pretenured.top) +
                 buffer_filled(&self->immortal, self->immortal.top);
    pthread_mutex_unlock(&c->world.lock);
    return bytes;
}

#define COMPUTED(function, expression)     \
    static uint64_t function(tn_heap *c) { \
        return expression;                 \
    }

COMPUTED(scope_reclaimed, stats_scopes(c).reclaimed)
COMPUTED(scope_wasted, stats_scopes(c).wasted)
COMPUTED(scopes_clean, stats_scopes(c).clean)
COMPUTED(scopes_dirty, stats_scopes(c).dirty)
COMPUTED(used, heap_used(&c->heap))
COMPUTED(old_used, heap_old_used(&c->heap))
COMPUTED(max, heap_capacity(&c->heap))
COMPUTED(longest_stall, greater(greater(load_relaxed(&c->totals.longest_stall_ns),
                                        load_relaxed(&c->world.longest_parked_ns)),
                                load_relaxed(&c->world.pauses.max)))
COMPUTED(pause_median, histogram_percentile(&c->world.pauses, 50))
COMPUTED(pause_p99, histogram_percentile(&c->world.pauses, 99))

#define COUNTER(field) .offset = offsetof(tn_heap, field)

static const struct statistic {
    const char *name;
    uint64_t (*compute)(tn_heap *);
    size_t offset;
} statistics[] = {
    {"cycles.young", COUNTER(totals.young_cycles)},
    {"cycles.old", COUNTER(totals.old_cycles)},
    {"cycles.mixed", COUNTER(totals.mixed_cycles)},
    {"cycles.degenerated", COUNTER(totals.degenerated_cycles)},
    {"cycles.full", COUNTER(totals.full_cycles)},
    {"bytes.allocated", .compute = allocated},
    {"bytes.marked", COUNTER(totals.marked)},
    {"bytes.marked_young", COUNTER(totals.marked_young)},
    {"bytes.copied", COUNTER(totals.copied)},
    {"bytes.promoted", COUNTER(totals.promoted)},
    {"bytes.promoted_in_place", COUNTER(totals.promoted_in_place)},
    {"bytes.pretenured", .compute = pretenured},
    {"bytes.scope_reclaimed", .compute = scope_reclaimed},
    {"bytes.scope_wasted", .compute = scope_wasted},
    {"heap.used", .compute = used},
    {"heap.old_used", .compute = old_used},
    {"heap.committed", .compute = stats_committed},
    {"heap.metadata", .compute = stats_metadata},
    {"heap.external", COUNTER(external.bytes)},
    {"heap.max", .compute = max},
    {"pause.count", COUNTER(world.pause_count)},
    {"pause.abandoned", COUNTER(world.abandoned_count)},
    {"pause.p50_ns", .compute = pause_median},
    {"pause.p99_ns", .compute = pause_p99},
    {"pause.max_ns", COUNTER(world.pauses.max)},
    {"stall.total_ns", COUNTER(totals.stall_ns)},
    {"gc.cpu_ns", COUNTER(gang.cpu_ns)},
    {"tenuring.threshold", COUNTER(totals.threshold)},
    {"scopes.clean", .compute = scopes_clean},
    {"scopes.dirty", .compute = scopes_dirty},
    {"sites.pretenured", COUNTER(totals.sites_pretenured)},
    {"sites.reverted", COUNTER(totals.sites_reverted)},
    {"heap.live", COUNTER(planner.live)},
    {"stall.max_ns", .compute = longest_stall},
};

enum { STATISTIC_COUNT = sizeof statistics / sizeof statistics[0] };

uint64_t tn_stat(tn_heap *c, const char *name) {
    for (const struct statistic *s = statistics; name && s < statistics + STATISTIC_COUNT; s++)
        if (strcmp(s->name, name) == 0)
            return s->compute ? s->compute(c) : load_relaxed((_Atomic uint64_t *)((char *)c + s->offset));
    return UINT64_MAX;
}

const char *tn_stat_name(size_t index) {
    return index < STATISTIC_COUNT ? statistics[index].name : NULL;
}
