/* Dispatch: how an allocation finds its buffer and its header, where that depends on who is calling.
 *
 * The inline path knows only a type and a bucket, the line's number modulo TN_SITE_BUCKETS_. A bucket with a
 * dispatch table is given a huge size, so its allocations fail the ordinary limit check, and then
 * follow a small tree of tests, still inline. A test compares the address of the allocating code, or one word
 * of the stack with a return address. Frames have fixed sizes, so each caller's lies at a known offset,
 * whether or not there are frame pointers. A leaf names a buffer and a header. Other buckets pay nothing.
 *
 * A header's bucket decides when the object is promoted. Those above the lines' stand for the thresholds.
 *
 * A wrong turn costs time and never safety: every leaf makes a valid object, and no test reads past the
 * stack. A table never changes once it is in use. No safepoint lies within a dispatch, so a table that has
 * been replaced may be freed after the next handshake. */
#pragma once

#include "heap/types.h"

_Static_assert(TN_SITE_BUCKETS_ + TN_AGES == HEADER_BUCKETS, "each threshold has a bucket");

static inline unsigned bucket_of_threshold(unsigned threshold) {
    return TN_SITE_BUCKETS_ + threshold;
}

typedef struct dispatch_node {
    struct tn_dispatch_ step;

    /* What a leaf means, for the slow path. */
    uint8_t bucket; /* that of a threshold, or 0 to keep the line's */
    bool old;
    bool is_firm; /* the user chose that, so it holds in scopes and at any size */
    bool asks;    /* the advice has yet to be consulted for this caller */
} dispatch_node;

typedef struct dispatch_table {
    struct dispatch_table *next_retired;
    const dispatch_node *first;
    bool binds_scopes; /* a leaf is firm, or asks */
    size_t capacity;
    dispatch_node nodes[]; /* the first is a leaf that changes nothing */
} dispatch_table;

extern const dispatch_node OUT_OF_LINE; /* the leaf of a bucket that has no table */

static inline const dispatch_node *dispatch_follow(const dispatch_table *table, struct tn_origin_ from,
                                                   uintptr_t stack_end) {
    return (const dispatch_node *)tn_follow_(&table->first->step, from, stack_end);
}
