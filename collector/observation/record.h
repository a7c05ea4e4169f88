/* Timing a cycle's phases, counting it, and logging it. All of it is for the collector's thread. */
#pragma once

#include "base/stalls.h"
#include "collector/observation/journal.h"
#include "threads/gang.h"
#include "threads/safepoint.h"

typedef struct recorder {
    const tn_heap *probe_argument;
    const heap *heap;
    world *world;
    gang *gang;
    const journal *journal;
    const stalls *stalls;

    /* Any thread reads these. */
    _Atomic uint64_t young_cycles, old_cycles, mixed_cycles, degenerated_cycles, full_cycles;

    uint64_t counted_cpu; /* of the collector's thread */
    cycle_event recorded; /* the totals at the latest record, and its id */
} recorder;

/* One cycle's event, and the clocks that it is made from. */
typedef struct cycle_record {
    recorder *recorder;
    cycle_event event;
    bool evacuated_old;
    phase phase;
    uint64_t phase_started_at, phase_started_cpu, phase_started_work;
    uint64_t phase_cpu[PHASE_COUNT], phase_work[PHASE_COUNT];
} cycle_record;

/* The probes pass `probe_argument` on, so that a tracer can tell heaps apart. */
void recorder_init(recorder *recorder, const tn_heap *probe_argument, const heap *heap, world *world,
                   gang *gang, const journal *journal, const stalls *stalls);

/* On a new collector's thread, whose clock starts from 0. */
void recorder_begin_thread(recorder *recorder);

/* When a running heap begins to log: the first record counts from `now`, as record_log describes it. */
void recorder_count_from(recorder *recorder, const cycle_event *now);

void record_begin(cycle_record *record, recorder *recorder, cycle_kind kind, const char *cause);

/* Ends the current phase and starts `next`. PHASE_COUNT stands for none, as when old marking yields. */
void record_phase(cycle_record *record, phase next);

void record_degeneration(cycle_record *record);
void record_old_evacuation(cycle_record *record); /* which makes a young cycle a mixed one */

/* Counts the cycle in the statistics, and fires the probes. */
void record_end(cycle_record *record);

/* After that, if there is a log. `now` describes the heap, with counts that run from its creation. */
void record_log(cycle_record *record, const cycle_event *now);

uint64_t record_cpu(const cycle_record *record);
uint64_t record_work(const cycle_record *record);
uint64_t record_elapsed(const cycle_record *record);
