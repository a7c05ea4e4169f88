/* Snapshot-at-the-beginning marking. Two traces can be under way at once: a cycle's, and an old one that
 * spans many cycles. They share the mark bitmap, since no region belongs to both.
 *
 *     trace        collects      and also
 *     young        young         reads old cards as roots
 *     bootstrap    young         the same, and hands the old objects that it meets to a new old trace
 *     old          old           ignores young objects: the bootstrap saw every one that was in its snapshot
 *     global       young, old
 *
 * An object is grey from when its bit is set until its slots have been read. Whoever sets the bit owns it,
 * and puts it in a packet; or, if there is none to be had, flags its region for a rescan. A tracer shares its
 * bits late, by the end of its slice, so an object may have two owners; the second takes its count back. */
#pragma once

#include "heap/region_sets.h"
#include "marking/waiting.h"
#include "threads/gang.h"
#include "threads/pins.h"
#include "threads/roots.h"
#include "threads/safepoint.h"

/* Work is counted in bytes of slots, and an object counts as OBJECT_WORK more. */
enum { SLICE_WORK = 128 * 1024, OBJECT_WORK = 32 };

/* In the order of their shapes. */
enum { DOUBTFUL_WEAK, DOUBTFUL_EPHEMERONS, DOUBTFUL_GUARDS, DOUBTFUL_LISTS };
_Static_assert(SHAPE_WEAK + DOUBTFUL_LISTS == SHAPE_KINDS, "a list for each shape with a weak slot");

typedef struct trace {
    struct marking *marking;
    unsigned collects;     /* TRACED flags: what it leaves unmarked there is dead */
    unsigned traces;       /* TRACED flags of the objects that it marks */
    unsigned tracers;      /* how many may want a packet at once */
    region_cursor regions; /* whose pins and cards are left to slices */
    root_table *roots;     /* likewise; NULL for the old trace, whose bootstrap read them */
    _Atomic size_t bytes;  /* marked so far; each tracer adds its own as it ends */
    packet_list grey;
    packet_list doubtful[DOUBTFUL_LISTS]; /* references to objects whose weak slots led to no mark when met */
    _Atomic uint64_t scans; /* nonzero if anything was scanned since the collector last reset it */

    /* See ephemerons.c. The collector's thread writes these, between the gang's jobs. */
    waiting_room waiting;
    unsigned reviews;
    uint64_t ephemerons_reviewed;
} trace;

/* Any thread may use the pool, the lists and the atomics. The collector's thread writes the rest. */
typedef struct marking {
    heap *heap;
    pin_table *pins;
    packet_pool packets;
    packet_list overwritten;      /* from the threads' barriers, for either trace */
    _Atomic unsigned overflowed;  /* TRACED flags of the generations that have regions to rescan */
    _Atomic unsigned termination; /* see termination.h */
    trace cycle, old;
    pthread_mutex_t
        guardian_lock; /* only running threads and the collector's take it, so a fork finds it free */

    /* See ambiguous.c. */
    _Atomic(region *) noted[GENERATIONS];
    pthread_mutex_t noted_lock;

    /* See weak.c. */
    _Atomic uint64_t round; /* the handshake of the latest round of ending */
    _Atomic uint64_t
        looks_end; /* when that round stops letting threads look at a target without marking it */

    _Atomic size_t stacks_read, word_count; /* at the latest snapshot, and the words in them */
} marking;

/* True if a trace that collects these generations did not reach the object. */
static inline bool is_unmarked(const heap *h, uintptr_t object, unsigned traced) {
    return flags_at(h, object) & traced && !bitmap_test(h->marks, object);
}

/* The same for what a slot holds. */
static inline bool leads_to_unmarked(const trace *tr, uintptr_t value) {
    const heap *h = tr->marking->heap;
    return heap_holds(h, value) && is_unmarked(h, object_of(value), tr->collects);
}
