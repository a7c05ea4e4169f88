/* A thread that does not answer delays the cycle, and nobody else. The linker sends each of the library's
 * ways to sleep through here, to be counted. The kernel's count would include page faults and contended
 * locks. */
#include "base/system.h"
#include "laggard.h"

enum { LIST, LENGTH = 200, GARBAGE = 1 << 20 };

static _Thread_local unsigned sleeps;

__typeof__(thread_sleep) real_sleep __asm__("__real_thread_sleep"), counted_sleep
    __asm__("__wrap_thread_sleep");
__typeof__(futex_wait) real_futex __asm__("__real_futex_wait"), counted_futex __asm__("__wrap_futex_wait");
__typeof__(condition_wait) real_wait __asm__("__real_condition_wait"), counted_wait
    __asm__("__wrap_condition_wait");

void counted_sleep(uint64_t ns) {
    sleeps++;
    real_sleep(ns);
}

void counted_futex(_Atomic uint32_t *word, uint32_t expected, uint64_t deadline) {
    sleeps++;
    real_futex(word, expected, deadline);
}

bool counted_wait(pthread_cond_t *condition, pthread_mutex_t *mutex, uint64_t deadline) {
    sleeps++;
    return real_wait(condition, mutex, deadline);
}

/* Loads every link of the list, and replaces every other node. */
static APART void work(tn_thread *t) {
    for (node *at = tn_load(t, &roots[LIST]), *next; at && (next = tn_load(t, &at->next));) {
        node *fresh = new_node(t, next->value);
        tn_store(t, &fresh->next, tn_load(t, &next->next));
        tn_store(t, &at->next, fresh);
        at = tn_load(t, &fresh->next);
    }
    make_garbage(t, GARBAGE);
}

static void *visit(void *unused) {
    tn_thread *t = tn_attach(heap);
    require(t);
    work(t);
    tn_detach(t);
    require(sleeps == 0);
    return unused;
}

/* The heap has grown before, so the library has no thread left to start. */
static void open_with_a_list(void) {
    open_heap("max_heap=64M,min_heap=4M,policy=fixed,verify=off,preempt=off");
    make_garbage(self, 8 * MB);
    collect(TN_OLD);
    make_list(LIST, LENGTH, SPARSE);
}

typedef struct handshakes {
    unsigned marking, moving, others; /* by the barriers that they leave on */
} handshakes;

/* The laggard keeps each handshake open while this thread works, and another attaches, works and leaves. */
static handshakes work_through_each_handshake(const char *counter, uint64_t until) {
    handshakes met = {0};
    UNTIL (stat_of(counter) >= until) {
        tn_poll(self);
        if (!laggard_is_asked()) {
            nap_awaiting("a handshake");
            continue;
        }
        sleeps = 0;
        work(self);
        run_unattached(visit);
        assert_int_equal(sleeps, 0);
        assert_true(laggard_is_asked());
        const struct tn_barriers_ *on = &head_of(self)->barriers;
        ++*(on->forwarding ? &met.moving : on->traced ? &met.marking : &met.others);
        laggard_answer();
    }
    laggard_dismiss();
    join_threads();
    assert_list(LIST, LENGTH);
    assert_int_equal(stat_of("pause.count") + stat_of("pause.abandoned"), 0);
    return met;
}

static void work_through_a_cycle(tn_collection kind, const char *counter) {
    open_with_a_list();
    hold_cycle(kind, AT_MARK_START);
    uint64_t until = stat_of(counter) + 1;
    laggard_start();
    fault_release(AT_MARK_START);
    handshakes met = work_through_each_handshake(counter, until);
    assert_true(met.marking >= 3 && met.moving >= 2 && met.others >= 2);
}

static void nobody_sleeps_for_a_late_thread_in_a_young_cycle(void) {
    work_through_a_cycle(TN_YOUNG, "cycles.young");
}

static void nobody_sleeps_for_a_late_thread_in_a_global_cycle(void) {
    work_through_a_cycle(TN_OLD, "cycles.old");
}

static void nobody_sleeps_for_a_late_thread_in_old_marking(void) {
    open_with_a_list();
    hold_old_marking();
    uint64_t until = stat_of("cycles.old") + 1;
    laggard_start();
    fault_release(AT_OLD_MARK);
    handshakes met = work_through_each_handshake("cycles.old", until);
    assert_true(met.marking >= 1 && met.others >= 1);
}

static _Atomic unsigned looks_while_starved;
static atomic_bool seems_starved;

__typeof__(thread_activity_of) real_activity __asm__("__real_thread_activity_of"), feigned_activity
    __asm__("__wrap_thread_activity_of");

thread_activity feigned_activity(pid_t tid) {
    if (!seems_starved)
        return real_activity(tid);
    looks_while_starved++;
    return (thread_activity){.is_runnable = true};
}

static void a_thread_that_only_lacks_a_processor_is_not_blamed(void) {
    open_with_a_list();
    seems_starved = true;
    laggard_start();
    start_collection(TN_YOUNG);
    AWAIT(looks_while_starved >= 3);
    assert_int_equal(stat_of("collector.waiting_ns"), 0);
    seems_starved = false;
    AWAIT(stat_of("collector.waiting_ns") > 0);
    laggard_dismiss();
    join_threads();
    assert_int_equal(stat_of("collector.waiting_ns"), 0);
}

RUN_TESTS(TEST(a_thread_that_only_lacks_a_processor_is_not_blamed),
          TEST(nobody_sleeps_for_a_late_thread_in_a_young_cycle),
          TEST(nobody_sleeps_for_a_late_thread_in_a_global_cycle),
          TEST(nobody_sleeps_for_a_late_thread_in_old_marking))
