/* tn_current, and operand stacks. */
#include "phases.h"

#include <string.h>

static void *find_no_attachment(void *unused) {
    require(!tn_current(heap));
    tn_thread *t = tn_attach(heap);
    require(t && t != self && tn_current(heap) == t);
    tn_detach(t);
    require(!tn_current(heap));
    return unused;
}

static void current_is_by_thread_and_heap(void) {
    open_heap("max_heap=16M");
    tn_heap *other = tn_heap_create("max_heap=8M", NULL);
    assert_null(tn_current(other));
    tn_thread *there = tn_attach(other);
    assert_ptr_equal(tn_current(other), there);
    assert_ptr_equal(tn_current(heap), self);
    tn_heap_destroy(other);
    run_unattached(find_no_attachment);
}

enum { OPERANDS = 200 };
static node *operands[OPERANDS], **top;

static void add_operand_stack(void) {
    memset(operands, 0, sizeof operands);
    top = operands;
    assert_true(tn_locals_add(self, operands, (void *const *)&top));
}

APART static void push_new(void) {
    node *fresh = new_node(self, top - operands);
    *top++ = fresh;
    make_garbage(self, KB);
}

static void fill_half(void) {
    add_operand_stack();
    make_list(0, 1, DENSE);
    while (top < operands + OPERANDS / 2)
        push_new();
}

APART static void move_root_to_operands(void) {
    root(0)->value = top - operands;
    *top++ = root(0);
    set_root(0, NULL);
    push_new();
}

APART static void check_operands(void) {
    assert_true(top > operands);
    for (node **operand = operands; operand < top; operand++)
        assert_int_equal((*operand)->value, operand - operands);
}

static void operands_stay_alive_and_in_place(void) {
    run_in_every_phase(&(scenario){"", fill_half, move_root_to_operands, check_operands, NULL});
}

static atomic_bool is_idle, is_checked;

static void *keep_operands_between_callbacks(void *unused) {
    tn_thread *t = tn_enter(heap);
    operands[0] = tn_exchange(t, &roots[0], NULL);
    top = operands + 1;
    require(tn_locals_add(t, operands, (void *const *)&top));
    tn_leave(t);
    top = NULL; /* it has been read, and an idle thread is free to change it */
    is_idle = true;
    await_true(is_checked);
    top = operands + 1;
    t = tn_enter(heap);
    require(operands[0]->value == 7);
    tn_locals_remove(t, operands);
    tn_leave(t);
    return unused;
}

static void an_idle_threads_operands_still_hold(void) {
    open_heap("max_heap=16M");
    make_node(0, 7);
    make_weak(1, 0);
    is_idle = is_checked = false;
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, keep_operands_between_callbacks, NULL), 0);
    AWAIT(is_idle);
    for (int i = 0; i < 4; i++) /* the later cycles find it parked */
        collect(TN_OLD);
    bool was_lost = is_cleared(1);
    is_checked = true;
    assert_false(was_lost);
    tn_blocking_begin(self);
    pthread_join(thread, NULL);
    tn_blocking_end(self);
}

APART static void push_weak_target(size_t weak_index) {
    push_new();
    set_root(weak_index, tn_weak_new(self, top[-1]));
}

static void words_past_the_top_or_removed_hold_nothing(void) {
    open_heap("max_heap=16M");
    add_operand_stack();
    push_weak_target(0);
    push_weak_target(1);
    top--;
    collect(TN_OLD);
    assert_false(is_cleared(0));
    assert_true(is_cleared(1));
    tn_locals_remove(self, operands);
    collect(TN_OLD);
    assert_true(is_cleared(0));
}

static void ranges_are_removed_in_any_order(void) {
    open_heap("max_heap=16M");
    void *ends[ROOTS];
    top = operands;
    for (size_t i = 0; i < ROOTS; i++) {
        ends[i] = &operands[i + 1];
        assert_true(tn_locals_add(self, &operands[i], &ends[i]));
        push_weak_target(i);
    }
    for (size_t i = 0; i < ROOTS; i += 2)
        tn_locals_remove(self, &operands[i]);
    collect(TN_OLD);
    for (size_t i = 0; i < ROOTS; i++)
        assert_int_equal(is_cleared(i), i % 2 == 0);
}

static void *push_in_scope(tn_thread *t, void *pops) {
    node *fresh = new_node(t, top - operands);
    *top = fresh;
    top += !pops;
    return NULL;
}

static void an_operand_is_a_way_out_of_a_scope(void) {
    open_heap("scope_adapt=off");
    add_operand_stack();
    tn_scoped(self, push_in_scope, &top);
    assert_int_equal(stat_of("scopes.clean"), 1);
    for (int i = 0; i < 3; i++)
        tn_scoped(self, push_in_scope, NULL);
    assert_int_equal(stat_of("scopes.dirty"), 3);
    collect_every_way(check_operands);
}

static void adding_fails_without_memory(void) {
    open_heap("max_heap=16M");
    fault_set_rate(FAULT_METADATA, 1);
    assert_false(tn_locals_add(self, operands, (void *const *)&top));
    fault_reset(1);
    add_operand_stack();
}

static void remove_unknown(void) {
    tn_locals_remove(self, operands);
}

static void add_an_object(void) {
    tn_locals_add(self, root(0), (void *const *)&top);
}

static void pop_too_far(void) {
    top = operands;
    tn_locals_add(self, operands + 1, (void *const *)&top);
    collect(TN_YOUNG);
}

static void misuse_is_named(void) {
    assert_misuse(remove_unknown, "tn_locals_remove", "not locals of this thread");
    assert_misuse(add_an_object, "tn_locals_add", "outside the heap");
    assert_misuse(pop_too_far, "tn_locals_add", "lies below them");
}

RUN_TESTS(TEST(current_is_by_thread_and_heap), TEST(operands_stay_alive_and_in_place),
          TEST(an_idle_threads_operands_still_hold), TEST(words_past_the_top_or_removed_hold_nothing),
          TEST(ranges_are_removed_in_any_order), TEST_TWICE(an_operand_is_a_way_out_of_a_scope),
          TEST(adding_fails_without_memory), TEST(misuse_is_named))
