/* A region, and the states that it goes through.
 *
 *             +--> EDEN ---- marked ----+
 *             |                         v        chosen
 *     FREE ---+--> OPEN <------------> SWEPT <-----------> IN_SET
 *             |         offered; closed           something stayed
 *             +--> LARGE, TAIL
 *
 * Every state but OPEN also leads back to FREE, once its objects are dead or gone.
 *
 *     EDEN    Threads bump through it from the bottom. Fillers close what they leave, so it can be walked by
 *             the objects' sizes up to its top, once their buffers are retired.
 *     OPEN    Its free runs are in its generation's pool (free_space.h), and threads may be filling them.
 *     SWEPT   Nobody allocates in it. It is the collector's to evacuate, promote, trim or offer.
 *     IN_SET  It is in the collection set.
 *     LARGE   One object starts here, and goes on through the TAIL regions that follow.
 *
 * An OPEN, SWEPT or IN_SET region lists its objects: the live bitmap has a bit at each that the last marking
 * found or that came later. Those and eden's are the parsable objects. Only their slots are known to be
 * valid, and nothing reads the dead ones between.
 *
 * Invariant region.transition: a state changes only along these arrows.
 * Invariant region.generation: a region in use is in one generation, and changes it only from young to old,
 * while it is SWEPT or large.
 * Invariant region.free_is_clean: a FREE region has zero in every count and side table.
 * Invariant region.listed: listed objects lie within the region, do not overlap, and add up to `live`. */
#pragma once

#include "base/system.h"

#include <tenure.h>

/* One byte holds a region's flags and its state, so that a load sees both at one moment. */
enum region_flag {
    REGION_YOUNG = TN_YOUNG_,
    REGION_OLD = 2,
    REGION_TRACED_YOUNG = 4, /* it is in the snapshot of a marking of that generation */
    REGION_TRACED_OLD = 8,
    REGION_TRACED = REGION_TRACED_YOUNG | REGION_TRACED_OLD,
    REGION_IN_SET = TN_MOVING_, /* the load barrier tests this bit, which no other state has */
    REGION_STATE = 0xf0
};

typedef enum region_state {
    STATE_FREE = 0,
    STATE_IN_SET = REGION_IN_SET,
    STATE_EDEN = 0x20,
    STATE_OPEN = 0x40,
    STATE_SWEPT = 0x60,
    STATE_LARGE = 0x80,
    STATE_TAIL = 0xa0
} region_state;

typedef enum generation { GENERATION_YOUNG, GENERATION_OLD, GENERATIONS } generation;

static inline region_state state_in(unsigned flags) {
    return (region_state)(flags & REGION_STATE);
}

static inline generation generation_in(unsigned flags) {
    return flags & REGION_OLD ? GENERATION_OLD : GENERATION_YOUNG;
}

/* Whether the region holds some part of a large object. */
static inline bool is_large_in(unsigned flags) {
    return state_in(flags) >= STATE_LARGE;
}

static inline bool is_listed_in(unsigned flags) {
    return state_in(flags) != STATE_FREE && state_in(flags) != STATE_EDEN && !is_large_in(flags);
}

/* Whoever takes a region fills this in before publishing its state. */
typedef struct region {
    /* What the latest marking found. Any thread that marks, or retires a buffer, adds to these. */
    _Alignas(CACHE_LINE) _Atomic uint32_t marked[TN_AGES]; /* bytes, by the age in the header */
    _Atomic uint32_t black;                                /* the part of them that was born marked */
    _Atomic uint32_t stack_words;                          /* that pointed here */
    _Atomic uint64_t noted; /* a bit for each part that has ambiguous roots: see marking/ambiguous.c */
    struct region *next_noted;
    _Atomic bool overflowed; /* it has marked objects that no worklist had room for */

    /* What it holds. */
    _Atomic uint32_t live;   /* bytes of parsable objects; any thread that retires a buffer adds to it */
    _Atomic uint32_t top;    /* bytes that have been filled; in eden, any thread moves it by CAS */
    _Atomic uint64_t born;   /* the epoch in which it was taken */
    _Atomic uint64_t pinned; /* a bit for each part that may have pins: see threads/pins.c */
    uint32_t extent;         /* LARGE: the regions spanned. TAIL: the distance back to the first */
    uint8_t lead;            /* LARGE: the padding that aligns the object */
    bool needs_zeroing;      /* LARGE and TAIL: it was soiled when taken */

    /* While it is IN_SET. See evacuation/copy.c. */
    _Atomic uint32_t copiers;
    _Atomic bool holding; /* some of its objects must stay */

    /* The collector's thread writes these. Copiers read `age`, which stands still while they run. */
    uint8_t age;        /* to be added to the age in each header */
    uint8_t judged_age; /* of its objects taken together, by the option region_age */
    bool kept_objects;  /* through its latest evacuation */
    bool
        is_emptying; /* most of its free space died in the latest old marking, and the rest may soon follow */
    uint32_t due;    /* bytes that are to be promoted */
    uint32_t overdue; /* cycles for which it has been young with an object of the greatest age */

    /* Its place in a pool, under the heap's lock. */
    struct region *next_unswept;
    uint32_t swept_to;
    bool unswept, examined; /* it is in the pool's queue; and has been searched for free pages there */

    /* Its memory, under the heap's lock. See commit.c. */
    uint64_t resident; /* a bit for each 4 KiB that is committed */
    uint32_t trimmed;  /* bytes at its end that were given back, and do not count as used */
    uint32_t released; /* bytes within it that were given back, and do */
    bool soiled;       /* it has been used since its memory was last zero */
} region;

static inline unsigned traced_flag_of(generation of) {
    return of == GENERATION_OLD ? REGION_TRACED_OLD : REGION_TRACED_YOUNG;
}

static inline void region_forget_marked(region *r) {
    for (unsigned age = 0; age < TN_AGES; age++)
        store_relaxed(&r->marked[age], 0);
    store_relaxed(&r->black, 0);
    store_relaxed(&r->stack_words, 0);
}

/* The bytes that the latest marking reached, without those that were born marked. */
static inline size_t region_marked(const region *r) {
    size_t bytes = 0;
    for (unsigned age = 0; age < TN_AGES; age++)
        bytes += load_relaxed(&r->marked[age]);
    return bytes;
}
