/* Threads cross into marking, and into moving, one at a time. Each test forces an order of events that some
 * barrier or handshake exists for. */
#include "after_cut.h"
#include "laggard.h"
#include "tests/runtimes/coroutine.h"

#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { LIST, WEAK, BOX, NEIGHBOUR, LENGTH = 20 };

/* A local of the test thread's, which it can forget for certain. */
static node *held;
static void *const past_held = &held + 1;

/* A macro, since a function's own frame would lie on the dead words that it is to clear. */
#define forget() (held = NULL, clear_dead_stack())

/* The list is young, and sparse enough to be moved. */
static void open_with_a_list(const char *options) {
    open_heap("policy=fixed,%s", options);
    held = NULL;
    assert_true(tn_locals_add(self, &held, &past_held));
    make_list(LIST, LENGTH, SPARSE);
    make_weak(WEAK, LIST);
    make_garbage(self, 2 * region_bytes());
}

static APART void take_from_root(void) {
    held = root(LIST);
    set_root(LIST, NULL);
}

static APART void look_at_target(void) {
    held = tn_weak_get(self, (tn_weak *)root(WEAK));
    assert_non_null(held);
}

static APART void assert_list_survived(void) {
    look_at_target();
    assert_true(is_list(self, held, LENGTH));
    assert_heap_is_sound();
}

/* In a region that is newer than the marking's, so that after the snapshot nothing scans it. */
static APART void make_box(tn_thread *t) {
    make_garbage(t, 2 * region_bytes());
    tn_store(t, &roots[BOX], new_node(t, 0));
}

/* The ways in which a thread can put what it holds out of its stack, and what becomes of that afterwards. */
static coroutine *keeper;

static APART void hide_by_store(void) {
    tn_store(self, &root(BOX)->other, held);
}

static APART void hide_over_a_marked_object(void) {
    link_roots(BOX, WEAK);
    hide_by_store();
}

static APART void hide_by_copy(void) {
    tn_copy_refs(self, &root(BOX)->other, &held, 1);
}

static APART void hide_by_cas(void) {
    assert_true(tn_cas(self, &root(BOX)->other, NULL, held));
}

static APART void hide_by_exchange(void) {
    assert_null(tn_exchange(self, &root(BOX)->other, held));
}

static APART void hide_by_pin(void) {
    assert_true(tn_pin(self, held));
}

static void keep_on_fiber(tn_thread *t, coroutine *me) {
    node *volatile kept = held;
    t = suspend(t, me);
    require(is_list(t, kept, LENGTH));
}

static APART void hide_on_fiber(void) {
    resume(self, keeper = coroutine_new(self, keep_on_fiber, 0));
}

static void finish_fiber(void) {
    if (!keeper)
        return;
    resume(self, keeper);
    coroutine_free(self, keeper);
    keeper = NULL;
}

static void (*const hiding_places[])(void) = {hide_by_store, hide_over_a_marked_object, hide_by_copy,
                                              hide_by_cas,   hide_by_exchange,          hide_by_pin,
                                              hide_on_fiber};

static void hide_and_finish(size_t place) {
    hiding_places[place]();
    forget();
    finish_cycle();
    assert_list_survived();
    finish_fiber();
}

static void a_thread_hides_nothing_before_its_stack_is_read(void) {
    for (size_t place = 0; place < COUNT(hiding_places); place++) {
        open_with_a_list("");
        take_from_root();
        hold_cycle(TN_YOUNG, AT_SNAPSHOT);
        make_box(self);
        hide_and_finish(place);
    }
}

/* Were the laggard's box born marked, the test thread could fill it with no barrier. */
static void nothing_is_born_marked_while_a_thread_has_no_barrier(void) {
    open_with_a_list("");
    take_from_root();
    hold_cycle(TN_YOUNG, AT_MARK_START);
    laggard_start();
    fault_release(AT_MARK_START);
    laggard_answer();
    laggard_do(make_box);
    hide_by_store();
    forget();
    laggard_dismiss();
    finish_cycle();
    assert_list_survived();
}

/* The laggard is stopped in the middle of an errand. */
static atomic_bool has_stopped, may_go_on;

static void stop_here(void) {
    has_stopped = true;
    while (!may_go_on)
        nap();
}

static void stop_laggard_in(void (*errand)(tn_thread *)) {
    has_stopped = may_go_on = false;
    laggard_begin(errand);
    while (!has_stopped)
        nap_awaiting("the laggard to stop");
}

static void let_laggard_go_on(void) {
    may_go_on = true;
    laggard_await();
    laggard_dismiss();
}

/* A root on a page of its own, so that a store to it can be stopped just as it writes. */
static node_ref *contested;

static void stop_at_fault(int signal) {
    (void)signal;
    stop_here();
}

static void clear_contested(tn_thread *t) {
    tn_store(t, contested, NULL);
}

static APART void put_in_contested(void) {
    tn_store(self, contested, held);
    held = NULL;
}

static APART void take_from_contested(void) {
    held = tn_load(self, contested);
}

/* The store overwrites a value that came after it began, from a thread that had no barrier yet. */
static void a_store_that_straddles_the_snapshot_marks_what_it_overwrites(void) {
    if (UNDER_TSAN) /* which holds a lock of the slot's while it writes */
        skip();
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    open_with_a_list("verify=off");
    contested = mmap(NULL, page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    assert_true(contested != MAP_FAILED && tn_root_add(self, contested, 1));
    take_from_root();
    hold_cycle(TN_YOUNG, AT_MARK_START);
    laggard_start();
    fault_release(AT_MARK_START);
    laggard_answer();

    assert_int_equal(mprotect(contested, page, PROT_READ), 0);
    struct sigaction before;
    sigaction(SIGSEGV, &(struct sigaction){.sa_handler = stop_at_fault}, &before);
    stop_laggard_in(clear_contested);
    sigaction(SIGSEGV, &before, NULL);
    assert_int_equal(mprotect(contested, page, PROT_READ | PROT_WRITE), 0);
    put_in_contested();
    answer_handshake(); /* the barrier */
    answer_handshake(); /* the stack */
    take_from_contested();
    let_laggard_go_on();

    finish_cycle();
    assert_list_survived();
    tn_root_remove(self, contested);
    munmap(contested, page);
}

static void allocate_with_a_stop(tn_thread *t) {
    after_next_cut = stop_here;
    tn_store(t, &roots[BOX], new_node(t, 1));
    make_garbage(t, 4 * NODE_BYTES);
}

/* In eden the marks become the live bitmap, so in a black run every word would pass for an object. */
static void eden_that_was_cut_before_the_snapshot_is_not_black(void) {
    open_with_a_list("");
    hold_cycle(TN_YOUNG, AT_MARK_START);
    laggard_start();
    fault_release(AT_MARK_START);
    laggard_answer();
    stop_laggard_in(allocate_with_a_stop);
    answer_handshake();
    run_until_asked(self);
    let_laggard_go_on();
    finish_cycle();
    assert_int_equal(value_of(BOX), 1);
    assert_list_survived();
}

static void *store_within_scope(tn_thread *t, void *unused) {
    node *first = new_node(t, 1), *second = new_node(t, 2);
    hold_cycle(TN_YOUNG, AT_SNAPSHOT);
    tn_store(t, &first->next, second);
    return unused;
}

/* The store has marked an object of the scope's, and queued it to be scanned. */
static void a_scope_takes_nothing_back_once_the_barrier_is_on(void) {
    open_with_a_list("scope_adapt=off");
    tn_scoped(self, store_within_scope, NULL);
    assert_int_equal(stat_of("bytes.scope_reclaimed"), 0);
    finish_cycle();
    assert_list_survived();
}

/* It is never in a root, since clearing that would mark it. */
static APART void make_held_list(void) {
    held = NULL;
    for (long value = 0; value < LENGTH; value++) {
        node *fresh = new_node(self, value);
        tn_store(self, &fresh->next, held);
        held = fresh;
    }
    set_root(WEAK, tn_weak_new(self, held));
}

static void the_snapshot_reads_each_stack(void) {
    open_with_a_list("");
    take_from_root();
    collect(TN_YOUNG);
    assert_list_survived();
}

/* The thread comes to the snapshot with room in its buffer, which is in a region that is traced. */
static void what_is_allocated_just_after_the_snapshot_survives(void) {
    open_with_a_list("");
    hold_cycle(TN_YOUNG, AT_MARK);
    make_held_list();
    finish_cycle();
    assert_list_survived();
}

static APART bool is_held_beside(size_t index) {
    return ((uintptr_t)held ^ (uintptr_t)root(index)) < region_bytes();
}

/* The run's region is being traced, but the only way to the list is a stack that has been read. */
static void what_is_allocated_in_a_free_run_during_marking_survives(void) {
    open_with_a_list("");
    set_root(LIST, NULL);
    make_node(NEIGHBOUR, 0);
    pin_root(NEIGHBOUR);
    make_garbage(self, 2 * region_bytes());
    collect(TN_YOUNG);
    hold_cycle(TN_YOUNG, AT_MARK);
    for (size_t lists = 0; !is_held_beside(NEIGHBOUR); lists++) {
        assert_true(lists < 1000);
        make_held_list();
    }
    finish_cycle();
    assert_list_survived();
}

static APART void move_root_to_box(tn_thread *t) {
    make_box(t);
    node *box = tn_load(t, &roots[BOX]);
    tn_store(t, &box->other, tn_load(t, &roots[LIST]));
    tn_store(t, &roots[LIST], NULL);
}

static void a_thread_that_comes_and_goes_during_marking_has_the_barrier(void) {
    open_with_a_list("");
    hold_cycle(TN_YOUNG, AT_MARK);
    laggard_start();
    laggard_do(move_root_to_box);
    laggard_dismiss();
    finish_cycle();
    assert_list_survived();
}

/* Weak targets. */

static void look_during_a_cycle(tn_collection kind) {
    open_with_a_list("");
    set_root(LIST, NULL);
    hold_cycle(kind, AT_MARK);
    look_at_target();
}

static void look_during_old_marking(void) {
    open_with_a_list("");
    collect(TN_FULL);
    set_root(LIST, NULL);
    hold_old_marking();
    look_at_target();
}

static void a_weak_target_that_is_only_looked_at_dies(void) {
    for (tn_collection kind = TN_YOUNG; kind <= TN_OLD; kind++) {
        look_during_a_cycle(kind);
        forget();
        finish_cycle();
        assert_true(is_cleared(WEAK));
    }
    look_during_old_marking();
    forget();
    finish_old_marking();
    assert_true(is_cleared(WEAK));
}

static void a_weak_target_that_is_kept_lives(void) {
    for (tn_collection kind = TN_YOUNG; kind <= TN_OLD; kind++) {
        look_during_a_cycle(kind);
        finish_cycle();
        assert_list_survived();
    }
    look_during_old_marking();
    finish_old_marking();
    assert_list_survived();
}

/* The roots and pins have all been traced by the time that the first round is asked for. */
static void a_weak_target_that_is_put_anywhere_lives(void) {
    for (size_t place = 0; place < COUNT(hiding_places); place++) {
        look_during_a_cycle(TN_YOUNG);
        make_box(self);
        fault_release(AT_MARK);
        run_until_asked(self);
        hide_and_finish(place);
    }
}

/* Moving. */

static APART void load_list(void) {
    held = root(LIST);
}

static APART void assert_held_stayed(void) {
    assert_true(stat_of("bytes.copied") > 0);
    assert_ptr_equal(held, root(LIST));
    assert_list_survived();
}

static void write_after_a_stop(tn_thread *t) {
    node *head = tn_load(t, &roots[LIST]);
    stop_here();
    head->value = -2;
}

static void nothing_is_copied_while_a_thread_has_no_load_barrier(void) {
    open_with_a_list("");
    hold_cycle(TN_YOUNG, AT_EVACUATE_START);
    laggard_start();
    stop_laggard_in(write_after_a_stop);
    fault_release(AT_EVACUATE_START);
    answer_handshake();
    load_list();
    let_laggard_go_on();
    finish_cycle();
    assert_int_equal(value_of(LIST), -2);
    assert_int_equal(held->value, -2);
}

/* The first is held by the handshake, and the second by the barrier. */
static void what_is_loaded_before_copying_begins_stays(void) {
    for (checkpoint where = AT_EVACUATE_START; where <= AT_HOLD; where++) {
        open_with_a_list("");
        hold_cycle(TN_YOUNG, where);
        load_list();
        finish_cycle();
        assert_held_stayed();
    }
}

/* The collector has been through the suspended fibers already, and through the pins. */
static void what_is_put_anywhere_before_the_load_barrier_is_held_or_updated(void) {
    for (size_t place = 0; place < COUNT(hiding_places); place++) {
        open_with_a_list("");
        hold_cycle(TN_YOUNG, AT_EVACUATE_START);
        make_box(self);
        load_list();
        uintptr_t before = place_of(LIST);
        hide_and_finish(place);
        if (hiding_places[place] == hide_by_pin || hiding_places[place] == hide_on_fiber) {
            assert_int_equal(place_of(LIST), before);
        } else {
            follow_link(BOX, BOX);
            assert_int_equal(place_of(BOX), place_of(LIST));
        }
    }
}

/* A region with so many locals in it is left out of the set, and so offers its free runs during the cycle. */
static APART void crowd_a_region(void) {
    static node *crowd[1024];
    static void *const past_crowd = crowd + COUNT(crowd);
    assert_true(tn_locals_add(self, memset(crowd, 0, sizeof crowd), &past_crowd));
    for (size_t i = 0; i < COUNT(crowd); i++)
        crowd[i] = new_node(self, 0);
    set_root(NEIGHBOUR, crowd[COUNT(crowd) / 2]);
    make_garbage(self, 2 * region_bytes());
}

static APART void make_box_beside(size_t index) {
    for (size_t bytes = 0; !is_held_beside(index); bytes += NODE_BYTES) {
        assert_true(bytes < 8 * region_bytes());
        held = new_node(self, 0);
    }
    set_root(BOX, held);
}

/* Updating finds an object in a free run only once its buffer has been retired. */
static void what_is_stored_in_a_free_run_before_the_load_barrier_is_updated(void) {
    open_with_a_list("");
    crowd_a_region();
    hold_cycle(TN_YOUNG, AT_EVACUATE_START);
    uintptr_t before = place_of(LIST);
    make_box_beside(NEIGHBOUR);
    link_roots(BOX, LIST);
    forget();
    finish_cycle();
    assert_int_not_equal(place_of(LIST), before);
    follow_link(BOX, BOX);
    assert_int_equal(place_of(BOX), place_of(LIST));
}

RUN_TESTS(TEST(the_snapshot_reads_each_stack), TEST_TWICE(what_is_allocated_just_after_the_snapshot_survives),
          TEST_TWICE(a_thread_hides_nothing_before_its_stack_is_read),
          TEST_TWICE(nothing_is_born_marked_while_a_thread_has_no_barrier),
          TEST(a_store_that_straddles_the_snapshot_marks_what_it_overwrites),
          TEST(eden_that_was_cut_before_the_snapshot_is_not_black),
          TEST_TWICE(a_scope_takes_nothing_back_once_the_barrier_is_on),
          TEST_TWICE(what_is_allocated_in_a_free_run_during_marking_survives),
          TEST_TWICE(a_thread_that_comes_and_goes_during_marking_has_the_barrier),
          TEST_TWICE(a_weak_target_that_is_only_looked_at_dies), TEST_TWICE(a_weak_target_that_is_kept_lives),
          TEST_TWICE(a_weak_target_that_is_put_anywhere_lives),
          TEST_TWICE(nothing_is_copied_while_a_thread_has_no_load_barrier),
          TEST_TWICE(what_is_loaded_before_copying_begins_stays),
          TEST_TWICE(what_is_put_anywhere_before_the_load_barrier_is_held_or_updated),
          TEST_TWICE(what_is_stored_in_a_free_run_before_the_load_barrier_is_updated))
