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

/* The linker sends the barrier's calls here, so that a store can be stopped before it marks what it
 * overwrote. */
static _Thread_local bool outlasts_round;

void real_shade(void *marking, tn_thread *t, uintptr_t object) __asm__("__real_satb_shade");
void shade_late(void *marking, tn_thread *t, uintptr_t object) __asm__("__wrap_satb_shade");

void shade_late(void *marking, tn_thread *t, uintptr_t object) {
    if (outlasts_round) {
        outlasts_round = false;
        laggard_answer();
        run_until_asked(t);
    }
    real_shade(marking, t, object);
}

static void move_list_to_found(tn_thread *t) {
    tn_store(t, &roots[FOUND], tn_exchange(t, &roots[LIST], NULL));
}

/* The list's head is marked, but in the laggard's packet. It is scanned after its link has been cleared, and
 * before the store that cleared it can postpone anything. */
static void a_round_that_scans_anything_is_not_the_last(void) {
    open_heap("policy=fixed");
    make_list(LIST, LENGTH, SPARSE);
    hold_cycle(TN_YOUNG, AT_MARK);
    laggard_start();
    laggard_do(move_list_to_found);
    fault_release(AT_MARK);
    answer_handshake();
    node *head = root(FOUND);
    set_root(FOUND, tn_load(self, &head->next));
    outlasts_round = true;
    tn_store(self, &head->next, NULL);
    assert_false(outlasts_round);
    finish_and_find_a_list(LENGTH - 1);
}

RUN_TESTS(TEST_TWICE(a_round_that_scans_anything_is_not_the_last),
          TEST(a_reference_moved_after_answering_is_traced),
          TEST_TWICE(a_weak_target_read_after_answering_postpones_the_end))
