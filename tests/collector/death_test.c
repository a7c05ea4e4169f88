/* Weak references and tn_on_reclaim. */
#include "support.h"

enum { TARGET, WEAK, KEEPER };

static atomic_int calls;

static void a_weak_reference_follows_its_target_until_it_dies(void) {
    for (tn_collection kind = TN_YOUNG; kind <= TN_FULL; kind++) {
        open_heap("policy=fixed,tenuring_age=15");
        make_list(TARGET, 1000, SPARSE);
        make_weak(WEAK, TARGET);
        collect(kind);
        collect(kind);
        assert_true(weak_leads_to(WEAK, TARGET));
        set_root(TARGET, NULL);
        collect(kind);
        assert_true(is_cleared(WEAK));
    }
    make_weak(WEAK, TARGET);
    assert_true(is_cleared(WEAK));
}

/* A large object without slots stays young for a few cycles, whatever the threshold. */
static void make_pair(bool old_weak, bool old_target) {
    open_heap("policy=fixed,tenuring_age=%d", old_weak && !old_target ? 0 : 15);
    if (old_weak && !old_target)
        make_bytes(TARGET, region_bytes());
    else
        make_node(TARGET, 5);
    if (old_target)
        collect(TN_FULL);
    make_weak(WEAK, TARGET);
    if (old_weak)
        collect(old_target ? TN_FULL : TN_YOUNG);
}

static void pitfall_weak_references_across_generations(void) {
    for (int pairing = 0; pairing < 8; pairing++) {
        bool old_target = pairing & 2;
        make_pair(pairing & 1, old_target);
        collect(TN_YOUNG);
        assert_true(weak_leads_to(WEAK, TARGET));
        set_root(TARGET, NULL);
        collect(TN_YOUNG);
        assert_int_equal(is_cleared(WEAK), !old_target);
        if (pairing & 4) {
            collect(TN_OLD);
        } else {
            /* Old marking takes whatever the young generation points at for a root, weakly or not. */
            for (int age = 0; age < TN_AGES; age++)
                collect(TN_YOUNG);
            hold_old_marking();
            finish_old_marking();
        }
        assert_true(is_cleared(WEAK));
        collect(TN_YOUNG);
    }
}

static APART void keep_weak_target(void) {
    node *keeper = new_node(self, 0);
    tn_store(self, &keeper->other, tn_weak_get(self, (tn_weak *)root(WEAK)));
    set_root(KEEPER, keeper);
}

static void assert_target_was_kept(void) {
    follow_link(TARGET, KEEPER);
    assert_false(is_cleared(WEAK));
    assert_true(weak_leads_to(WEAK, TARGET));
    assert_heap_is_sound();
}

static void pitfall_weak_target_read_during_marking_survives(void) {
    for (int pairing = 0; pairing < 4; pairing++)
        for (tn_collection kind = TN_YOUNG; kind <= TN_OLD; kind++) {
            make_pair(pairing & 1, pairing & 2);
            set_root(TARGET, NULL);
            hold_cycle(kind, AT_MARK);
            keep_weak_target();
            finish_cycle();
            assert_target_was_kept();
        }
    for (int old_weak = 0; old_weak <= 1; old_weak++) {
        make_pair(old_weak, /*old_target=*/true);
        set_root(TARGET, NULL);
        hold_old_marking();
        keep_weak_target();
        collect(TN_YOUNG);
        finish_old_marking();
        assert_target_was_kept();
    }
}

static void a_dead_target_reads_as_null_before_it_is_cleared(void) {
    for (int pairing = 0; pairing < 4; pairing++) {
        make_pair(pairing & 1, pairing & 2);
        set_root(TARGET, NULL);
        hold_cycle(TN_OLD, AT_MARK_END);
        assert_true(is_cleared(WEAK));
        finish_cycle();
        assert_true(is_cleared(WEAK));
    }
}

static void a_weak_reference_made_in_any_phase_works(void) {
    for (checkpoint where = AT_MARK_START; where <= AT_RELEASE; where++) {
        open_heap("policy=fixed,tenuring_age=0");
        make_list(TARGET, 600, SPARSE);
        make_list(KEEPER, 600, SPARSE);
        hold_cycle(TN_YOUNG, where);
        make_weak(WEAK, TARGET);
        finish_cycle();
        assert_true(weak_leads_to(WEAK, TARGET));
        set_root(TARGET, NULL);
        collect(TN_OLD);
        assert_true(is_cleared(WEAK));
    }
}

static pthread_t test_thread;

static void count_call_elsewhere(void *counter) {
    require(!pthread_equal(pthread_self(), test_thread));
    count_call(counter);
}

static APART void on_reclaim_of_root(size_t index, atomic_int *counter) {
    test_thread = pthread_self();
    assert_true(tn_on_reclaim(self, root(index), count_call_elsewhere, counter));
}

static void each_callback_runs_once_after_its_object_dies(void) {
    static atomic_int early_deaths;
    for (tn_collection kind = TN_YOUNG; kind <= TN_FULL; kind++) {
        open_heap("policy=fixed,tenuring_age=15");
        calls = early_deaths = 0;
        make_list(TARGET, 1000, SPARSE);
        on_reclaim_of_root(TARGET, &calls);
        on_reclaim_of_root(TARGET, &calls);
        for (int round = 1; round <= 3; round++) {
            make_node(KEEPER, 0);
            on_reclaim_of_root(KEEPER, &early_deaths);
            set_root(KEEPER, NULL);
            collect(kind);
            AWAIT(early_deaths == round);
        }
        assert_int_equal(calls, 0);
        set_root(TARGET, NULL);
        collect(kind);
        AWAIT(calls >= 2);
        collect(TN_FULL);
        close_heap();
        assert_int_equal(calls, 2);
    }
}

static void old_marking_finds_the_deaths_of_promoted_objects(void) {
    open_heap("policy=fixed,tenuring_age=0");
    calls = 0;
    make_list(TARGET, 1000, SPARSE);
    on_reclaim_of_root(TARGET, &calls);
    make_garbage(self, region_bytes());
    collect(TN_YOUNG);
    set_root(TARGET, NULL);
    collect(TN_YOUNG);
    assert_int_equal(calls, 0);
    hold_old_marking();
    finish_old_marking();
    AWAIT(calls == 1);
}

static void destruction_runs_the_callbacks_still_outstanding(void) {
    open_heap("gc_threads=1");
    calls = 0;
    for (int i = 0; i < 5000; i++) {
        make_node(i % 2, 0);
        assert_true(tn_on_reclaim(self, root(i % 2), count_call, &calls));
        if (i == 2000)
            collect(TN_FULL);
    }
    close_heap();
    assert_int_equal(calls, 5000);
}

static APART void register_for_new_node(void (*callback)(void *)) {
    calls = 0;
    make_node(TARGET, 0);
    assert_true(tn_on_reclaim(self, root(TARGET), callback, &calls));
    set_root(TARGET, NULL);
}

static void attach_and_outgrow_the_heap(void *counter) {
    tn_thread *t = tn_attach(heap);
    require(t);
    make_garbage(t, 2 * stat_of("heap.max"));
    tn_collect(t, TN_YOUNG);
    tn_detach(t);
    count_call(counter);
}

static void a_callback_may_attach_and_allocate_even_during_destruction(void) {
    open_heap("max_heap=2M,verify=off");
    register_for_new_node(attach_and_outgrow_the_heap);
    close_heap();
    assert_int_equal(calls, 1);
}

static atomic_int accepted;

static bool register_another(tn_thread *t, void (*callback)(void *)) {
    bool registered = tn_on_reclaim(t, new_node(t, 0), callback, &calls);
    accepted += registered;
    return registered;
}

static void register_a_successor(void *counter) {
    tn_thread *t = tn_attach(heap);
    require(t);
    register_another(t, register_a_successor);
    tn_detach(t);
    count_call(counter);
}

static void a_callback_registered_during_destruction_runs_or_is_refused(void) {
    open_heap("gc_threads=1");
    accepted = 0;
    register_for_new_node(register_a_successor);
    close_heap();
    assert_int_equal(calls, 1 + accepted);
}

/* A refusal is the sign that destruction has begun. */
static void stay_attached_until_refused(void *counter) {
    tn_thread *t = tn_attach(heap);
    require(t);
    UNTIL (!register_another(t, count_call))
        nap();
    tn_detach(t);
    count_call(counter);
}

static void destruction_waits_for_a_callback_that_is_attached(void) {
    open_heap("gc_threads=1");
    accepted = 0;
    register_for_new_node(stay_attached_until_refused);
    collect(TN_YOUNG);
    AWAIT(accepted);
    close_heap();
    assert_int_equal(calls, 1 + accepted);
}

static void wait_for_permission(void *permission) {
    calls++;
    while (!*(atomic_bool *)permission)
        nap();
}

static APART void register_for_dead_node(void (*fn)(void *), void *data) {
    assert_true(tn_on_reclaim(self, new_node(self, 0), fn, data));
}

static void a_slow_callback_does_not_hold_up_cycles(void) {
    static atomic_bool permission;
    open_heap("gc_threads=1");
    calls = 0;
    register_for_dead_node(wait_for_permission, &permission);
    collect(TN_YOUNG);
    AWAIT(calls == 1);
    uint64_t before = cycles_run();
    collect(TN_YOUNG);
    collect(TN_FULL);
    permission = true;
    assert_int_equal(cycles_run(), before + 2);
}

RUN_TESTS(TEST(a_weak_reference_follows_its_target_until_it_dies),
          TEST(pitfall_weak_references_across_generations),
          TEST(pitfall_weak_target_read_during_marking_survives),
          TEST(a_dead_target_reads_as_null_before_it_is_cleared),
          TEST(a_weak_reference_made_in_any_phase_works), TEST(each_callback_runs_once_after_its_object_dies),
          TEST(old_marking_finds_the_deaths_of_promoted_objects),
          TEST(destruction_runs_the_callbacks_still_outstanding),
          TEST(a_callback_may_attach_and_allocate_even_during_destruction),
          TEST(a_callback_registered_during_destruction_runs_or_is_refused),
          TEST(destruction_waits_for_a_callback_that_is_attached),
          TEST(a_slow_callback_does_not_hold_up_cycles))
