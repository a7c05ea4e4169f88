/* Weak roots: records outside the heap that follow an object without keeping it alive. They serve
 * tn_on_reclaim, the sampling of allocation sites, and profiles. */
#pragma once

#include "heap/heap.h"

typedef enum watch_kind { WATCH_RECLAIM, WATCH_CENSUS, WATCH_SAMPLE, WATCH_PROFILE } watch_kind;

typedef struct watch {
    struct watch *next;
    uintptr_t object;
    watch_kind kind;
    union {
        struct {
            void (*fn)(void *);
            void *data;
            size_t bytes; /* that the object owns outside the heap */
        } reclaim;
        struct {
            site *site;
            uint64_t birth;  /* by the clock of bytes allocated */
            uint64_t weight; /* the bytes that it stands for */
            bool pretenured;
        } sample;
        struct census_member {
            site *site;
            uint64_t born_after; /* the number of a cycle's snapshot */
            float weight;        /* the bytes that it stands for; a witness stands for none */
            float born_at;       /* in bytes allocated since that snapshot */
            uint32_t size;
            int8_t known_age; /* at which it was last seen alive */
            bool entered;     /* in the traffic */
        } member;
    };
} watch;

typedef enum watch_list { WATCHES_YOUNG, WATCHES_OLD, WATCH_LISTS } watch_list;

/* What a callback keeps outside the heap until it has run. Samples are too few to count. */
static inline size_t watch_weight(const watch *w) {
    return w->kind == WATCH_RECLAIM ? sizeof *w + w->reclaim.bytes : 0;
}

typedef struct watch_tally {
    size_t filed;  /* the weight of a list */
    size_t traced; /* the part whose objects were in a marking's snapshot when they were filed */
} watch_tally;

typedef struct watch_table {
    heap *heap;
    _Atomic(watch *) arrivals; /* pushed by any thread */
    _Atomic size_t weight;     /* of all the records; any thread adds to it, relaxed */

    pthread_mutex_t lock;      /* the rest; only an exiting process contends with the collector for it */
    watch *lists[WATCH_LISTS]; /* by generation, so that a young cycle passes over the old ones */
    watch **ends[WATCH_LISTS];
    watch_tally tallies[WATCH_LISTS];
} watch_table;

/* Returns true if it has taken the record, which then leaves the table. */
typedef bool watch_visitor(void *context, watch *w);

void watches_init(watch_table *table, heap *h);

watch *watch_create(const watch_table *table, uintptr_t object, watch_kind kind); /* or NULL */
void watch_free(const watch_table *table, watch *w);
void watches_add(watch_table *table, watch *w);

/* Visits at least the records whose objects are in these generations (REGION_YOUNG, REGION_OLD), and refiles
 * them by where their objects then are. Within a generation, it goes from the oldest record. */
void watches_visit(watch_table *table, unsigned generations, watch_visitor *visit, void *context);

watch_tally watches_tally(watch_table *table, watch_list list);

/* Whether a collection could make a callback due. */
static inline bool watches_has_callbacks(const watch_table *table) {
    return load_relaxed(&table->weight);
}
