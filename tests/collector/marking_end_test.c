/* A thread that has answered marking's last handshake can still bring it work, while another has yet to
 * answer. */
#include "laggard.h"

enum { LIST, WEAK, FOUND, LENGTH = 20 };

/* For a cycle that is held at AT_MARK. */
static void answer_before_a_laggard(void) {
    laggard_start();
    fault_release(AT_MARK);
    answer_handshake();
}

static void finish_and_find_a_list(size_t length) {
    laggard_dismiss();
    finish_cycle();
    assert_list(FOUND, length);
    assert_heap_is_sound();
}

static void a_reference_moved_after_answering_is_traced(void) {
    open_heap("policy=fixed");
    make_list(LIST, LENGTH, SPARSE);
    hold_cycle(TN_YOUNG, AT_MARK);
    node *head = root(LIST);
    set_root(LIST, NULL);
    answer_before_a_laggard();
    set_root(FOUND, tn_load(self, &head->next));
    tn_store(self, &head->next, NULL);
    finish_and_find_a_list(LENGTH - 1);
}

/* The round finds nothing to scan, and so would have been the last. */
static void a_weak_target_read_after_answering_postpones_the_end(void) {
    open_heap("policy=fixed");
    make_list(LIST, LENGTH, SPARSE);
    make_weak(WEAK, LIST);
    set_root(LIST, NULL);
    hold_cycle(TN_YOUNG, AT_MARK);
    answer_before_a_laggard();
    set_root(FOUND, tn_weak_get(self, (tn_weak *)root(WEAK)));
    assert_int_equal(rare_count(RARE_WEAK_RESCUE), 1);
    finish_and_find_a_list(LENGTH);
}

RUN_TESTS(TEST(a_reference_moved_after_answering_is_traced),
          TEST_TWICE(a_weak_target_read_after_answering_postpones_the_end))
