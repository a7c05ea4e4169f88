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
COMPUTED(soft_max, options_soft_limit(&collector->settings))
COMPUTED(longest_stall, greater(greater(load_relaxed(&collector->stalls.longest_ns),
                                        load_relaxed(&collector->world.answers.longest_ns)),
                                load_relaxed(&collector->world.pauses.max)))
COMPUTED(stalled,
         load_relaxed(&collector->stalls.total_ns) + load_relaxed(&collector->world.answers.total_ns))
COMPUTED(waiting, excess(now_ns(), load_relaxed(&collector->world.waiting_since)))
COMPUTED(pause_median, histogram_percentile(&collector->world.pauses, 50))
COMPUTED(pause_p99, histogram_percentile(&collector->world.pauses, 99))

#define FIELD(field) .offset = offsetof(tn_heap, field)

#define METRIC(exported_as, meaning) .metric = (exported_as), .help = (meaning)

const statistic statistics[] = {
    {"cycles.young", FIELD(recorder.young_cycles),
     METRIC("young_cycles_total", "Young cycles, the mixed ones included.")},
    {"cycles.old", FIELD(recorder.old_cycles), METRIC("old_cycles_total", "Markings of the old generation.")},
    {"cycles.mixed", FIELD(recorder.mixed_cycles),
     METRIC("mixed_cycles_total", "Cycles that evacuated old regions.")},
    {"cycles.degenerated", FIELD(recorder.degenerated_cycles),
     METRIC("degenerated_cycles_total", "Cycles that ran short of memory and stopped the world.")},
    {"cycles.full", FIELD(recorder.full_cycles),
     METRIC("full_cycles_total", "Compactions with the world stopped.")},
    {"bytes.allocated", .compute = allocated, METRIC("allocated_bytes_total", "Memory allocated.")},
    {"bytes.marked", FIELD(cycles.bytes.marked),
     METRIC("marked_bytes_total", "Memory found alive by marking.")},
    {"bytes.marked_young", FIELD(cycles.bytes.marked_young),
     METRIC("marked_young_bytes_total", "Young memory found alive by marking.")},
    {"bytes.copied", FIELD(cycles.bytes.copied), METRIC("copied_bytes_total", "Memory moved.")},
    {"bytes.promoted", FIELD(cycles.bytes.promoted),
     METRIC("promoted_bytes_total", "Memory copied into the old generation.")},
    {"bytes.promoted_in_place", FIELD(cycles.bytes.promoted_in_place),
     METRIC("promoted_in_place_bytes_total", "Memory made old without a copy.")},
    {"bytes.pretenured", .compute = pretenured,
     METRIC("pretenured_bytes_total", "Memory allocated in the old generation.")},
    {"bytes.scope_reclaimed", .compute = scope_reclaimed,
     METRIC("scope_reclaimed_bytes_total", "Memory reused as a scope ended.")},
    {"bytes.scope_wasted", .compute = scope_wasted,
     METRIC("scope_wasted_bytes_total", "Padding left by dirty scopes.")},
    {"heap.used", .compute = used, METRIC("heap_used_bytes", "Regions in use.")},
    {"heap.old_used", .compute = old_used,
     METRIC("heap_old_used_bytes", "Old regions, less their free runs.")},
    {"heap.committed", .compute = stats_committed,
     METRIC("heap_committed_bytes", "Heap memory taken from the system.")},
    {"heap.metadata", .compute = stats_metadata,
     METRIC("heap_metadata_bytes", "The collector's own memory.")},
    {"heap.external", FIELD(external.bytes),
     METRIC("heap_external_bytes", "Memory outside the heap that waits for callbacks.")},
    {"heap.max", .compute = max, METRIC("heap_max_bytes", "The max_heap in force.")},
    {"pause.count", FIELD(world.pause_count),
     METRIC("pauses_total", "Times that a cycle stopped all threads.")},
    {"pause.abandoned", FIELD(world.abandoned_count),
     METRIC("abandoned_stops_total", "Stops given up because a thread was late.")},
    {"pause.p50_ns", .compute = pause_median, METRIC("pause_median_seconds", "The median pause.")},
    {"pause.p99_ns", .compute = pause_p99, METRIC("pause_p99_seconds", "The 99th percentile of the pauses.")},
    {"pause.max_ns", FIELD(world.pauses.max), METRIC("pause_max_seconds", "The longest pause.")},
    {"stall.total_ns", .compute = stalled},
    {"gc.cpu_ns", FIELD(gang.cpu_ns),
     METRIC("gc_cpu_seconds_total", "CPU time of collector threads and of assists.")},
    {"tenuring.threshold", FIELD(lifetimes.demography.threshold),
     METRIC("tenuring_threshold", "The age from which objects are promoted.")},
    {"scopes.clean", .compute = scopes_clean,
     METRIC("clean_scopes_total", "Scopes from which nothing escaped.")},
    {"scopes.dirty", .compute = scopes_dirty,
     METRIC("dirty_scopes_total", "Scopes from which something escaped.")},
    {"sites.pretenured", FIELD(lifetimes.site_tenuring.sites_pretenured),
     METRIC("pretenured_sites_total", "Decisions to pretenure a site.")},
    {"sites.reverted", FIELD(lifetimes.site_tenuring.sites_reverted),
     METRIC("reverted_sites_total", "Decisions to stop pretenuring a site.")},
    {"heap.live", FIELD(planner.estimates.live),
     METRIC("heap_live_bytes", "Live data, by the latest marking of the whole heap.")},
    {"stall.max_ns", .compute = longest_stall,
     METRIC("stall_max_seconds", "The longest that one call was held up.")},
    {"collector.waiting_ns", .compute = waiting,
     METRIC("collector_waiting_seconds", "The current wait for a late thread.")},
    {"threads.preempted", FIELD(world.preempted_count),
     METRIC("preempted_threads_total", "Signals that took the registers of a late thread.")},
    {"heap.soft_max", .compute = soft_max, METRIC("heap_soft_max_bytes", "The soft_max_heap in force.")},
    {"allocations.failed", FIELD(control.refusals),
     METRIC("failed_allocations_total", "Allocations that found no room, or ran into gc_time_limit.")},
    {0},
};

uint64_t statistic_read(const statistic *s, tn_heap *collector) {
    CALLER_WITHOUT_PREEMPTION();
    return s->compute ? s->compute(collector)
                      : load_relaxed((_Atomic uint64_t *)((char *)collector + s->offset));
}

uint64_t tn_stat(tn_heap *collector, const char *name) {
    for (const statistic *s = statistics; name && s->name; s++)
        if (strcmp(s->name, name) == 0)
            return statistic_read(s, collector);
    return UINT64_MAX;
}

const char *tn_stat_name(size_t index) {
    return index < sizeof statistics / sizeof *statistics ? statistics[index].name : NULL;
}
