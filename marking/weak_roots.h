/* Weak roots: records outside the heap that follow an object without keeping it alive. They serve
 * tn_on_reclaim and the sampler. */
#pragma once

#include "heap/heap.h"

typedef enum weak_root_kind { WEAK_ROOT_RECLAIM, WEAK_ROOT_SAMPLE } weak_root_kind;

typedef struct weak_root {
    struct weak_root *next;
    uintptr_t object;
    weak_root_kind kind; /* a sample's record is the start of a larger one, which the sampler owns */
    struct {
        void (*fn)(void *);
        void *data;
        size_t bytes; /* that the object owns outside the heap */
    } reclaim;
} weak_root;

typedef enum weak_root_list { WEAK_ROOTS_YOUNG, WEAK_ROOTS_OLD, WEAK_ROOT_LISTS } weak_root_list;

/* What a callback keeps outside the heap until it has run. Samples are too few to count. */
static inline size_t weak_root_weight(const weak_root *w) {
    return w->kind == WEAK_ROOT_RECLAIM ? sizeof *w + w->reclaim.bytes : 0;
}

typedef struct weak_root_tally {
    size_t filed;  /* the weight of a list */
    size_t traced; /* the part whose objects were in a marking's snapshot when they were filed */
} weak_root_tally;

typedef struct weak_root_table {
    heap *heap;
    _Atomic(weak_root *) arrivals; /* pushed by any thread */
    _Atomic size_t weight;         /* of all the records; any thread adds to it, relaxed */

    pthread_mutex_t lock; /* the rest; only readers of samples contend with the collector for it */
    weak_root *lists[WEAK_ROOT_LISTS]; /* by generation, so that a young cycle passes over the old ones */
    weak_root **ends[WEAK_ROOT_LISTS];
    weak_root_tally tallies[WEAK_ROOT_LISTS];
} weak_root_table;

/* Returns true if it has taken the record, which then leaves the table. */
typedef bool weak_root_visitor(void *context, weak_root *w);

void weak_roots_init(weak_root_table *table, heap *h);

weak_root *weak_root_create(const weak_root_table *table, uintptr_t object,
                            weak_root_kind kind); /* or NULL */
void weak_root_free(const weak_root_table *table, weak_root *w);
void weak_roots_add(weak_root_table *table, weak_root *w);

/* Visits at least the records whose objects are in these generations (REGION_YOUNG, REGION_OLD), and refiles
 * them by where their objects then are. Within a generation, it goes from the oldest record. */
void weak_roots_visit(weak_root_table *table, unsigned generations, weak_root_visitor *visit, void *context);

weak_root_tally weak_roots_tally(weak_root_table *table, weak_root_list list);

/* Whether a collection could make a callback due. */
static inline bool weak_roots_have_callbacks(const weak_root_table *table) {
    return load_relaxed(&table->weight);
}
