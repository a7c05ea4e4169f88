/* The one allocator for all free space.
 *
 * Each generation has a pool of free runs, to which the collector offers swept regions. Whoever needs room,
 * for a new object or for a copy, goes down one list:
 *
 *     1. A run of its own generation.
 *     2. A free region.
 *     3. A run of the other generation, in which case the object belongs to that one. Scopes and promotion
 *        stop short of this.
 *
 * When the old generation has more free runs than promotion can fill, the planner puts 3 before 2 for new
 * objects. Whether an object can move makes no difference anywhere here.
 *
 * A busy thread takes a region's free space whole, as its share of the pool, and needs no lock until that is
 * used up. It gives the rest back when its buffers are retired, which the collector also does for a thread
 * that is blocked. A quiet thread takes one run at a time.
 *
 * Before a generation is swept, its pool is withdrawn and a handshake retires every buffer.
 *
 * Invariant pool.regions: a region in a pool's queue is OPEN, and of that generation. */
#pragma once

#include "heap/sweeper.h"

/* Eden is handed out in blocks of this size, and so is the room for scopes, which filter stores by block. */
enum { BUFFER_ALIGNMENT = 2048 };

typedef enum buffer_use {
    FOR_ALLOCATION,
    FOR_SCOPES,
    FOR_PRETENURING,
    FOR_SURVIVORS,
    FOR_PROMOTION
} buffer_use;

static inline bool use_is_copying(buffer_use use) {
    return use >= FOR_SURVIVORS;
}

/* The part of a pool that one buffer has to itself. All zero is empty. */
typedef struct pool_share {
    sweeper sweeper;
    heap_run fresh; /* what is left of a free region, for objects that the swept runs are too small for */
    pool *pool;
    uint64_t withdrawals; /* the pool's count when the share was taken */
    int64_t filled;       /* bytes that the pool still counts as free */
} pool_share;

typedef struct run_request {
    buffer_use use;
    size_t least, wanted;
    bool whole; /* the caller is busy, and would keep a region's free space */
} run_request;

/* Each returns a run of `least` to `wanted` bytes, or none. The first looks only in the share, and takes no
 * lock. The second fails only if no pool has such a run, and no region is free. */
heap_run free_space_take_own(const heap *h, pool_share *share, size_t least, size_t wanted);
heap_run free_space_take(heap *h, pool_share *share, run_request request);

/* For the unused end of the latest run that was taken, unless that was in eden. */
static inline void free_space_put_back(pool_share *share, heap_run rest) {
    sweeper_put(&share->sweeper, rest);
    share->filled -= (int64_t)rest.size;
}

/* Brings the heap's counts up to date with what has been taken from the share. */
void free_space_report(heap *h, pool_share *share, buffer_use use);

/* Gives the share back to its pool, after a report. */
void free_space_return(heap *h, pool_share *share);

/* For the collector. */

/* Puts the free runs of a SWEPT region in its generation's pool. */
void free_space_offer(heap *h, region *r);

/* Empties the pools of the generations with these TRACED flags, and begins an epoch, which it returns. Once
 * every buffer has been retired, nobody allocates in their regions that were born before it. */
uint64_t free_space_withdraw(heap *h, unsigned generations);

/* Each gives back whole free pages in regions that a pool has yet to sweep, and returns the bytes. The first
 * starts from the highest, spares regions that may soon be empty, and stops once the pool's free runs have no
 * more than `kept` bytes of memory. */
size_t free_space_release_spare(heap *h, generation of, size_t kept);
size_t free_space_release_all(heap *h);

/* For any thread: the bytes in the pools' runs that an object of this size fits. It may stop at `enough`. */
size_t free_space_fitting(heap *h, size_t size, size_t enough);

void check_free_space(heap *h);
