/* Races that are a few instructions wide, each forced to go the bad way. The linker sends the library's calls
 * of fault_yield and sched_yield here, so a test can stop a thread at a racy point, and see another wait for
 * it. */
#include "support.h"

enum { CONTESTED, NEIGHBOUR, PINNED };
enum {
    RACY_POINTS_IN_A_LOAD = 4
}; /* before the copy, either side of its CAS, and before the slot is healed */

static _Thread_local unsigned points_until_stop;
static _Thread_local bool is_rival;
static atomic_bool loader_stopped, loader_may_go, rival_waited;
static _Atomic uintptr_t loaded_place;

void stop_if_due(void) __asm__("__wrap_fault_yield");
int yield_to_loader(void) __asm__("__wrap_sched_yield");

void stop_if_due(void) {
    if (!points_until_stop || --points_until_stop)
        return;
    loader_stopped = true;
    while (!loader_may_go)
        nap_awaiting("leave to finish the load");
}

int yield_to_loader(void) {
    if (is_rival)
        loader_may_go = rival_waited = true;
    nap();
    return 0;
}

static void load_with_a_stop(tn_thread *t, void *point) {
    points_until_stop = (unsigned)(uintptr_t)point;
    loaded_place = ~(uintptr_t)tn_load(t, &roots[CONTESTED]);
    require(loader_stopped);
}

/* Two young nodes, alone in a region that the next cycle evacuates. */
static void make_neighbours(void) {
    make_node(CONTESTED, 1);
    make_node(NEIGHBOUR, 0);
    make_garbage(self, 2 * region_bytes());
}

static void stop_a_loader_at(uintptr_t point) {
    loader_stopped = loader_may_go = false;
    loaded_place = 0;
    make_neighbours();
    hold_cycle(TN_YOUNG, AT_EVACUATE);
    spawn(load_with_a_stop, (void *)point);
    AWAIT(loader_stopped);
}

static void finish_load_and_cycle(void) {
    loader_may_go = true;
    AWAIT(loaded_place);
    finish_cycle();
}

/* If it went on with the original at once, the loader's copy could still win, and the write would be lost. */
static void a_failed_copier_waits_for_copies_under_way(void) {
    for (uintptr_t point = 1; point <= RACY_POINTS_IN_A_LOAD; point++) {
        open_heap("policy=fixed,tenuring_age=0");
        stop_a_loader_at(point);
        fault_set_rate(FAULT_COPY, 1);
        is_rival = true;
        root(CONTESTED)->value = 2;
        is_rival = false;
        finish_load_and_cycle();
        assert_int_equal(value_of(CONTESTED), 2);
        assert_int_equal(place_of(CONTESTED), loaded_place);
    }
    assert_true(rival_waited);
}

static void a_slow_loader_takes_the_winning_copy_and_undoes_no_store(void) {
    for (uintptr_t point = 1; point <= RACY_POINTS_IN_A_LOAD; point++) {
        open_heap("policy=fixed");
        stop_a_loader_at(point);
        uintptr_t winner = place_of(CONTESTED);
        set_root(CONTESTED, root(NEIGHBOUR));
        finish_load_and_cycle();
        assert_int_equal(loaded_place, winner);
        assert_int_equal(place_of(CONTESTED), place_of(NEIGHBOUR));
    }
}

/* Pins so many regions that the collector offers their free space. */
static void make_old_runs(void) {
    for (size_t held = 0; held < stat_of("heap.max") * 2 / 3; held += region_bytes()) {
        make_node(PINNED, 0);
        pin_root(PINNED);
        make_garbage(self, region_bytes());
    }
    collect(TN_FULL);
}

/* A copy in a free run is below TAMS. Were it marked only after its CAS, the store barrier could queue it
 * too. */
static void a_copy_promoted_during_old_marking_is_counted_once(void) {
    for (uintptr_t point = 1; point <= RACY_POINTS_IN_A_LOAD; point++) {
        open_heap("max_heap=4M,policy=fixed,tenuring_age=0");
        make_old_runs();
        hold_old_marking();
        uint64_t runs_used = rare_count(RARE_OLD_RUNS);
        stop_a_loader_at(point);
        set_root(CONTESTED, root(CONTESTED));
        finish_load_and_cycle();
        assert_true(rare_count(RARE_OLD_RUNS) > runs_used);
        finish_old_marking();
        assert_heap_is_sound();
    }
}

static atomic_bool pinner_ready, pinned;

static void pin_once_the_barrier_is_off(tn_thread *t, void *unused) {
    (void)unused;
    pinner_ready = true;
    for (; head_of(t)->barriers.forwarding; tn_poll(t))
        nap_awaiting("the load barrier to go off");
    require(tn_pin(t, tn_load(t, &roots[NEIGHBOUR])));
    pinned = true;
}

/* The pin comes between the two halves of a load, in a thread whose barrier is still on. */
static void a_pin_where_a_copy_failed_does_not_end_forwarding(void) {
    open_heap("policy=fixed,tenuring_age=0,gc_threads=1,verify=off");
    make_neighbours();
    fault_set_nth(FAULT_COPY, 2);
    hold_cycle(TN_YOUNG, AT_UPDATE);
    spawn(pin_once_the_barrier_is_off, NULL);
    AWAIT(pinner_ready);

    void *original = __atomic_load_n((tn_slot_ *)&roots[CONTESTED], __ATOMIC_ACQUIRE);
    fault_release(AT_UPDATE);
    while (!pinned)
        nap_awaiting("the pin");
    void *loaded = tn_load_slow_(self, &roots[CONTESTED], original);
    finish_cycle();

    assert_true((~place_of(NEIGHBOUR) ^ (uintptr_t)original) < region_bytes());
    assert_ptr_not_equal(root(CONTESTED), original);
    assert_ptr_equal(root(CONTESTED), loaded);
    assert_heap_is_sound();
}

RUN_TESTS(TEST(a_failed_copier_waits_for_copies_under_way),
          TEST(a_slow_loader_takes_the_winning_copy_and_undoes_no_store),
          TEST(a_copy_promoted_during_old_marking_is_counted_once),
          TEST(a_pin_where_a_copy_failed_does_not_end_forwarding))
