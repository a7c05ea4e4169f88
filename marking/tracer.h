/* The marking loop. A tracer lives for one slice, on its thread's stack. */
#pragma once

#include "marking/marking.h"

enum { TRACER_STACK = 2 * PACKET_CAPACITY, TALLY_ENTRIES = 64 };

typedef struct tracer {
    heap *heap;
    trace *trace;
    unsigned follows;
    unsigned defers; /* TRACED flags of the objects that it greys for the old trace instead */
    size_t work, scans, bytes;
    packet *deferred, *weak;
    size_t depth;
    /* Bytes marked, by region and age, not yet added to the region: most objects then cost no atomic here. */
    struct tally {
        uint32_t key, bytes;
    } tally[TALLY_ENTRIES];
    uintptr_t stack[TRACER_STACK];
} tracer;

void tracer_begin(tracer *t, trace *tr);
void tracer_end(tracer *t); /* shares whatever is left */

/* The context of these four is the tracer. */
void tracer_visit_slot(void *context, slot *place);
void tracer_visit_word(void *context, uintptr_t word);                      /* an ambiguous one */
void tracer_visit_object(void *context, uintptr_t object, uint64_t header); /* its slots, as roots */
void tracer_drain(void *context); /* its own stack, for one slice's worth */

size_t tracer_slice(void *trace, copier *unused);

/* For an object that is marked but could not be queued. */
void tracer_overflow(marking *m, uintptr_t entry);

/* Scans the marked objects of the regions so flagged, which may flag more. */
void tracer_rescan(trace *tr);
