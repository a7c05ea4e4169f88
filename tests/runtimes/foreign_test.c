/* Words in slots that lead outside the heap, with foreign=on and without. */
#include "phases.h"

static void *foreign_word(size_t index) {
    static long a_static;
    void *const words[] = {&a_static,
                           (char *)&a_static + 2,
                           (void *)make_node,
                           self,
                           (void *)8,
                           (void *)0x400921fb54442d18,
                           (void *)0xdededededededede,
                           (void *)((head_of(self)->first_card << TN_CARD_SHIFT_) - 8)};
    return index < COUNT(words) ? words[index] : NULL;
}

APART static void store_foreign_words(void) {
    node_ref *array = (node_ref *)root(0);
    for (size_t i = 0; foreign_word(i); i++) {
        write_slot(self, i % SLOT_WRITES, &array[i], foreign_word(i));
        set_root(2 + i, foreign_word(i));
    }
}

static void make_foreign_holders(void) {
    set_root(0, new_refs(16));
    store_foreign_words();
    set_root(1, tn_weak_new(self, foreign_word(0)));
}

APART static void check_foreign_words(void) {
    for (size_t i = 0; foreign_word(i); i++) {
        assert_ptr_equal(tn_load(self, (node_ref *)root(0) + i), foreign_word(i));
        assert_ptr_equal(root(2 + i), foreign_word(i));
    }
    assert_ptr_equal(tn_weak_get(self, (tn_weak *)root(1)), foreign_word(0));
}

static void foreign_words_are_left_alone(void) {
    run_in_every_phase(
        &(scenario){"foreign=on", make_foreign_holders, store_foreign_words, check_foreign_words, NULL});
}

static void store_a_static(void) {
    tn_store(self, &root(0)->next, foreign_word(0));
}

static void misuse_is_named(void) {
    assert_misuse(store_a_static, "tn_store", "set foreign=on");
}

RUN_TESTS(TEST_TWICE(foreign_words_are_left_alone), TEST(misuse_is_named))
