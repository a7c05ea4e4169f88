#include "collector/stats.h"

#include "collector/collector.h"
#include "heap/regions.h"
#include "heap/tables.h"
#include "threads/attachment.h"

#include <string.h>

static void add_scopes(scope_totals *sum, const scope_counts *counts) {
    sum->clean += load_relaxed(&counts->clean);
    sum->dirty += load_relaxed(&counts->dirty);
    sum->reclaimed += load_relaxed(&counts->reclaimed);
    sum->wasted += load_relaxed(&counts->wasted);
}

static scope_totals scopes_locked(tn_heap *collector) {
    scope_totals sum = {0};
    add_scopes(&sum, &collector->world.departed_scopes);
    FOR_EACH_THREAD (t, &collector->world)
        add_scopes(&sum, &t->scopes.counts);
    return sum;
}

static scope_totals stats_scopes(tn_heap *collector) {
    pthread_mutex_lock(&collector->world.lock);
    scope_totals sum = scopes_locked(collector);
    pthread_mutex_unlock(&collector->world.lock);
    return sum;
}

static uint64_t stats_committed(tn_heap *collector) {
    pthread_mutex_lock(
        &collector->heap.lock); /* or it could be seen between a commit and the discard that pays for it */
    uint64_t bytes = load_relaxed(&collector->heap.committed);
    pthread_mutex_unlock(&collector->heap.lock);
    return bytes;
}

static uint64_t stats_metadata(tn_heap *collector) {
    return sizeof *collector + load_relaxed(&collector->arena.bytes) + heap_table_bytes(&collector->heap);
}

cycle_event stats_describe(tn_heap *collector) {
    const heap *h = &collector->heap;
    const byte_totals *bytes = &collector->cycles.bytes;
    cycle_event now = {.cpu_ns = load_relaxed(&collector->gang.cpu_ns),
                       .threshold = collector->lifetimes.demography.decision.threshold,
                       .reason = collector->lifetimes.demography.decision.reason,
                       .bytes = {.allocated = load_relaxed(&h->allocated),
                                 .pretenured = load_relaxed(&h->pretenured),
                                 .marked = load_relaxed(&bytes->marked),
                                 .copied = load_relaxed(&bytes->copied),
                                 .promoted = load_relaxed(&bytes->promoted),
                                 .promoted_in_place = load_relaxed(&bytes->promoted_in_place)},
                       .scopes = stats_scopes(collector),
                       .heap = {.used = heap_used(h),
                                .old_used = heap_old_used(h),
                                .target = planner_expected_peak(&collector->planner),
                                .live = load_relaxed(&collector->planner.estimates.live),
                                .committed = stats_committed(collector),
                                .metadata = stats_metadata(collector)}};
    FOR_EACH_REGION (r, h)
        now.heap.pinned_regions +=
            region_flags(h, r) && (load_relaxed(&r->stack_words) || region_has_pins(r));
    return now;
}

/* A caller sees its own allocations at once. It adds them to the heap's counts, so that no later reader can
 * see less. While it is blocking its buffers are not its own, and they are counted when they are retired. */
static const heap *with_own_allocations(tn_heap *collector) {
    tn_thread *self = attachment_to(&collector->world);
    if (self && self->runner)
        thread_report_buffers(self);
    return &collector->heap;
}

#define COMPUTED(function, expression)             \
    static uint64_t function(tn_heap *collector) { \
        return expression;                         \
    }

COMPUTED(allocated,
         load_relaxed(&with_own_allocations(collector)->allocated) + stats_scopes(collector).reclaimed)
COMPUTED(pretenured, load_relaxed(&with_own_allocations(collector)->pretenured))
COMPUTED(scope_reclaimed, stats_scopes(collector).reclaimed)
COMPUTED(scope_wasted, stats_scopes(collector).wasted)
COMPUTED(scopes_clean, stats_scopes(collector).clean)
COMPUTED(scopes_dirty, stats_scopes(collector).dirty)
COMPUTED(used, heap_used(&collector->heap))
COMPUTED(old_used, heap_old_used(&collector->heap))
COMPUTED(max, heap_capacity(&collector->heap))
COMPUTED(longest_stall, greater(greater(load_relaxed(&collector->stalls.longest_ns),
                                        load_relaxed(&collector->world.longest_held_ns)),
                                load_relaxed(&collector->world.pauses.max)))
COMPUTED(stalled, load_relaxed(&collector->stalls.total_ns) + load_relaxed(&collector->world.answering_ns))
COMPUTED(waiting, excess(now_ns(), load_relaxed(&collector->world.waiting_since)))
COMPUTED(pause_median, histogram_percentile(&collector->world.pauses, 50))
COMPUTED(pause_p99, histogram_percentile(&collector->world.pauses, 99))

#define COUNTER(field) .offset = offsetof(tn_heap, field)

static const struct statistic {
    const char *name;
    uint64_t (*compute)(tn_heap *);
    size_t offset;
} statistics[] = {
    {"cycles.young", COUNTER(recorder.young_cycles)},
    {"cycles.old", COUNTER(recorder.old_cycles)},
    {"cycles.mixed", COUNTER(recorder.mixed_cycles)},
    {"cycles.degenerated", COUNTER(recorder.degenerated_cycles)},
    {"cycles.full", COUNTER(recorder.full_cycles)},
    {"bytes.allocated", .compute = allocated},
    {"bytes.marked", COUNTER(cycles.bytes.marked)},
    {"bytes.marked_young", COUNTER(cycles.bytes.marked_young)},
    {"bytes.copied", COUNTER(cycles.bytes.copied)},
    {"bytes.promoted", COUNTER(cycles.bytes.promoted)},
    {"bytes.promoted_in_place", COUNTER(cycles.bytes.promoted_in_place)},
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
    {"stall.total_ns", .compute = stalled},
    {"gc.cpu_ns", COUNTER(gang.cpu_ns)},
    {"tenuring.threshold", COUNTER(lifetimes.demography.threshold)},
    {"scopes.clean", .compute = scopes_clean},
    {"scopes.dirty", .compute = scopes_dirty},
    {"sites.pretenured", COUNTER(lifetimes.sampling.sites_pretenured)},
    {"sites.reverted", COUNTER(lifetimes.sampling.sites_reverted)},
    {"heap.live", COUNTER(planner.estimates.live)},
    {"stall.max_ns", .compute = longest_stall},
    {"collector.waiting_ns", .compute = waiting},
    {"threads.preempted", COUNTER(world.preempted_count)},
};

enum { STATISTIC_COUNT = sizeof statistics / sizeof statistics[0] };

uint64_t tn_stat(tn_heap *collector, const char *name) {
    for (const struct statistic *s = statistics; name && s < statistics + STATISTIC_COUNT; s++)
        if (strcmp(s->name, name) == 0)
            return s->compute ? s->compute(collector)
                              : load_relaxed((_Atomic uint64_t *)((char *)collector + s->offset));
    return UINT64_MAX;
}

const char *tn_stat_name(size_t index) {
    return index < STATISTIC_COUNT ? statistics[index].name : NULL;
}
