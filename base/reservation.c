#include "base/reservation.h"

#include "base/invariant.h"
#include "base/limits.h"

#define LONGEST_STRIDE (16 * MIB)
#define TABLE_STRIDE (256 * KIB) /* whole pages of any size */

void reservation_restore_page_size(const reservation *r, uintptr_t start, size_t size) {
    (r->huge_pages ? memory_prefer_huge_pages : memory_avoid_huge_pages)((void *)start, size);
}

/* With a page to spare, so that a pointer just past the range is not also a pointer to something else. */
static bool reserve_range(reservation *r, size_t size) {
    void *start = memory_reserve_closed(size + page_size(), r->granule, /*readable=*/false);
    r->range = (reserved_range){.start = (uintptr_t)start, .size = size};
    if (r->range.start)
        reservation_restore_page_size(r, r->range.start, size);
    return r->range.start;
}

bool reservation_init(reservation *r, size_t needed, size_t wanted, size_t granule, bool huge_pages) {
    *r = (reservation){.granule = granule, .huge_pages = huge_pages};
    size_t fair =
        lesser(wanted, align_down(address_space_left() / 32 * 13, granule)); /* the tables make it half */
    return (fair > needed && reserve_range(r, fair)) || reserve_range(r, needed);
}

void reservation_destroy(reservation *r) {
    for (size_t i = 0; i < r->table_count; i++)
        memory_release((void *)r->tables[i].start, r->tables[i].size);
    memory_release((void *)r->range.start, r->range.size + page_size());
}

static void *add_table(reservation *r, size_t size, bool open) {
    ASSERT(reservation.tables, r->table_count < MOST_TABLES && !r->range.open);
    size = align_up(size, page_size());
    void *start = open ? memory_reserve(size, 0) : memory_reserve_closed(size, 0, /*readable=*/true);
    size_t granules = r->range.size / r->granule;
    r->tables[r->table_count++] =
        (reserved_range){.start = (uintptr_t)start,
                         .size = size,
                         .open = open ? size : 0,
                         .per_granule = open ? 0 : (size + granules - 1) / granules};
    r->failed |= !start;
    return start;
}

void *reservation_add_table(reservation *r, size_t size) {
    return add_table(r, size, /*open=*/false);
}

void *reservation_add_open_table(reservation *r, size_t size) {
    return add_table(r, size, /*open=*/true);
}

void *reservation_add_ring(reservation *r, size_t size, size_t first, size_t length) {
    ASSERT(reservation.tables, length <= size);
    char *ring = add_table(r, size, /*open=*/false);
    size_t start = align_down(first, page_size()), end = align_up(first + length, page_size());
    r->tables[r->table_count - 1] = (reserved_range){.start = (uintptr_t)ring, .size = size, .open = size};
    r->failed |= !ring || !memory_open(ring + start, lesser(end, size) - start) ||
                 (end > size && !memory_open(ring, end - size));
    return ring;
}

static bool open_to(reserved_range *range, size_t bytes) {
    bytes = lesser(bytes, range->size);
    if (bytes <= range->open)
        return true;
    if (!memory_open((void *)(range->start + range->open), bytes - range->open))
        return false;
    range->open = bytes;
    return true;
}

static bool open_granules(reservation *r, size_t granules) {
    for (reserved_range *table = r->tables; table < r->tables + r->table_count; table++)
        if (!open_to(table, align_up(table->per_granule * granules, TABLE_STRIDE)))
            return false;
    return open_to(&r->range, granules * r->granule);
}

/* It opens a little ahead, since each call holds up the process's page faults. */
bool reservation_extend(reservation *r, size_t bytes) {
    if (bytes <= r->range.open)
        return true;
    size_t needed = align_up(bytes, r->granule) / r->granule;
    return open_granules(r, needed + lesser(bytes / 8, LONGEST_STRIDE) / r->granule) ||
           open_granules(r, needed);
}

void reservation_retract(reservation *r, size_t bytes) {
    bytes = align_up(bytes, r->granule);
    void *tail = (void *)(r->range.start + bytes);
    if (bytes >= r->range.open || !memory_close(tail, r->range.open - bytes))
        return;
    reservation_restore_page_size(r, (uintptr_t)tail, r->range.open - bytes);
    /* Where a granule's share of a table is less than a page, only this gives it back. */
    for (reserved_range *table = r->tables; table < r->tables + r->table_count; table++) {
        size_t kept = align_up(table->per_granule * (bytes / r->granule), page_size());
        if (table->per_granule && kept < table->open)
            memory_discard((void *)(table->start + kept), table->open - kept);
    }
    r->range.open = bytes;
}
