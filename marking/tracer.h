/* The marking loop. A tracer lives for one slice, on its thread's stack. */
#pragma once

#include "heap/walk.h"
#include "marking/trace.h"

enum { TRACER_STACK = 2 * PACKET_CAPACITY, TALLY_ENTRIES = 256, CLAIM_ENTRIES = 64, ENOUGH_FOUND = 64 };

typedef struct tracer {
    heap *heap;
    trace *trace;
    unsigned traces;
    unsigned defers; /* TRACED flags of the objects that it greys for the old trace instead */
    size_t work, scans, bytes;
    packet *deferred, *doubtful[DOUBTFUL_LISTS];
    start_cache *starts;      /* or NULL */
    const region *overflowed; /* the latest whose object could not be deferred */
    size_t depth;
    bool has_waiters; /* ephemerons wait for their keys, so no object may take the inner loop */
    /* Bytes marked, by region and age, not yet added to the region: most objects then cost no atomic here. */
    struct tally {
        uint32_t key, bytes;
    } tally[TALLY_ENTRIES];
    /* Words of the mark bitmap, with the bits that this tracer has set but not yet shared. An atomic
     * operation would be half the cost of marking an object, and neighbours are mostly met together. */
    struct claim {
        uintptr_t card;
        uint64_t before, seen; /* the difference is its own */
        uint64_t unused;       /* makes the index a shift */
    } claims[CLAIM_ENTRIES];
    uintptr_t last_link; /* of what may be a list */
    /* Objects that may still be white, and wait here while their words of the mark bitmap are fetched. */
    size_t found_count;
    uintptr_t found[ENOUGH_FOUND + MASK_SLOTS];
    uintptr_t stack[TRACER_STACK];
} tracer;

void tracer_begin(tracer *t, trace *tr);
void tracer_end(tracer *t); /* shares whatever is left */

/* The context of these two is the tracer. */
void tracer_visit_slot(void *context, slot *place);
void tracer_drain(void *context); /* its own stack, for one slice's worth */

size_t tracer_slice(void *trace, copier *unused);

/* For an object that is marked but could not be queued. */
void tracer_overflow(marking *m, uintptr_t entry);

/* Scans the marked objects of the regions so flagged, which may flag more. */
void tracer_rescan(trace *tr);
