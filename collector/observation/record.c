#include "collector/observation/record.h"

#include "collector/observation/probe.h"
#include "collector/observation/stats.h"
#include "formats/log_schema.h"
#include "heap/regions.h"

/* Brings gc.cpu_ns up to date with the collector's thread, and returns it. */
static uint64_t count_own_cpu(tn_heap *c) {
    uint64_t cpu = thread_cpu_ns(), more = excess(cpu, c->counted_cpu);
    c->counted_cpu = cpu;
    return add_relaxed(&c->gang.cpu_ns, more) + more;
}

void record_begin(cycle *y, tn_heap *c, cycle_kind kind, const char *cause) {
    *y = (cycle){.collector = c, .phase = PHASE_COUNT};
    y->event = (cycle_event){.kind = kind, .cause = cause, .start_ns = collector_time(c)};
    y->event.heap.used_before = heap_used(&c->heap);
    PROBE(cycle_begin, c, cycle_kind_names[kind], cause, y->event.heap.used_before);
}

void record_phase(cycle *y, phase next) {
    gang *g = &y->collector->gang;
    uint64_t now = now_ns(), cpu = count_own_cpu(y->collector), work = load_relaxed(&g->work_ns);
    store_relaxed(&g->worked_at, now);
    if (y->phase != PHASE_COUNT) {
        y->work_ns += work - y->phase_started_work;
        y->event.phase_ns[y->phase] += now - y->phase_started_at;
        y->phase_cpu[y->phase] += cpu - y->phase_started_cpu;
        PROBE(phase, y->collector, phase_names[y->phase], now - y->phase_started_at);
    }
    y->phase = next;
    y->phase_started_at = now;
    y->phase_started_cpu = cpu;
    y->phase_started_work = work;
}

uint64_t record_cpu(const cycle *y) {
    uint64_t cpu = 0;
    for (unsigned p = 0; p < PHASE_COUNT; p++)
        cpu += y->phase_cpu[p];
    return cpu;
}

static void count_cycle(totals *sums, const cycle_event *event, bool evacuated_old) {
    cycle_kind kind = event->kind;
    add_relaxed(&sums->young_cycles, kind == CYCLE_YOUNG || kind == CYCLE_MIXED);
    add_relaxed(&sums->old_cycles, kind == CYCLE_OLD || kind == CYCLE_GLOBAL);
    add_relaxed(&sums->mixed_cycles, evacuated_old);
    add_relaxed(&sums->full_cycles, kind == CYCLE_FULL);
    add_relaxed(&sums->degenerated_cycles, event->degenerated);
}

static uint64_t since(uint64_t *recorded, uint64_t total) {
    uint64_t more = excess(total, *recorded);
    *recorded += more;
    return more;
}

static void describe_totals(tn_heap *c, cycle_event *event) {
    cycle_event *last = &c->recorded;
    totals *sums = &c->totals;
    event->cpu_ns = since(&last->cpu_ns, load_relaxed(&c->gang.cpu_ns));
    event->bytes.allocated = since(&last->bytes.allocated, load_relaxed(&c->heap.allocated));
    event->bytes.pretenured = since(&last->bytes.pretenured, load_relaxed(&c->heap.pretenured));
    event->bytes.marked = since(&last->bytes.marked, load_relaxed(&sums->marked));
    event->bytes.copied = since(&last->bytes.copied, load_relaxed(&sums->copied));
    event->bytes.promoted = since(&last->bytes.promoted, load_relaxed(&sums->promoted));
    event->bytes.promoted_in_place =
        since(&last->bytes.promoted_in_place, load_relaxed(&sums->promoted_in_place));
    scope_totals scopes = stats_scopes(c);
    event->scopes.clean = since(&last->scopes.clean, scopes.clean);
    event->scopes.dirty = since(&last->scopes.dirty, scopes.dirty);
    event->scopes.reclaimed = since(&last->scopes.reclaimed, scopes.reclaimed);
    event->scopes.wasted = since(&last->scopes.wasted, scopes.wasted);
    event->bytes.allocated += event->scopes.reclaimed;
}

static void describe_heap(tn_heap *c, cycle_event *event) {
    const heap *h = &c->heap;
    event->heap.used = heap_used(h);
    event->heap.old_used = heap_old_used(h);
    event->heap.target = planner_target(&c->planner);
    event->heap.live = load_relaxed(&c->planner.live);
    event->heap.committed = stats_committed(c);
    event->heap.metadata = stats_metadata(c);
    FOR_EACH_REGION (r, h)
        event->heap.pinned_regions += region_flags(h, r) && region_is_pinned(r);
}

static void take_pauses(world *w, cycle_event *event) {
    pthread_mutex_lock(&w->lock);
    _Static_assert((int)RECENT_PAUSES == REPORTED_PAUSES, "a record has room for every pause that is kept");
    event->pause_count = w->recent_pause_count;
    for (unsigned i = 0; i < w->recent_pause_count; i++) {
        event->pause_ns[i] = w->recent_pauses[i];
        w->recent_pauses[i] = 0;
    }
    w->recent_pause_count = 0;
    pthread_mutex_unlock(&w->lock);
}

/* Pauses and stalls are told afterwards, so that a tracer cannot lengthen them. */
static void fire_probes(tn_heap *c, const cycle_event *event) {
    for (unsigned i = 0; i < event->pause_count; i++)
        PROBE(pause, c, event->pause_ns[i]);
    if (event->stall_ns)
        PROBE(stall, c, event->stall_ns);
    PROBE(cycle_end, c, cycle_kind_names[event->kind], event->duration_ns, heap_used(&c->heap));
}

void record_end(cycle *y) {
    tn_heap *c = y->collector;
    cycle_event *event = &y->event;
    count_cycle(&c->totals, event, y->evacuated_old);
    event->duration_ns = collector_time(c) - event->start_ns;
    event->stall_ns = since(&c->recorded.stall_ns, load_relaxed(&c->totals.stall_ns));
    take_pauses(&c->world, event);
    fire_probes(c, event);
    if (!c->log)
        return;
    event->id = ++c->records;
    event->threshold = c->demography.decision.threshold;
    event->reason = c->demography.decision.reason;
    describe_totals(c, event);
    describe_heap(c, event);
    log_cycle(c->log, event);
}
