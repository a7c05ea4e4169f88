/* Fault injection and rare-path counters, for the tests and tenure-stress. They exist only where
 * TENURE_FAULTS is defined; elsewhere each hook is a constant. The settings cover the whole process. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef enum fault {
    FAULT_COPY,       /* a copy finds no space */
    FAULT_METADATA,   /* meta_alloc fails */
    FAULT_MAPPING,    /* reserving address space fails */
    FAULT_THREAD,     /* creating a thread fails */
    FAULT_DEGENERATE, /* the cycle degenerates as it enters a phase */
    FAULT_YIELD,      /* a thread yields at a racy point */
    FAULT_COUNT
} fault;

/* Where the collector can be held. It waits there before doing that step. */
typedef enum checkpoint {
    AT_MARK_START,     /* regions and cards are prepared; no barrier is on yet */
    AT_SNAPSHOT,       /* every thread is grey, and new objects are born marked; no stack is read yet */
    AT_MARK,           /* the snapshot is taken and the SATB barrier is on; nothing is marked yet */
    AT_MARK_END,       /* marking is complete and weak references are decided, but not yet cleared */
    AT_SELECT,         /* dead regions are freed; the census and the collection set are next */
    AT_EVACUATE_START, /* the collection set is chosen; no load barrier is on yet */
    AT_HOLD,           /* every load barrier is on, and still holds what it meets */
    AT_EVACUATE,       /* the load barrier is on; only mutators have copied */
    AT_UPDATE,         /* everything is copied; slots still point at from-space */
    AT_RELEASE,        /* slots are updated; from-space is not yet freed */
    AT_OLD_MARK,       /* concurrent old marking is under way. Young cycles do run while it is held here */
    AT_COMPACT,        /* a full collection has marked, with the world stopped */
    CHECKPOINT_COUNT
} checkpoint;

typedef enum rare_path {
    RARE_MUTATOR_COPY,
    RARE_COPY_RACE_LOST,
    RARE_SELF_FORWARD,
    RARE_ASSIST,
    RARE_STALL,
    RARE_OUT_OF_MEMORY,
    RARE_MARK_OVERFLOW,
    RARE_SATB_OVERFLOW,
    RARE_OLD_MARK_YIELD,
    RARE_WEAK_LOOK,
    RARE_WEAK_RESCUE,
    RARE_LATE_THREAD,
    RARE_PINNED_IN_SET,
    RARE_OLD_RUNS,
    RARE_YOUNG_RUNS,
    RARE_COUNT
} rare_path;

#ifdef TENURE_FAULTS

/* Forgets every setting and count, releases every hold, and seeds the random choices. */
void fault_reset(uint64_t seed);
void fault_set_rate(fault which, unsigned one_in); /* 0: never. 1: always */
void fault_set_nth(fault which, uint64_t nth);     /* once, at the nth chance from now, counting from 1 */
uint64_t fault_count(fault which);
const char *fault_name(fault which);

void fault_hold(checkpoint where);
bool fault_is_held(checkpoint where); /* the collector is waiting there now */
void fault_release(checkpoint where);
void fault_degenerate_at(checkpoint where); /* once */
void fault_start_old_marking(void);         /* the next young cycle that can, starts concurrent old marking */

uint64_t rare_count(rare_path path);
const char *rare_name(rare_path path);

/* The library's hooks. */
bool fault_fires(fault which);
void fault_yield(void);
bool fault_holds(checkpoint where);      /* like fault_checkpoint, for a step that can be put off instead */
bool fault_checkpoint(checkpoint where); /* waits while held; true if the cycle must degenerate */
bool fault_wants_old_marking(void);
void rare(rare_path path);

#else

#define fault_fires(which) false
#define fault_yield() ((void)0)
#define fault_holds(where) false
#define fault_checkpoint(where) ((void)(where), false)
#define fault_wants_old_marking() false
#define rare(path) ((void)0)

#endif
