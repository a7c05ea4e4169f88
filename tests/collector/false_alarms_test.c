/* What only looks like a slip is never aborted by verify=on, and most of it gets no warning. */
#include "slips.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static node_ref unregistered;

static void race_on_slots(tn_thread *t, void *unused) {
    (void)unused;
    for (uintptr_t i = 0; !stopping; i++) {
        node *shared = tn_load(t, &roots[0]);
        tn_store(t, &shared->next, i % 3 ? new_node(t, 0) : (node *)(i % 2 ? i : 0));
        tn_store(t, &roots[1], tn_load(t, &shared->next));
        tn_cas(t, &shared->other, tn_load(t, &shared->other), tn_load(t, &roots[1]));
    }
}

static APART void hold_in_every_lawful_way(void) {
    cached = new_pair();
    require(tn_pin(self, cached));
    closure *holder = new_closure();
    holder->plain = cached;
    tn_store(self, &holder->code, cached);
    set_root(2, holder);
    tn_store(self, &unregistered, cached);
    make_node(0, 0);
}

static void keep_the_rules(void) {
    hold_in_every_lawful_way();
    spawn(race_on_slots, NULL);
    spawn(race_on_slots, NULL);
    node held = {0};
    tn_store(self, &held.next, new_pair());
    collect_often();
    collect(TN_FULL);
    require(tn_load(self, &tn_load(self, &held.next)->next)->value == 1);
    require(tn_load(self, &tn_load(self, &unregistered)->next)->value == 1);
}

static APART void keep_addresses_as_numbers(void) {
    node *first = new_pair();
    first->value = (long)new_pair();
    tn_store(self, &first->other, (node *)((uintptr_t)new_pair() + 9));
    set_root(0, first);
    keep_in_global();
    keep_in_malloc_memory();
}

static void never_use_stale_pointers(void) {
    keep_addresses_as_numbers();
    collect_often();
    set_root(1, tn_load(self, &root(0)->other));
    collect(TN_FULL);
}

static APART void make_holder(void) {
    set_root(0, new_closure());
}

static APART void point_at_a_local_and_drop_the_holder(void) {
    node *held = new_node(self, 0);
    ((closure *)root(0))->plain = held;
    set_root(0, NULL);
    tn_keep(held);
}

/* Young cycles take the old holder for alive. */
static void drop_an_old_holder_before_its_target(void) {
    make_holder();
    collect(TN_FULL);
    hold_old_marking();
    point_at_a_local_and_drop_the_holder();
    clear_dead_stack();
    for (int i = 0; i < 3; i++)
        collect(TN_YOUNG);
    fault_release(AT_OLD_MARK);
    collect(TN_OLD);
}

static void a_dead_holder_gets_no_warning(void) {
    assert_string_equal(assert_runs(drop_an_old_holder_before_its_target).errors, "");
}

static APART void copy_pointers_into_a_buffer(void) {
    char *bytes = tn_new_array(self, bytes_type, 64);
    node *locals[] = {new_pair(), new_pair()};
    memcpy(bytes + 16, locals, sizeof locals);
    set_root(0, bytes);
}

static APART void lend_a_pinned_and_an_immovable_object(void) {
    const tn_type *fixed = tn_type_define_as(heap, TN_LAYOUT(node, next, other), TN_IMMOVABLE, NULL);
    closure *holder = new_closure();
    set_root(1, holder);
    holder->plain = tn_new(self, fixed);
    make_table(NULL);
    *table = cached = new_pair();
    require(tn_pin(self, cached));
    tn_unpin(self, cached);
}

/* These sizes and this number fill glibc's cache for a thread, its fast bins and its ordinary ones. */
static APART void lend_a_local_to_blocks_and_free_them(tn_thread *t) {
    enum { BLOCKS = 60 };
    static const size_t LENGTHS[] = {3, 9, 100, 1000};
    node *volatile *blocks[BLOCKS], *held = new_node(t, 0);
    for (size_t i = 0; i < BLOCKS; i++) {
        size_t length = LENGTHS[i % 4];
        blocks[i] = malloc(length * sizeof *blocks[i]);
        for (size_t j = 0; j < length; j++)
            blocks[i][j] = held;
    }
    for (size_t i = 0; i < BLOCKS; i++)
        free((void *)blocks[i]);
    tn_keep(held);
}

static void leave_harmless_words_behind(void) {
    copy_pointers_into_a_buffer();
    lend_a_pinned_and_an_immovable_object();
    collect_often();
    for (int i = 0; i < 3000; i++) /* others come to die at those addresses */
        new_node(self, 0);
    collect_often();
}

/* The first cycle has the library allocate what it needs, so that it reuses none of the blocks. */
static void leave_words_in_freed_blocks(tn_thread *t, void *unused) {
    (void)unused;
    new_node(t, 0);
    tn_collect(t, TN_OLD);
    lend_a_local_to_blocks_and_free_them(t);
    clear_dead_stack();
    for (int i = 0; i < 3; i++)
        tn_collect(t, TN_OLD);
}

static void free_in_the_main_arena(void) {
    leave_words_in_freed_blocks(self, NULL);
}

static void collect_and_exit(tn_thread *t, void *unused) {
    leave_words_in_freed_blocks(t, unused);
    _exit(0); /* the end of a thread would reuse some */
}

static void free_in_another_arena(void) {
    spawn(collect_and_exit, NULL);
    join_threads();
}

static void what_a_correct_program_leaves_behind_gets_no_warning(void) {
    void (*const programs[])(void) = {leave_harmless_words_behind, free_in_the_main_arena,
                                      free_in_another_arena};
    size_t count = SANITIZED ? 1 : sizeof programs / sizeof *programs; /* their malloc is not searched */
    for (size_t i = 0; i < count; i++) {
        assert_string_equal(assert_runs(programs[i]).errors, "");
    }
}

static void a_program_that_keeps_the_rules_is_not_aborted(void) {
    assert_string_equal(assert_runs(keep_the_rules).errors, "");
    assert_runs(never_use_stale_pointers);
}

RUN_TESTS(TEST(a_dead_holder_gets_no_warning), TEST(what_a_correct_program_leaves_behind_gets_no_warning),
          TEST(a_program_that_keeps_the_rules_is_not_aborted))
