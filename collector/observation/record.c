#include "collector/observation/record.h"

#include "collector/observation/probe.h"
#include "formats/log_schema.h"

void recorder_init(recorder *recorder, const tn_heap *probe_argument, const heap *heap, world *world,
                   gang *gang, const journal *journal, const stalls *stalls) {
    *recorder = (struct recorder){.probe_argument = probe_argument,
                                  .heap = heap,
                                  .world = world,
                                  .gang = gang,
                                  .journal = journal,
                                  .stalls = stalls};
}

void recorder_begin_thread(recorder *recorder) {
    recorder->counted_cpu = 0;
}

void recorder_count_from(recorder *recorder, const cycle_event *now) {
    recorder->recorded.cpu_ns = now->cpu_ns;
    recorder->recorded.bytes = now->bytes;
    recorder->recorded.scopes = now->scopes;
}

/* Brings gc.cpu_ns up to date with the collector's thread, and returns it. */
static uint64_t count_own_cpu(recorder *recorder) {
    uint64_t cpu = thread_cpu_ns(), more = excess(cpu, recorder->counted_cpu);
    recorder->counted_cpu = cpu;
    return add_relaxed(&recorder->gang->cpu_ns, more) + more;
}

void record_begin(cycle_record *record, recorder *recorder, cycle_kind kind, const char *cause) {
    *record = (cycle_record){.recorder = recorder, .phase = PHASE_COUNT};
    record->event = (cycle_event){.kind = kind, .cause = cause, .start_ns = journal_time(recorder->journal)};
    record->event.heap.used_before = heap_used(recorder->heap);
    PROBE(cycle_begin, recorder->probe_argument, cycle_kind_names[kind], cause,
          record->event.heap.used_before);
}

void record_phase(cycle_record *record, phase next) {
    gang *g = record->recorder->gang;
    uint64_t now = now_ns(), cpu = count_own_cpu(record->recorder), work = load_relaxed(&g->work);
    store_relaxed(&g->worked_at, now);
    if (record->phase != PHASE_COUNT) {
        record->phase_work[record->phase] += work - record->phase_started_work;
        record->event.phase_ns[record->phase] += now - record->phase_started_at;
        record->phase_cpu[record->phase] += cpu - record->phase_started_cpu;
        PROBE(phase, record->recorder->probe_argument, phase_names[record->phase],
              now - record->phase_started_at);
    }
    record->phase = next;
    record->phase_started_at = now;
    record->phase_started_cpu = cpu;
    record->phase_started_work = work;
}

void record_degeneration(cycle_record *record) {
    record->event.degenerated = true;
}

void record_old_evacuation(cycle_record *record) {
    record->evacuated_old = true;
    if (record->event.kind == CYCLE_YOUNG)
        record->event.kind = CYCLE_MIXED;
}

uint64_t record_elapsed(const cycle_record *record) {
    return journal_time(record->recorder->journal) - record->event.start_ns;
}

static uint64_t over_phases(const uint64_t amounts[PHASE_COUNT]) {
    uint64_t sum = 0;
    for (unsigned p = 0; p < PHASE_COUNT; p++)
        sum += amounts[p];
    return sum;
}

uint64_t record_cpu(const cycle_record *record) {
    return over_phases(record->phase_cpu);
}

uint64_t record_work(const cycle_record *record) {
    return over_phases(record->phase_work);
}

static void count_cycle(recorder *recorder, const cycle_event *event, bool evacuated_old) {
    cycle_kind kind = event->kind;
    add_relaxed(&recorder->young_cycles, kind == CYCLE_YOUNG || kind == CYCLE_MIXED);
    add_relaxed(&recorder->old_cycles, kind == CYCLE_OLD || kind == CYCLE_GLOBAL);
    add_relaxed(&recorder->mixed_cycles, evacuated_old);
    add_relaxed(&recorder->full_cycles, kind == CYCLE_FULL);
    add_relaxed(&recorder->degenerated_cycles, event->degenerated);
}

static uint64_t since(uint64_t *recorded, uint64_t total) {
    uint64_t more = excess(total, *recorded);
    *recorded += more;
    return more;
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
static void fire_probes(recorder *recorder, const cycle_event *event) {
    for (unsigned i = 0; i < event->pause_count; i++)
        PROBE(pause, recorder->probe_argument, event->pause_ns[i]);
    if (event->stall_ns)
        PROBE(stall, recorder->probe_argument, event->stall_ns);
    PROBE(cycle_end, recorder->probe_argument, cycle_kind_names[event->kind], event->duration_ns,
          heap_used(recorder->heap));
}

void record_end(cycle_record *record) {
    recorder *recorder = record->recorder;
    cycle_event *event = &record->event;
    count_cycle(recorder, event, record->evacuated_old);
    event->duration_ns = record_elapsed(record);
    event->stall_ns = since(&recorder->recorded.stall_ns, load_relaxed(&recorder->stalls->total_ns));
    take_pauses(recorder->world, event);
    fire_probes(recorder, event);
}

void record_log(cycle_record *record, const cycle_event *now) {
    cycle_event *event = &record->event, *last = &record->recorder->recorded;
    event->id = ++last->id;
    event->history = now->history;
    event->threshold = now->threshold;
    event->reason = now->reason;
    event->cpu_ns = since(&last->cpu_ns, now->cpu_ns);
    event->bytes.allocated = since(&last->bytes.allocated, now->bytes.allocated);
    event->bytes.pretenured = since(&last->bytes.pretenured, now->bytes.pretenured);
    event->bytes.marked = since(&last->bytes.marked, now->bytes.marked);
    event->bytes.copied = since(&last->bytes.copied, now->bytes.copied);
    event->bytes.promoted = since(&last->bytes.promoted, now->bytes.promoted);
    event->bytes.promoted_in_place = since(&last->bytes.promoted_in_place, now->bytes.promoted_in_place);
    event->scopes.clean = since(&last->scopes.clean, now->scopes.clean);
    event->scopes.dirty = since(&last->scopes.dirty, now->scopes.dirty);
    event->scopes.reclaimed = since(&last->scopes.reclaimed, now->scopes.reclaimed);
    event->scopes.wasted = since(&last->scopes.wasted, now->scopes.wasted);
    event->bytes.allocated += event->scopes.reclaimed;
    uint64_t used_before = event->heap.used_before;
    event->heap = now->heap;
    event->heap.used_before = used_before;
    log_cycle(record->recorder->journal->log, event);
}
