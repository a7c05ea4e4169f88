/* Follows sampled objects for pretenure=on, or to write a profile; and applies advice. */
#pragma once

#include "collector/observation/journal.h"
#include "collector/observation/profiling.h"
#include "collector/tenuring/demography.h"
#include "formats/advice.h"

/* The collector's thread writes it, once the advice has been read. */
typedef struct sampling {
    const options *settings;
    const heap *heap;
    weak_root_table *weak_roots;
    const journal *journal;
    profiler *profiler;
    const demography *demography;

    double tenuring_age; /* bytes allocated between a birth and its promotion, lately */
    site *judged;
    advice advice; /* constant */
    bool advice_checked;
    _Atomic uint64_t sites_pretenured, sites_reverted; /* any thread reads them */
} sampling;

void sampling_init(sampling *sampling, const options *settings, const heap *heap, weak_root_table *weak_roots,
                   const journal *journal, profiler *profiler, const demography *demography);

/* If the options name any. */
bool sampling_read_advice(sampling *sampling, meta_arena *arena, tn_error *error);
void sampling_destroy(sampling *sampling, meta_arena *arena);

static inline bool sampling_is_on(const sampling *sampling) {
    return sampling->settings->pretenure == SWITCH_ON || sampling->settings->profile[0];
}

/* From the thread that has just allocated the object. */
void sampling_take(sampling *sampling, tn_thread *t, site *s, uintptr_t object, size_t weight);

/* For each sample, after a marking whose snapshot was at `clock`. True if the sample is done with. */
bool sampling_settle(sampling *sampling, weak_root *w, bool dead, unsigned collects, uint64_t clock);
void sampling_conclude(sampling *sampling); /* then decides on the sites whose samples were settled */

void sampling_place(sampling *sampling, site *s, bool old); /* a change of birthplace that was learnt */

void sampling_apply_advice(sampling *sampling, tn_type *type);

/* Warns once of advice that nothing has matched: when the heap has had this many cycles, or at its end. */
enum { ADVICE_PATIENCE = 16 };
void sampling_check_advice(sampling *sampling);
