/* tn_clone, and the lengths that it shares with tn_new_array. */
#include "phases.h"

#include <string.h>

typedef struct table {
    int count;
    node_ref first;
    struct entry {
        long key;
        node_ref value;
        char note[8];
    } entries[];
} table;

enum { ENTRIES = 1000 };

APART static void make_table(void) {
    const tn_layout layout = {.size = offsetof(table, entries),
                              .refs = (size_t[]){offsetof(table, first)},
                              .ref_count = 1,
                              .element_size = sizeof(struct entry),
                              .element_refs = (size_t[]){offsetof(struct entry, value)},
                              .element_ref_count = 1};
    table *made = tn_new_array(self, tn_type_define(heap, &layout, NULL), ENTRIES);
    made->count = ENTRIES;
    tn_store(self, &made->first, new_node(self, -7));
    for (long i = 0; i < ENTRIES; i++) {
        made->entries[i].key = i;
        strcpy(made->entries[i].note, "a note");
        tn_store(self, &made->entries[i].value, new_node(self, i));
        make_garbage(self, 64);
    }
    set_root(0, made);
}

static const size_t CLONE_LENGTHS[] = {0, 5, ENTRIES, ENTRIES + 5};

APART static void clone_table(void) {
    for (size_t i = 0; i < COUNT(CLONE_LENGTHS); i++)
        set_root(1 + i, tn_clone(self, root(0), CLONE_LENGTHS[i]));
    set_root(0, NULL);
}

APART static void check_clones(void) {
    for (size_t i = 0; i < COUNT(CLONE_LENGTHS); i++) {
        const table *clone = (table *)root(1 + i);
        assert_int_equal(tn_length(clone), CLONE_LENGTHS[i]);
        assert_int_equal(clone->count, ENTRIES);
        assert_int_equal(tn_load(self, &clone->first)->value, -7);
        for (size_t e = 0; e < CLONE_LENGTHS[i]; e++) {
            const struct entry *entry = &clone->entries[e];
            const node *value = tn_load(self, &entry->value);
            require(e < ENTRIES ? entry->key == (long)e && value->value == (long)e && entry->note[5] == 'e'
                                : !entry->key && !value && !entry->note[5]);
        }
    }
}

static void a_clone_has_the_data_and_slots_of_both_lengths(void) {
    run_in_every_phase(&(scenario){"", make_table, clone_table, check_clones, NULL});
}

static void a_clone_keeps_traits_but_not_identity(void) {
    open_heap("max_heap=16M");
    const tn_type *text =
        tn_type_define_as(heap, &(tn_layout){.size = 3, .element_size = 1}, TN_ALIGN_16, NULL);
    char *original = memcpy(tn_new_array(self, text, 7), "0123456789", 10);
    uint64_t hash = tn_hash(self, original);
    char *cut = tn_clone(self, original, 2), *grown = tn_clone(self, cut, 5);
    assert_memory_equal(grown, "01234\0\0", 8);
    assert_int_equal(((uintptr_t)cut | (uintptr_t)grown) % 16, 0);
    assert_int_not_equal(tn_hash(self, tn_clone(self, original, 7)), hash);
    assert_null(tn_clone(self, original, 32 * MB));
}

static void *clone_out_of_scope(tn_thread *t, void *length) {
    node_ref *local = new_refs(1);
    tn_store(t, local, new_node(t, 42));
    set_root(0, tn_clone(t, local, (size_t)length));
    return NULL;
}

static void a_clone_is_a_way_out_of_a_scope(void) {
    open_heap("scope_adapt=off");
    for (size_t length = 1; length < MB; length *= 64) {
        tn_scoped(self, clone_out_of_scope, (void *)length);
        make_garbage(self, 16 * KB);
        assert_int_equal(tn_load(self, (node_ref *)root(0))->value, 42);
    }
    assert_int_equal(stat_of("scopes.clean"), 0);
}

static void clone_a_weak(void) {
    tn_clone(self, tn_weak_new(self, root(0)), 0);
}

/* The buffer has room, so the inline path is tried first. */
static void give_a_node_a_length(void) {
    open_heap("verify=off");
    new_node(self, 0);
    tn_new_array(self, node_type, 1);
}

static void clone_a_node_with_a_length(void) {
    tn_clone(self, root(0), 1);
}

static void misuse_is_named(void) {
    assert_misuse(give_a_node_a_length, "tn_new_array", "the type node has no elements");
    assert_misuse(clone_a_node_with_a_length, "tn_clone", "the type node has no elements");
    assert_misuse(clone_a_weak, "tn_clone", "a tn_weak cannot be cloned");
}

RUN_TESTS(TEST_TWICE(a_clone_has_the_data_and_slots_of_both_lengths),
          TEST(a_clone_keeps_traits_but_not_identity), TEST_TWICE(a_clone_is_a_way_out_of_a_scope),
          TEST(misuse_is_named))
