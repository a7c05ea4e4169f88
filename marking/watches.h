/* Weak roots: records outside the heap that follow an object without keeping it alive. They serve
 * tn_on_reclaim, the sampling of allocation sites, and profiles. */
#pragma once

#include "heap/heap.h"

typedef enum watch_kind { WATCH_RECLAIM, WATCH_SAMPLE, WATCH_PROFILE } watch_kind;

typedef struct watch {
    struct watch *next;
    uintptr_t object;
    watch_kind kind;
    union {
        struct {
            void (*fn)(void *);
            void *data;
        } reclaim;
        struct {
            site *site;
            uint64_t birth;  /* by the clock of bytes allocated */
            uint64_t weight; /* the bytes that it stands for */
            bool pretenured;
        } sample;
    };
} watch;

typedef enum watch_list { WATCHES_YOUNG, WATCHES_OLD, WATCH_LISTS } watch_list;

typedef struct watch_table {
    heap *heap;
    _Atomic(watch *) arrivals; /* pushed by any thread */
    pthread_mutex_t lock;      /* the lists; only an exiting process contends with the collector for it */
    watch *lists[WATCH_LISTS]; /* by generation, so that a young cycle passes over the old ones */
} watch_table;

/* Returns true if it has taken the record, which then leaves the table. */
typedef bool watch_visitor(void *context, watch *w);

void watches_init(watch_table *table, heap *h);

watch *watch_create(const watch_table *table, uintptr_t object, watch_kind kind); /* or NULL */
void watch_free(const watch_table *table, watch *w);
void watches_add(watch_table *table, watch *w);

/* Visits at least the records whose objects are in these generations (REGION_YOUNG, REGION_OLD), and refiles
 * them by where their objects then are. */
void watches_visit(watch_table *table, unsigned generations, watch_visitor *visit, void *context);
