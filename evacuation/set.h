/* The collection set.
 *
 * An object that a stack or a pin holds stays behind while its neighbours leave, and so does one that a
 * thread loads before every stack has been read. Holds are noted in the mark bitmap, which is idle in the
 * set: a bit at each word that is held. So nobody resolves an address, and every copier comes to the same
 * verdict. */
#pragma once

#include "heap/region_sets.h"
#include "heap/shadow.h"
#include "threads/gang.h"
#include "threads/roots.h"

/* Regions with their live bytes, packed so that plain integer order is sparsest first. */
typedef struct region_list {
    uint64_t *entries; /* reserved for every region, so that adding cannot fail */
    size_t count;
} region_list;

typedef struct evacuation {
    heap *heap;
    region_list set;
    region_list candidates; /* old regions worth evacuating, by the latest old marking */
    size_t next_candidate;

    _Atomic bool taking_holds; /* from selection until every thread has its load barrier on */

    /* Constant from before copying begins until the handshake that turns the load barrier off. */
    age_set promoted;
    bool has_old;
    uint64_t epoch; /* eden born in it or later never held a from-space pointer */

    _Atomic size_t next_to_copy; /* a position in the set */
    region_cursor to_update;
    root_table *roots;    /* that are being updated */
    pthread_mutex_t lock; /* guards the next, while threads answer; a fork finds it free */
    copier total;
    shadow shadow; /* which each copy takes along */
} evacuation;

static inline void region_list_add(region_list *list, const heap *h, const region *r) {
    list->entries[list->count++] = (uint64_t)load_relaxed(&r->live) << 32 | (uint64_t)(r - h->regions);
}

static inline region *region_list_at(const region_list *list, const heap *h, size_t position) {
    return &h->regions[(uint32_t)list->entries[position]];
}
