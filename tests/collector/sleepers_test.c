/* A stack that has not run since it was read is parked: pins stand for it, and no snapshot reads it. */
#include "inspection.h"
#include "support.h"

enum { SLEEPERS = 4, LENGTH = 20, CYCLES_TO_PARK = 2 };

/* Each sleeper has one of each of these roots. */
enum { LISTS = 0, WEAKS = LISTS + SLEEPERS, BOXES = WEAKS + SLEEPERS };

typedef enum on_waking { FORGET_AND_STAY, HAND_OVER_AND_LEAVE } on_waking;

static atomic_uint asleep, woken;
static atomic_bool alarm_rang;
static on_waking plan;

static void block_until(tn_thread *t, atomic_uint *arrivals, const atomic_bool *condition) {
    tn_blocking_begin(t);
    ++*arrivals;
    while (!*condition && !stopping)
        nap();
    tn_blocking_end(t);
}

static APART void sleep_with_a_list(tn_thread *t, size_t number) {
    node *volatile list = tn_exchange(t, &roots[LISTS + number], NULL);
    clear_dead_stack();
    block_until(t, &asleep, &alarm_rang);
    require(is_list(t, list, LENGTH));
    if (plan == HAND_OVER_AND_LEAVE) {
        node *box = new_node(t, 0);
        tn_store(t, &box->other, list);
        tn_store(t, &roots[BOXES + number], box);
    }
}

static void *run_sleeper(void *number) {
    clear_dead_stack();
    tn_thread *t = tn_attach(heap);
    require(t);
    sleep_with_a_list(t, (size_t)number);
    clear_dead_stack(); /* or the list would show through the padding of the next frame */
    if (plan == FORGET_AND_STAY)
        block_until(t, &woken, &stopping);
    tn_detach(t);
    woken += plan == HAND_OVER_AND_LEAVE;
    return NULL;
}

static pthread_t sleepers[SLEEPERS];

/* Verifying would stop the world, and a stop wakes every parked stack. */
static void park_sleepers(on_waking chosen) {
    open_heap("policy=fixed,verify=off");
    plan = chosen;
    asleep = woken = 0;
    alarm_rang = false;
    for (size_t i = 0; i < SLEEPERS; i++) {
        make_list(LISTS + i, LENGTH, SPARSE);
        make_weak(WEAKS + i, LISTS + i);
        assert_int_equal(pthread_create(&sleepers[i], NULL, run_sleeper, (void *)i), 0);
    }
    make_garbage(self, 2 * region_bytes());
    AWAIT(asleep == SLEEPERS);
    for (unsigned i = 0; i < CYCLES_TO_PARK; i++) {
        collect(TN_YOUNG);
        assert_int_equal(stacks_read(heap), 1 + SLEEPERS);
    }
}

static void wake_sleepers(void) {
    alarm_rang = true;
    AWAIT(woken == SLEEPERS);
}

static void join_sleepers(void) {
    stopping = true;
    tn_blocking_begin(self);
    for (size_t i = 0; i < SLEEPERS; i++)
        pthread_join(sleepers[i], NULL);
    tn_blocking_end(self);
    stopping = false;
}

static size_t lists_alive(void) {
    size_t alive = 0;
    for (size_t i = 0; i < SLEEPERS; i++)
        alive += !is_cleared(WEAKS + i);
    return alive;
}

static void assert_lists_kept_unread(void) {
    assert_int_equal(stacks_read(heap), 1);
    assert_int_equal(lists_alive(), SLEEPERS);
    make_garbage(self, 2 * region_bytes());
}

static void a_stack_that_has_not_run_is_not_read_and_still_holds(void) {
    park_sleepers(FORGET_AND_STAY);
    for (unsigned age = 0; age < TN_AGES; age++) {
        collect(TN_YOUNG);
        assert_lists_kept_unread();
    }
    collect(TN_OLD);
    assert_lists_kept_unread();
    hold_old_marking();
    finish_old_marking();
    assert_lists_kept_unread();

    wake_sleepers();
    collect(TN_OLD);
    assert_int_equal(stacks_read(heap), 1 + SLEEPERS);
    assert_int_equal(lists_alive(), 0);
    join_sleepers();
}

/* From the snapshot on, only its pins tell the cycle what the stack held. */
static void a_parked_thread_may_wake_and_leave_in_any_phase(void) {
    for (checkpoint where = AT_MARK_START; where <= AT_RELEASE; where++) {
        park_sleepers(HAND_OVER_AND_LEAVE);
        make_list(ROOTS - 1, 1000, 31); /* so that the cycle evacuates */
        hold_cycle(TN_YOUNG, where);
        wake_sleepers();
        join_sleepers();
        finish_cycle();
        assert_int_equal(lists_alive(), SLEEPERS);
        for (size_t i = 0; i < SLEEPERS; i++) {
            follow_link(LISTS + i, BOXES + i);
            assert_list(LISTS + i, LENGTH);
        }
        assert_heap_is_sound();
    }
}

RUN_TESTS(TEST(a_stack_that_has_not_run_is_not_read_and_still_holds),
          TEST(a_parked_thread_may_wake_and_leave_in_any_phase))
