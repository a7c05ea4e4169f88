/* A heap's address range and its side tables. Only a prefix of the range is open, with the same share of each
 * table, so strict overcommit, mlockall and core dumps see what the heap has needed and not what it might.
 * One boundary keeps it to two mappings for each range, however the heap is fragmented. Within the open part,
 * memory comes and goes by memory_populate and memory_discard.
 *
 * The caller keeps these calls apart from each other, with a lock of its own.
 *
 * Invariant reservation.tables: the tables are added before the range is opened, and each fits its place. */
#pragma once

#include "base/system.h"

enum { MOST_TABLES = 16 };

typedef struct reserved_range {
    uintptr_t start;
    size_t size, open;
    size_t per_granule; /* of a table that opens in step, rounded up; otherwise 0 */
} reserved_range;

typedef struct reservation {
    reserved_range range, tables[MOST_TABLES];
    size_t table_count;
    size_t granule; /* the range's alignment, and the unit in which it opens */
    bool huge_pages;
    bool failed; /* a table could not be added */
} reservation;

/* Reserves up to `wanted` bytes but at least `needed`, both whole granules: more than that only while half of
 * the address space that the process has left stays the host's. False, with errno set, if it cannot. */
bool reservation_init(reservation *r, size_t needed, size_t wanted, size_t granule, bool huge_pages);
void reservation_destroy(reservation *r);

/* A zeroed table, or NULL with `failed` set. The first kind can be read anywhere, but written only for the
 * part of the range that has been open. The second is open throughout. */
void *reservation_add_table(reservation *r, size_t size);
void *reservation_add_open_table(reservation *r, size_t size);

/* The same, readable throughout, and open for `length` bytes from `first`, which may wrap around. */
void *reservation_add_ring(reservation *r, size_t size, size_t first, size_t length);

/* Opens at least the first `bytes` of the range. False if the system refuses the memory. */
bool reservation_extend(reservation *r, size_t bytes);

/* Closes all but the first `bytes` of the range, and discards them and their share of the tables. */
void reservation_retract(reservation *r, size_t bytes);

/* Asks for huge pages over that part of the range, or for none if it was made without them. */
void reservation_restore_page_size(const reservation *r, uintptr_t start, size_t size);
