/* The marking loop. A tracer lives for one slice, on its thread's stack. It works in batches, each step a
 * short loop of its own, so that the cache lines of one step arrive during the others:
 *
 *     stack --- fetch ---> batch --- scan ---> found --- claim ---> stack
 *
 * The processor cannot guess whether a slot leads anywhere, or to an object that is marked already, so no
 * branch depends on either. */
#pragma once

#include "heap/walk.h"
#include "marking/claims.h"
#include "marking/trace.h"

enum {
    TRACER_STACK = 3 * PACKET_CAPACITY,
    TALLY_ENTRIES = 256,
    ENOUGH_FOUND = 96,
    MOST_FOUND = ENOUGH_FOUND + 2 * MASK_SLOTS /* with the mask and a short array of the last object */
};

typedef struct tracer {
    heap *heap;
    trace *trace;
    unsigned traces;
    unsigned defers; /* TRACED flags of the objects that it greys for the old trace instead */
    size_t work, scans, bytes;
    packet *emptied; /* the latest that it took, which will do for what it shares */
    packet *deferred, *doubtful[DOUBTFUL_LISTS];
    const region *overflowed; /* the latest whose object could not be deferred */
    bool has_waiters;         /* ephemerons wait for their keys, so no object may take the inner loop */
    bool is_clustered;        /* most of the latest references that it claimed led to cards in its cache */
    /* Bytes marked, by region and age, not yet added to the region: most objects then cost no atomic here. */
    struct tally {
        uint32_t key, bytes;
    } tally[TALLY_ENTRIES];
    claims claims;
    uintptr_t last_link; /* of what may be a list */
    size_t found_count, depth;
    uintptr_t found[MOST_FOUND]; /* references into the heap, which may be to white objects */
    uintptr_t stack[TRACER_STACK];
} tracer;

void tracer_begin(tracer *t, trace *tr);
void tracer_end(tracer *t); /* shares whatever is left */

void tracer_claim_found(tracer *t);

/* Greys what a slot holds, if its region has one of these TRACED flags. */
ALWAYS_INLINE void tracer_shade(tracer *t, uintptr_t value, unsigned traces) {
    if (!heap_holds(t->heap, value) || !(flags_at(t->heap, value) & traces))
        return;
    t->found[t->found_count++] = value;
    if (t->found_count >= ENOUGH_FOUND)
        tracer_claim_found(t);
}

void tracer_visit_slot(void *context, slot *place); /* the context is the tracer */

/* For an object whose first slot is weak. */
void tracer_meet_weak(tracer *t, uintptr_t object, unsigned traces);

/* For an object that the caller has marked. */
void tracer_take_grey(tracer *t, uintptr_t object);

/* Scans from its own stack, until that is empty or its work has reached the limit. */
void tracer_drain(tracer *t, size_t work_limit);

/* For an object that is marked but could not be queued. */
void tracer_overflow(marking *m, uintptr_t entry);

/* Scans the marked objects of the regions so flagged, which may flag more. */
void tracer_rescan(trace *tr);
