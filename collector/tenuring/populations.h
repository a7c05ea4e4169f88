/* Takes the census of each context from what the markings find of the samples. */
#pragma once

#include "collector/observation/sampler.h"
#include "collector/pacing/cycle_plan.h"
#include "collector/tenuring/contexts.h"
#include "collector/tenuring/demography.h"

/* The collector's thread alone. */
typedef struct populations {
    const options *settings;
    const heap *heap;
    const demography *demography;
    contexts *tree;

    bool by_cost, by_shares;  /* whether policy=sites is at work, and pretenure=on */
    uint64_t clock, interval; /* the bytes allocated by the latest snapshot, and since the one before */
    uint64_t births;          /* of samples */
    site_census born_young;   /* of the whole heap */
    traffic allocated, survivors;
    double survivors_with_slots; /* bytes of that traffic */
    double waiting_leaves;       /* those of the rest that were not due for promotion */

    /* The young samples that the latest marking found alive. */
    struct young_sample {
        const tn_type *type;
        float weight;
        uint8_t bucket, cohort;
    } * young;
    size_t young_count, young_capacity;
} populations;

void populations_destroy(populations *all);

void populations_note_snapshot(populations *all, const mark_start *start);

/* For each sample, after a marking; under the contexts' lock. */
void populations_count(populations *all, const cycle_plan *plan, const mark_start *start, sample *s,
                       bool dead);

/* Lets what was allocated before `cycle` count for less. */
void traffic_age(traffic *recent, uint64_t cycle);

object_mix populations_survivors(const populations *all);
object_mix population_objects(const context *c);

/* The ages at which a region is due as a whole: those at which most of the young survivors are. */
age_set populations_usual_ages(const populations *all);
