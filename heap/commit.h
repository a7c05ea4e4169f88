/* Which of the reserved range is backed by memory. It comes by the huge page, and goes the same way if it
 * can. Where free regions and unused ends lie scattered among live ones, it goes by small pages instead. */
#pragma once

#include "heap/heap.h"

/* Makes the first `h->resident` bytes resident. */
void commit_minimum(heap *h);

/* A running heap's minimum changes between cycles. Any thread may then take the page faults. */
void commit_set_minimum(heap *h, size_t bytes);
void commit_up_to_minimum(heap *h);

size_t commit_resident_bytes(const region *r); /* under the heap's lock */

/* Under the heap's lock. Opens the address space up to `end`; false if the system refuses. */
bool commit_open(heap *h, uintptr_t end);

/* Under the heap's lock, as a region comes into use and goes out of it. Only its first `needed` bytes will be
 * touched; if the rest has no memory now, it starts out trimmed. */
void commit_region(heap *h, region *r, size_t needed);
void commit_release_region(heap *h, region *r);

/* Under the heap's lock. Gives back the region's memory from `kept`, a whole number of pages, on. */
void commit_shrink_region(heap *h, region *r, size_t kept);

/* Under the heap's lock. The first gives back free pages inside a region that stays in use. The second must
 * come before anything is put there again. */
void commit_release_pages(heap *h, region *r, uintptr_t start, uintptr_t end);
void commit_restore_region(heap *h, region *r);

/* Zeroes part of a large object that has just been placed. Several whole huge pages are given back instead,
 * and so take no memory until the program touches them. */
void commit_zero_large(const heap *h, uintptr_t start, uintptr_t end);

/* Under the heap's lock, when more than `before` may have become committed. Gives back as much free memory if
 * the heap is past its commit goal, and whatever it takes if it is past its capacity. Returns whether it was
 * either.
 */
bool commit_make_up_for(heap *h, size_t before);

/* Whether little is ready for the threads, and the heap is expected to grow. Large objects are no sign of
 * that, since their pages may never be touched. */
static inline bool commit_is_behind(const heap *h) {
    size_t committed = load_relaxed(&h->committed), used = heap_footprint(h);
    size_t ahead = excess(used, load_relaxed(&h->large_used)) / 4 + 2 * GRANULE;
    return committed < used + ahead && committed + GRANULE <= load_relaxed(&h->expected_peak);
}

/* Without the lock, before the first write to a run that has just been taken: see first_touch. */
void commit_touch(heap *h, uintptr_t run);

/* Takes the page faults of one more granule, so that no thread has to. False if there is none to take. */
bool commit_ahead(heap *h);
void commit_forget_paging(heap *h); /* in a forked child, where those calls will never end */

/* Gives back what has been free since `since`, down to `floor`, but never the minimum. Returns the bytes. */
size_t commit_release_idle(heap *h, uint64_t since, size_t floor);

/* Gives back every free region above the minimum, however many huge pages that splits. */
void commit_release_all(heap *h);
