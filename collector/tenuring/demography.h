/* Taking a cycle's census from the heap, and putting it to the policy. */
#pragma once

#include "evacuation/selection.h"
#include "policies/tenuring.h"

/* The collector's thread writes all but the policy. */
typedef struct demography {
    const options *settings;
    const heap *heap;

    pthread_mutex_t lock; /* for others to read `history` and to set the policy */
    census_history history;
    tn_policy *policy;
    void *policy_data;
    tenuring decision;
    tenuring_budget budget;     /* on which it rested */
    uint64_t previous_epoch;    /* of the regions born during the last census's marking */
    _Atomic uint64_t threshold; /* that of the decision, for any thread to read */
    census *latest;             /* in the history */
} demography;

void demography_init(demography *demography, const options *settings, const heap *heap);

/* After the sweep of a marking during which regions were born in `epoch`: returns the exact census. */
census demography_count(demography *demography, uint64_t epoch);

/* The census that census=evac takes in its place. */
census demography_count_copies(const demography *demography, const census *exact, const copier *copied);

/* Adds a census to the history, and has the policy decide. */
void demography_decide(demography *demography, const census *taken, tenuring_budget budget);

/* Notes in the latest census what was promoted, and returns the sum. */
size_t demography_note_promoted(demography *demography, const copier *copied, const selection *chosen);

/* For any thread. */
void demography_read_latest(demography *demography, uint64_t bytes[TN_AGES]);
void demography_set_policy(demography *demography, tn_policy *policy, void *data);
bool demography_has_own_policy(demography *demography); /* one that the program registered */
