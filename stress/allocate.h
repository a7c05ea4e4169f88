/* The allocation sites, and the judge of whether the library had a right to refuse a request. */
#pragma once

#include "stress/worker.h"

#include <stdio.h>

/* Specimens that stay in place are spread over about this share of `live_bytes`. */
enum { PINNED_DIVISOR = 2 };

/* How many fibers there are, and how many chains each holds at most. */
enum { FIBERS = 24, FIBER_DEPTH = 3 };

typedef enum site {
    SITE_USUAL,
    SITE_LITTER,   /* dies at once */
    SITE_LASTING,  /* lives long, for dynamic pretenuring to find */
    SITE_SCRATCH,  /* never leaves its scope, so that adaptation keeps it local */
    SITE_ESCAPING, /* leaves its scope */
    SITE_EXPORTED, /* the function and not the macro */
    SITE_ADVISED_LONG,
    SITE_ADVISED_IMMORTAL,
    SITE_COUNT
} site;

void allocate_declare(void);
void allocate_write_advice(FILE *out);
site any_site(worker *w);

/* `bytes` is the object's size. Checks that it comes aligned and zeroed, or that NULL was justified. */
void *allocate(worker *w, site where, const tn_type *type, size_t length, size_t bytes);
void allocation_failed(size_t bytes);

/* Returns `succeeded`, having checked that a call which allocates no object had a reason to fail. */
bool granted(bool succeeded, const char *call);

/* `known` is what tn_hash gave for the object before, or 0 if it was never asked. */
void check_hash(worker *w, const void *object, uint64_t known);

const tn_type *must_define(worker *w, const tn_layout *layout);
const tn_type *must_define_as(worker *w, const tn_layout *layout, unsigned traits);
void must_add_roots(worker *w, void *slots, size_t count);
void must_lock(worker *w, pthread_mutex_t *mutex);

/* Any action that overlaps a flood may find the heap full. */
void allocate_begin_action(void);
void allocate_toggle_flood(void);
