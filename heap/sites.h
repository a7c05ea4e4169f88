/* Allocation sites. A site is a line of source and a type. The inline path knows only the site's bucket, its
 * line number mod 64; while any site on a bucket needs special treatment, the whole bucket is diverted to the
 * slow path, which tells the sites apart by name. */
#pragma once

#include "census/site_samples.h"
#include "heap/types.h"

typedef struct site {
    struct site *next;
    tn_type *type;
    char *name;
    unsigned bucket;
    _Atomic(const char *) literal; /* the program's copy of the name when first seen; never dereferenced */
    _Atomic bool born_old;         /* set by advice, or by the collector's thread */
    bool advised;                  /* placed by an advice file, for good */
    _Atomic bool escape_reported;  /* set by the thread that logs it */
    _Atomic uint8_t thinning; /* one sample in 2 to this power is followed; the collector's thread sets it */

    /* The collector's thread alone: for policy=sites, */
    population population;
    struct site *next_listed;
    unsigned scratch;     /* samples that no marking saw alive, since it was last judged */
    float young[TN_AGES]; /* the weight of the samples that the latest marking found young and alive, by
                             cohort */
    uint64_t logged_in;   /* which cycle */

    /* and for pretenure=on. */
    site_samples samples;
    struct site *next_judged;
    bool judged; /* has new samples, and is on that list */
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

/* Pretenures a site for good, before its type is handed out. The site counts as unseen until the program
 * allocates there. */
void site_advise(tn_type *type, const char *name);
bool site_was_seen(const tn_type *type, const char *name);

void site_place(site *s, bool born_old);
void bucket_set_escaping(tn_type *type, unsigned bucket, bool escaping);

bool site_first_escape(site *s); /* true once for each site */

static inline bool bucket_is_escaping(const tn_type *type, unsigned bucket) {
    return load_relaxed(&type->escaping) >> bucket & 1;
}

static inline bool bucket_is_diverted(const tn_type *type, unsigned bucket) {
    return __atomic_load_n(&type->head.buckets[bucket].size, __ATOMIC_RELAXED) == DIVERTED;
}

void sites_destroy(type_table *table);
