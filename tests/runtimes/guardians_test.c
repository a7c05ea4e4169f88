#include "phases.h"

#include <stdlib.h>
#include <unistd.h>

enum { GUARDIAN, OBJECT, TAKEN, WEAK, OTHER, SPARE };
enum { LENGTH = 20 };

APART static void make_guardian(size_t index) {
    set_root(index, tn_guardian_new(self));
}

APART static void guard_root(size_t guardian_index, size_t index) {
    assert_true(tn_guard(self, (tn_guardian *)root(guardian_index), root(index)));
}

APART static bool take(size_t guardian_index) {
    set_root(TAKEN, tn_guardian_take(self, (tn_guardian *)root(guardian_index)));
    return root(TAKEN);
}

APART static void count_death_of_object(atomic_int *calls) {
    assert_true(tn_on_reclaim(self, root(OBJECT), count_call, calls));
}

static void guard_a_list(void) {
    make_list(OBJECT, LENGTH, SPARSE);
    guard_root(GUARDIAN, OBJECT);
}

static void begin(void) {
    open_heap("max_heap=16M");
    make_guardian(GUARDIAN);
    guard_a_list();
}

static void an_object_is_saved_whole_once_for_each_guard(void) {
    for (tn_collection kind = TN_YOUNG; kind <= TN_FULL; kind++) {
        begin();
        guard_root(GUARDIAN, OBJECT);
        make_guardian(OTHER);
        guard_root(OTHER, OBJECT);
        collect(kind);
        assert_false(take(GUARDIAN));
        set_root(OBJECT, NULL);
        collect(kind);
        for (int i = 0; i < 3; i++) {
            assert_true(take(i ? GUARDIAN : OTHER));
            assert_list(TAKEN, LENGTH);
            set_root(TAKEN, NULL);
            collect(kind);
        }
        assert_false(take(GUARDIAN) || take(OTHER));
    }
}

static void weak_references_clear_first_and_callbacks_come_last(void) {
    static atomic_int calls;
    begin();
    make_weak(WEAK, OBJECT);
    make_node(SPARE, 1);
    make_ephemeron(OTHER, OBJECT, SPARE);
    count_death_of_object(&calls);
    for (int life = 0; life < 2; life++) {
        set_root(OBJECT, NULL);
        set_root(TAKEN, NULL);
        collect(TN_YOUNG);
        tn_reclaim_wait(self);
        assert_true(is_cleared(WEAK) && is_cleared(OTHER) && take(GUARDIAN));
        assert_int_equal(calls, 0);
        if (!life)
            guard_root(GUARDIAN, TAKEN);
    }
    set_root(TAKEN, NULL);
    collect(TN_OLD);
    tn_reclaim_wait(self);
    assert_int_equal(calls, 1);
}

static void a_saved_object_keeps_its_own_weak_references_sound(void) {
    for (int target_lives = 0; target_lives < 2; target_lives++) {
        begin();
        make_node(SPARE, 1);
        make_list(OTHER, 2, DENSE);
        make_ephemeron(OTHER, SPARE, OTHER);
        link_roots(OBJECT, OTHER);
        for (size_t i = OBJECT; i <= (target_lives ? OTHER : SPARE); i++)
            set_root(i, NULL);
        collect(TN_YOUNG);
        assert_true(take(GUARDIAN));
        follow_link(OTHER, TAKEN);
        assert_int_equal(is_cleared(OTHER), !target_lives);
        set_root(TAKEN, tn_ephemeron_value(self, (tn_weak *)root(OTHER)));
        assert_list(TAKEN, target_lives ? 2 : 0);
    }
}

/* A card's scan meets an old guard once for each of its slots. */
static void an_old_guard_of_a_young_object_disturbs_no_other(void) {
    open_heap("max_heap=16M,policy=fixed,tenuring_age=0");
    make_guardian(GUARDIAN);
    guard_a_list();
    make_bytes(OTHER, region_bytes());
    guard_root(GUARDIAN, OTHER);
    make_garbage(self, 2 * region_bytes());
    collect(TN_YOUNG); /* promotes all but the bytes, since a large leaf stays young for a few cycles */
    set_root(OTHER, NULL);
    collect(TN_YOUNG);
    collect(TN_OLD);
    assert_true(take(GUARDIAN));
    assert_false(take(GUARDIAN));
    set_root(OBJECT, NULL);
    collect(TN_OLD);
    assert_true(take(GUARDIAN));
    assert_list(TAKEN, LENGTH);
}

static void a_dead_guardian_saves_nothing(void) {
    static atomic_int calls;
    begin();
    link_roots(OBJECT, GUARDIAN);
    count_death_of_object(&calls);
    set_root(OBJECT, NULL);
    set_root(GUARDIAN, NULL);
    collect(TN_YOUNG);
    tn_reclaim_wait(self);
    assert_int_equal(calls, 1);
}

static void a_saved_guardian_saves_in_the_same_cycle(void) {
    enum { DEPTH = 5 };
    begin();
    set_root(OBJECT, NULL);
    for (int i = 0; i < DEPTH; i++) {
        copy_root(OTHER, GUARDIAN);
        make_guardian(GUARDIAN);
        guard_root(GUARDIAN, OTHER);
    }
    set_root(OTHER, NULL);
    collect(TN_YOUNG);
    for (int i = 0; i <= DEPTH; i++)
        assert_true(take(i ? TAKEN : GUARDIAN));
    assert_list(TAKEN, LENGTH);
}

static void an_old_object_is_saved_by_old_marking(void) {
    begin();
    collect(TN_FULL);
    set_root(OBJECT, NULL);
    hold_old_marking();
    assert_false(take(GUARDIAN));
    finish_old_marking();
    collect(TN_YOUNG);
    assert_true(take(GUARDIAN));
    assert_list(TAKEN, LENGTH);
}

static void a_young_object_is_saved_for_an_old_guardian(void) {
    open_heap("max_heap=16M,policy=fixed,tenuring_age=0");
    make_guardian(GUARDIAN);
    guard_a_list();
    copy_root(SPARE, OBJECT);
    make_bytes(OBJECT, 64 * KB); /* a large leaf stays young for a few cycles, and its guard does not */
    guard_root(GUARDIAN, OBJECT);
    collect(TN_YOUNG);
    guard_a_list();
    set_root(OBJECT, NULL);
    collect(TN_YOUNG);
    collect(TN_YOUNG);
    assert_true(take(GUARDIAN) && take(GUARDIAN));
    assert_false(take(GUARDIAN));
}

static int guarded, taken;

static void drop_a_list(void) {
    guard_a_list();
    set_root(OBJECT, NULL);
    guarded++;
}

static void take_one(void) {
    if (take(GUARDIAN)) {
        assert_list(TAKEN, LENGTH);
        taken++;
    }
}

static void start_guarding(void) {
    guarded = taken = 0;
    make_guardian(GUARDIAN);
    drop_a_list();
    drop_a_list();
    collect(TN_YOUNG);
    drop_a_list();
}

static void take_and_guard(void) {
    take_one();
    copy_root(SPARE, TAKEN);
    drop_a_list();
}

static void check_taken(void) {
    assert_list(SPARE, LENGTH);
    take_one();
}

static void take_the_rest(void) {
    take_one();
    assert_int_equal(taken, guarded);
}

static void guarding_and_taking_work_in_every_phase(void) {
    run_in_every_phase(&(scenario){"", start_guarding, take_and_guard, check_taken, take_the_rest});
}

enum { EACH = 20000 / SHRINK };
static _Atomic unsigned char times_taken[2 * EACH];

static void take_all(tn_thread *t) {
    for (node *n; (n = tn_guardian_take(t, (tn_guardian *)tn_load(t, &roots[GUARDIAN])));)
        times_taken[tn_load(t, &n->next)->value]++;
}

static void guard_many(tn_thread *t, void *first) {
    for (long i = (long)first; i < (long)first + EACH; i++) {
        node *n = new_node(t, 0);
        tn_store(t, &n->next, new_node(t, i));
        require(tn_guard(t, (tn_guardian *)tn_load(t, &roots[GUARDIAN]), n));
        take_all(t);
    }
}

static void threads_share_a_guardian_while_cycles_run(void) {
    open_heap("max_heap=16M,verify=off,continuous=on,policy=fixed,tenuring_age=1");
    make_guardian(GUARDIAN);
    spawn(guard_many, (void *)0);
    spawn(guard_many, (void *)EACH);
    join_threads();
    collect(TN_OLD);
    take_all(self);
    for (size_t i = 0; i < COUNT(times_taken); i++)
        assert_int_equal(times_taken[i], 1);
    assert_heap_is_sound();
}

static void *guard_in_scope(tn_thread *t, void *unused) {
    (void)t;
    drop_a_list();
    return unused;
}

static void a_guard_outlasts_a_scope_a_fork_and_lack_of_memory(void) {
    need_threads_in_children();
    open_heap("max_heap=16M");
    make_guardian(GUARDIAN);
    tn_scoped(self, guard_in_scope, NULL);
    fault_set_rate(FAULT_METADATA, 1);
    collect(TN_YOUNG);
    fault_reset(1);
    pid_t child = tn_fork(self);
    collect(TN_OLD);
    require(take(GUARDIAN) && is_list(self, root(TAKEN), LENGTH) && !take(GUARDIAN));
    if (!child)
        _exit(0);
    assert_exits_cleanly(child);
}

static void a_snapshot_shows_what_a_guardian_has_saved(void) {
    begin();
    set_root(OBJECT, NULL);
    for (size_t saved = 0; saved < 2; saved++, collect(TN_YOUNG)) {
        json_t *snapshot = take_snapshot();
        assert_int_equal(nodes_named(snapshot, "tn_guard"), 1);
        assert_int_equal(nodes_named(snapshot, "node"), saved * LENGTH);
        json_decref(snapshot);
    }
}

static void guard_with_a_node(void) {
    guard_root(0, 0);
}

static void guard_an_immediate(void) {
    tn_guard(self, tn_guardian_new(self), (void *)43);
}

static void clone_a_guardian(void) {
    tn_clone(self, tn_guardian_new(self), 0);
}

static void misuse_is_named(void) {
    assert_misuse(guard_with_a_node, "tn_guard", "not a tn_guardian");
    assert_misuse(guard_an_immediate, "tn_guard", "not an object of this heap");
    assert_misuse(clone_a_guardian, "tn_clone", "cannot be cloned");
}

RUN_TESTS(TEST_TWICE(an_object_is_saved_whole_once_for_each_guard),
          TEST(weak_references_clear_first_and_callbacks_come_last),
          TEST(a_saved_object_keeps_its_own_weak_references_sound), TEST(a_dead_guardian_saves_nothing),
          TEST(an_old_guard_of_a_young_object_disturbs_no_other),
          TEST(a_saved_guardian_saves_in_the_same_cycle), TEST(an_old_object_is_saved_by_old_marking),
          TEST(a_young_object_is_saved_for_an_old_guardian), TEST(guarding_and_taking_work_in_every_phase),
          TEST(threads_share_a_guardian_while_cycles_run),
          TEST(a_guard_outlasts_a_scope_a_fork_and_lack_of_memory),
          TEST(a_snapshot_shows_what_a_guardian_has_saved), TEST(misuse_is_named))
