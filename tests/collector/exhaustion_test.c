/* Small heaps are filled again and again with a seeded mix of sizes, lifetimes, traits and ways of holding.
 *
 * A small object gets NULL only if under 1% of max_heap is free in runs that fit it, as docs/api.md says. The
 * heap never commits more than max_heap, and the process grows by at most a quarter more than that, for the
 * side tables, and 3 MB, for the collector's threads and worklists. */
#include "holders.h"
#include "inspection.h"
#include "process.h"

#include <stdlib.h>
#include <string.h>

enum { SEEDS = SANITIZED ? 2 : 12, FILLINGS = 4, TRAIT_SETS = 4, STALE_WORDS = 2 };

typedef struct record {
    size_t length; /* 0 if the place is empty */
    unsigned char fill;
    uintptr_t fixed_at; /* the complement of its address, if it is immovable */
} record;

/* What one filling draws from. Shares are in 16ths. */
typedef struct mix {
    size_t shortest, spread;
    unsigned surviving, immovable, staying;
} mix;

static unsigned seed, dice;
static const tn_type *types[TRAIT_SETS];
static record records[PLACES];
static extent extents[PLACES];
static size_t places_used, resident_before;

#define HOLDS(condition) \
    ((condition) ? (void)0 : (print_error("seed %u: %s\n", seed, #condition), _fail(__FILE__, __LINE__)))

static size_t below(size_t bound) {
    return (size_t)rand_r(&dice) % bound;
}

static bool chance(unsigned sixteenths) {
    return below(16) < sixteenths;
}

static bool is_filled(const unsigned char *bytes, size_t length, unsigned char with) {
    return bytes[0] == with && memcmp(bytes, bytes + 1, length - 1) == 0;
}

static APART void drop(size_t place) {
    const record *r = &records[place];
    if (!r->length)
        return;
    const unsigned char *bytes = held_at(place);
    HOLDS(tn_length(bytes) == r->length && is_filled(bytes, r->length, r->fill));
    HOLDS(!r->fixed_at || r->fixed_at == ~(uintptr_t)bytes);
    hold(place, BY_ROOT, NULL);
    records[place].length = 0;
}

/* It takes an empty place if it meets one, and otherwise mostly a new one. */
static void keep(unsigned char *bytes, unsigned traits, const mix *m) {
    size_t place = below(places_used + 1);
    if (records[place].length && places_used < PLACES - 1 && chance(12))
        place = places_used;
    places_used += place == places_used && places_used < PLACES - 1;
    drop(place);
    records[place] = (record){tn_length(bytes), (unsigned char)(1 + below(255)),
                              traits & TN_IMMOVABLE ? ~(uintptr_t)bytes : 0};
    holder staying = place < STACK_PLACES ? (holder)(BY_PIN + below(HOLDERS - BY_PIN)) : BY_PIN;
    hold(place, chance(m->staying) ? staying : BY_ROOT, memset(bytes, records[place].fill, tn_length(bytes)));
}

/* Returns the room that the small object needed which got NULL. */
static APART size_t fill(const mix *m) {
    const size_t half_region = region_bytes() / 2;
    for (bool large_ones_fit = true;;) {
        size_t length =
            below(512) || !large_ones_fit ? m->shortest + below(m->spread) : 1 + below(4 * half_region);
        unsigned traits = (chance(m->immovable) ? TN_IMMOVABLE : 0) | (chance(2) ? TN_ALIGN_16 : 0);
        size_t room = HEADER + (length + 7) / 8 * 8 + (traits & TN_ALIGN_16 ? 8 : 0);
        unsigned char *bytes = tn_new_array(self, types[traits], length);
        if (!bytes && room <= half_region)
            return room;
        if (!bytes) {
            large_ones_fit = false;
            continue;
        }
        HOLDS(is_filled(bytes, length, 0) && (!(traits & TN_ALIGN_16) || (uintptr_t)bytes % 16 == 0));
        if (chance(m->surviving))
            keep(bytes, traits, m);
        else
            memset(bytes, 0xff, length);
    }
}

/* The model cannot know of a dead object that a stale word holds. */
static APART void check_the_heap_is_full(size_t room) {
    size_t count = 0, live = 0, max = stat_of("heap.max"), unknown = STALE_WORDS * region_bytes() / 2;
    for (size_t place = 0; place < places_used; place++) {
        uintptr_t body = (uintptr_t)held_at(place), size = (records[place].length + 7) / 8 * 8;
        if (size)
            extents[count++] = (extent){body - HEADER, body + size};
        live += size ? HEADER + size : 0;
    }
    HOLDS(room_around(self, extents, count, room) < max / 100 + unknown);
    HOLDS(stat_of("heap.live") <= live + 4 * unknown);
    HOLDS(stat_of("heap.committed") <= max);
    HOLDS(SANITIZED || getenv("TENURE_EMULATED") ||
          resident_bytes() <= resident_before + max + max / 4 + 3 * MB);
}

static void fill_and_thin_out(void) {
    const unsigned shares[] = {0, 1, 8, 16};
    for (int filling = 0; filling < FILLINGS; filling++) {
        mix m = {.shortest = 1 + below((size_t)16 << below(8)),
                 .spread = (size_t)256 << below(6),
                 .surviving = 4 + (unsigned)below(13),
                 .immovable = shares[below(COUNT(shares))],
                 .staying = shares[below(COUNT(shares))]};
        check_the_heap_is_full(fill(&m));
        unsigned dropped = 4 + (unsigned)below(12);
        for (size_t place = 0; place < places_used; place++)
            if (chance(dropped))
                drop(place);
    }
    assert_heap_is_sound();
    for (; places_used; places_used--)
        drop(places_used - 1);
    drop(0);
}

/* So that the test's own tables are resident before anything is measured. */
static void touch_the_tables(void) {
    memset(records, 0, sizeof records);
    memset(extents, 0, sizeof extents);
}

/* EXHAUSTION_SEED names the first seed. */
static void null_comes_only_when_no_room_is_left(void) {
    const char *given = getenv("EXHAUSTION_SEED");
    unsigned first = given ? (unsigned)strtoul(given, NULL, 10) : 1;
    open_heap("min_heap=32K");
    with_places(touch_the_tables);
    for (seed = first; seed < first + SEEDS; seed++) {
        dice = seed * 2654435761U;
        size_t megabytes = 2 + below(SANITIZED ? 1 : 5);
        close_heap();
        resident_before = resident_bytes();
        open_heap("max_heap=%zuM,min_heap=%zuK,verify=off,pretenure=auto", megabytes,
                  chance(12) ? megabytes * KB : 32);
        for (unsigned traits = 0; traits < TRAIT_SETS; traits++)
            types[traits] =
                tn_type_define_as(heap, &(tn_layout){.name = "data", .element_size = 1}, traits, NULL);
        with_places(fill_and_thin_out);
    }
}

RUN_TESTS(TEST(null_comes_only_when_no_room_is_left))
