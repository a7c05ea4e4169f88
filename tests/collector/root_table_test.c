/* The root table alone, against a model. */
#include "base/fault.h"
#include "threads/roots.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

enum { SEEDS = 20, STEPS = 1000, SLOTS = 2048, LONGEST = 200, GARBAGE = 0xa8, CARDS = 300 };

typedef struct model {
    unsigned seed;
    meta_arena arena;
    root_table table;
    slot slots[SLOTS];
    size_t lengths[SLOTS]; /* 1 + that of the range which starts here, or 0 */
    bool is_root[SLOTS];
    unsigned visits[SLOTS];
} model;

#define HOLDS(m, condition) \
    ((condition) ? (void)0 : (print_error("seed %u: %s\n", (m)->seed, #condition), _fail(__FILE__, __LINE__)))

static void count_visit(void *context, slot *place) {
    model *m = context;
    m->visits[place - m->slots]++;
}

static void add_if_vacant(model *m, size_t start, size_t length) {
    for (size_t i = start; i < start + greater(length, 1); i++)
        if (i == SLOTS || m->is_root[i] || m->lengths[i])
            return;
    for (size_t i = start; i < start + length; i++)
        store_relaxed(&m->slots[i], GARBAGE);
    uint64_t faults = fault_count(FAULT_METADATA);
    bool added = roots_add(&m->table, &m->slots[start], length);
    HOLDS(m, added == (fault_count(FAULT_METADATA) == faults));
    m->lengths[start] = added ? 1 + length : 0;
    for (size_t i = start; added && i < start + length; i++) {
        HOLDS(m, load_relaxed(&m->slots[i]) == 0);
        m->is_root[i] = true;
    }
}

static void forget(model *m, size_t start) {
    memset(&m->is_root[start], false, excess(m->lengths[start], 1));
    m->lengths[start] = 0;
}

static void remove_if_added(model *m, size_t start) {
    memset(m->visits, 0, sizeof m->visits);
    HOLDS(m, roots_remove(&m->table, &m->slots[start], count_visit, m) == (m->lengths[start] > 0));
    for (size_t i = 0; i < SLOTS; i++)
        HOLDS(m, m->visits[i] == (i >= start && i + 1 < start + m->lengths[start]));
    forget(m, start);
}

static void drop(model *m, size_t low, size_t high) {
    roots_drop_within(&m->table, (uintptr_t)&m->slots[low], (uintptr_t)&m->slots[high]);
    for (size_t i = low; i < high; i++)
        forget(m, i);
}

static void pass_a_cycle(model *m) {
    roots_prepare(&m->table);
    memset(m->visits, 0, sizeof m->visits);
    roots_begin_scan(&m->table, /*whole=*/true);
    while (roots_scan_some(&m->table, NULL, count_visit, m))
        continue;
    roots_end_scan(&m->table);
    for (size_t i = 0; i < SLOTS; i++)
        HOLDS(m, m->visits[i] == m->is_root[i]);
}

static void take_a_step(model *m, unsigned *dice) {
    size_t start = (size_t)rand_r(dice) % SLOTS, length = (size_t)rand_r(dice) % LONGEST >> rand_r(dice) % 8;
    int choice = rand_r(dice) % 20;
    if (choice == 0) {
        drop(m, start, lesser(SLOTS, start + 4 * length));
    } else if (choice == 1) {
        pass_a_cycle(m);
    } else if (choice == 2) {
        remove_if_added(m, start);
    } else if (choice < 6) {
        while (start > 0 && !m->lengths[start])
            start--;
        remove_if_added(m, start);
    } else {
        while (choice % 2 && start < SLOTS - 1 && m->is_root[start]) /* right behind another range */
            start++;
        add_if_vacant(m, start, length);
        roots_note_store(&m->table, (uintptr_t)&m->slots[start]);
    }
}

static void ranges_come_and_go_as_in_a_model(void **unused) {
    (void)unused;
    static model m;
    for (unsigned seed = 1; seed <= SEEDS; seed++) {
        m = (model){.seed = seed};
        assert_true(meta_open(&m.arena));
        roots_init(&m.table, &m.arena);
        fault_reset(seed);
        fault_set_rate(FAULT_METADATA, seed % 2 ? 4 : 0);
        for (unsigned step = 0, dice = seed; step < STEPS; step++)
            take_a_step(&m, &dice);
        pass_a_cycle(&m);
        drop(&m, 0, SLOTS);
        pass_a_cycle(&m);
        HOLDS(&m, load_relaxed(&m.arena.bytes) == 0);
        roots_destroy(&m.table);
        meta_close(&m.arena);
    }
    fault_reset(0);
}

static void check_order(void *context, root_card *card) {
    const uintptr_t **expected = context;
    assert_int_equal(card->node.base, *(*expected)++);
}

/* Pointers may carry tags in their top bits. */
static void the_map_tells_apart_addresses_that_differ_in_any_bit(void **unused) {
    (void)unused;
    meta_arena arena;
    assert_true(meta_open(&arena));
    root_map map = {.arena = &arena};
    uintptr_t addresses[CARDS];
    size_t count = 0;
    for (uintptr_t bit = ROOT_CARD_SIZE; bit; bit <<= 1) {
        addresses[count++] = bit;
        addresses[count++] = -(uintptr_t)ROOT_CARD_SIZE ^ bit;
    }
    for (size_t i = 0; i < count; i++) {
        assert_null(root_map_find(&map, addresses[i]));
        assert_non_null(root_map_obtain(&map, addresses[i] + WORD));
    }
    qsort(addresses, count, sizeof *addresses, ascending);
    const uintptr_t *expected = addresses;
    root_map_visit(&map, 0, UINTPTR_MAX, check_order, &expected);
    assert_ptr_equal(expected, addresses + count);
    for (size_t i = 0; i < count; i++) {
        root_card *card = root_map_find(&map, addresses[i] + ROOT_CARD_SIZE - WORD);
        assert_true(card && card->node.base == addresses[i]);
        root_map_retire(&map, card);
        assert_null(root_map_find(&map, addresses[i]));
    }
    root_map_free_retired(&map);
    assert_int_equal(load_relaxed(&arena.bytes), 0);
    meta_close(&arena);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ranges_come_and_go_as_in_a_model),
        cmocka_unit_test(the_map_tells_apart_addresses_that_differ_in_any_bit)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
