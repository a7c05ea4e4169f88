/* Allocation sites by name: a line of source and a type. And the buckets' diversions from the shortest path,
 * which serve scopes and dispatch. */
#pragma once

#include "heap/dispatch.h"

typedef struct site {
    struct site *next;
    tn_type *type;
    char *name;
    unsigned bucket;
    _Atomic(const char *) literal; /* the program's copy of the name when first seen; never dereferenced */
    _Atomic bool escape_reported;  /* set by the thread that logs it */
} site;

static inline site *site_first(const tn_type *type, unsigned bucket) {
    return atomic_load_explicit(&type->sites[bucket], memory_order_acquire);
}

/* Finds the site or adds it. NULL if there is no memory to, which only costs precision. */
site *site_obtain(tn_type *type, const char *literal, unsigned bucket);

static inline site *site_find(tn_type *type, const char *literal, unsigned bucket) {
    site *first = site_first(type, bucket);
    return first && load_relaxed(&first->literal) == literal ? first : site_obtain(type, literal, bucket);
}

static inline dispatch_table *bucket_dispatch(const tn_type *type, unsigned bucket) {
    return atomic_load_explicit(&type->dispatch[bucket], memory_order_acquire);
}

/* NULL removes them. Returns the table that it replaces, which threads may still be following. */
dispatch_table *bucket_set_dispatch(tn_type *type, unsigned bucket, dispatch_table *table);

void bucket_set_escaping(tn_type *type, unsigned bucket, bool escaping);

bool site_first_escape(site *s); /* true once for each site */

static inline bool bucket_is_escaping(const tn_type *type, unsigned bucket) {
    return load_relaxed(&type->escaping) >> bucket & 1;
}

static inline bool bucket_is_diverted(const tn_type *type, unsigned bucket) {
    return __atomic_load_n(&type->head.buckets[bucket].size, __ATOMIC_RELAXED) == DIVERTED;
}

void sites_destroy(type_table *table);
