/* The option `preempt`, and what the statistics say of a thread that sleeps without announcing it. */
#include "inspection.h"
#include "process.h"
#include "support.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <ucontext.h>
#include <unistd.h>

#define SECOND UINT64_C(1000000000)

enum { LENGTH = 1000 };

static pthread_mutex_t library_lock = PTHREAD_MUTEX_INITIALIZER;
static int pipe_ends[2];
static atomic_bool sleeping, released;

static void sleep_on_library_lock(void) {
    pthread_mutex_lock(&library_lock);
    pthread_mutex_unlock(&library_lock);
}

static void sleep_in_read(void) {
    char byte;
    errno = EDOM;
    require(read(pipe_ends[0], &byte, 1) == 1 && errno == EDOM);
}

/* The kernel never restarts this call. */
static void sleep_in_poll(void) {
    while (poll(&(struct pollfd){.fd = pipe_ends[0], .events = POLLIN}, 1, -1) != 1)
        require(errno == EINTR);
}

static void sleep_with_signals_masked(void) {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    sleep_in_read();
    require(sigpending(&all) == 0 && sigisemptyset(&all));
}

static void sleep_on_signal(int number) {
    (void)number;
    int interrupted_errno = errno;
    sleep_in_read();
    errno = interrupted_errno;
}

static void raise_to(void (*handler)(int), int flags) {
    require(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = handler, .sa_flags = SA_RESTART | flags},
                      NULL) == 0);
    require(raise(SIGUSR1) == 0);
}

static void sleep_in_a_signal_handler(void) {
    raise_to(sleep_on_signal, 0);
}

static void sleep_in_a_handler_that_blocks_nothing(void) {
    raise_to(sleep_on_signal, SA_NODEFER);
}

/* The mask that the frame saves is then the one that the handler runs with. */
static void sleep_in_a_handler_on_a_local_stack(void) {
    sigset_t own, none;
    sigemptyset(&none);
    sigemptyset(&own);
    sigaddset(&own, SIGUSR1);
    pthread_sigmask(SIG_BLOCK, &own, NULL);
    const int disarms_itself = (int)(1U << 31); /* SS_AUTODISARM, which an emulator may lack */
    char stack[64 * KB];
    stack_t before, wanted = {.ss_sp = stack, .ss_size = sizeof stack, .ss_flags = disarms_itself};
    if (sigaltstack(&wanted, &before) != 0)
        require(sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, &before) == 0);
    raise_to(sleep_on_signal, SA_ONSTACK);
    sigsuspend(&none);
    require(sigaltstack(&before, NULL) == 0);
}

static void unblock_and_sleep(int number) {
    sigset_t own;
    sigemptyset(&own);
    sigaddset(&own, number);
    pthread_sigmask(SIG_UNBLOCK, &own, NULL);
    sleep_in_read();
}

static void sleep_in_a_handler_that_unblocks_its_signal(void) {
    raise_to(unblock_and_sleep, 0);
}

static ucontext_t scheduler, on_local_stack;

static void swap_in(void *unused) {
    (void)unused;
    swapcontext(&scheduler, &on_local_stack);
}

static void sleep_and_swap_out(void *unused) {
    (void)unused;
    sleep_in_read();
    swapcontext(&on_local_stack, &scheduler);
}

static void yield_at_once(void) {
    tn_fiber_switch(tn_current(heap), NULL, sleep_and_swap_out, NULL);
}

/* The scheduler's frames lie below the fiber's. */
static void sleep_while_leaving_a_fiber_on_a_local_stack(void) {
    char stack[64 * KB];
    tn_thread *t = tn_current(heap);
    tn_fiber *fiber = tn_fiber_add(t, stack, sizeof stack);
    getcontext(&on_local_stack);
    on_local_stack.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
    makecontext(&on_local_stack, yield_at_once, 0);
    tn_fiber_switch(t, fiber, swap_in, NULL);
    tn_fiber_remove(t, fiber);
}

static void return_at_once(int number) {
    (void)number;
}

static APART void sleep_under_an_unwritten_buffer(void) {
    char *buffer = __builtin_alloca(16 * KB);
    sleep_in_read();
    __asm__ volatile("" : : "r"(buffer));
}

static void sleep_over_the_frame_of_a_handler_that_has_returned(void) {
    raise_to(return_at_once, 0);
    sleep_under_an_unwritten_buffer();
}

static void spin(void) {
    while (!released)
        continue;
}

static void sleep_announced(void) {
    tn_blocking_begin(tn_current(heap));
    sleep_in_read();
    tn_blocking_end(tn_current(heap));
}

/* Only its locals hold the list. */
static void hold_list_through(tn_thread *t, void *sleep) {
    node *list = tn_exchange(t, &roots[0], NULL);
    sleeping = true;
    ((void (*)(void))sleep)();
    require(is_list(t, list, LENGTH));
}

static void start_sleeper(void (*sleep)(void)) {
    sleeping = released = false;
    require(pipe(pipe_ends) == 0);
    pthread_mutex_lock(&library_lock);
    make_list(0, LENGTH, SPARSE);
    spawn(hold_list_through, (void *)sleep);
    AWAIT(sleeping);
}

static void release_sleeper(void) {
    released = true;
    pthread_mutex_unlock(&library_lock);
    require(write(pipe_ends[1], "", 1) == 1);
    join_threads();
    close(pipe_ends[0]);
    close(pipe_ends[1]);
}

/* ThreadSanitizer keeps a signal back until most calls have returned. */
static void need_prompt_signals(void) {
    if (UNDER_TSAN)
        skip();
}

static void refuse_signal(int number) {
    _exit(number);
}

/* The host has the signal that would be taken first. That also suits qemu-user, which cannot deliver it. */
static void open_preempting_heap(const char *options) {
    signal(SIGRTMAX - 1, refuse_signal);
    open_heap("preempt=on,%s", options);
}

static void collect_beside(void (*sleep)(void)) {
    open_preempting_heap("gc_threads=1");
    start_sleeper(sleep);
    collect(TN_YOUNG);
    collect(TN_OLD);
    collect(TN_FULL);
    assert_int_equal(stat_of("collector.waiting_ns"), 0);
    release_sleeper();
    assert_heap_is_sound();
}

static void on_collects_beside_any_sleeper(void) {
    need_prompt_signals();
    void (*const sleeps[])(void) = {sleep_on_library_lock, sleep_in_read, sleep_in_poll,
                                    sleep_over_the_frame_of_a_handler_that_has_returned};
    for (size_t i = 0; i < COUNT(sleeps); i++) {
        collect_beside(sleeps[i]);
        assert_true(stat_of("threads.preempted") > 0);
    }
    assert_ptr_equal(signal(SIGRTMAX - 1, refuse_signal), refuse_signal);
}

enum { BUFFER_BYTES = 16 * KB, UNWRITTEN_STEP = 128, UNWRITTEN_STEPS = 64 };

static atomic_uint sleeps_begun;

static APART void sleep_under_a_buffer(size_t unwritten) {
    char *buffer = __builtin_alloca(BUFFER_BYTES);
    explicit_bzero(buffer, BUFFER_BYTES - unwritten);
    sleeps_begun++;
    sleep_in_read();
    __asm__ volatile("" : : "r"(buffer));
}

static void sleep_over_the_frames_of_earlier_preemptions(void) {
    for (size_t step = 0; step < UNWRITTEN_STEPS; step++) {
        sleeps_begun++;
        sleep_in_read();
        sleep_under_a_buffer(step * UNWRITTEN_STEP);
    }
}

/* With such a handler in the process, the mask tells nothing. */
static void what_is_left_of_an_earlier_preemption_is_no_handlers_frame(void) {
#ifndef __x86_64__
    skip(); /* elsewhere a frame begins with zeros */
#endif
    need_prompt_signals();
    open_preempting_heap("verify=off");
    require(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = return_at_once, .sa_flags = SA_NODEFER},
                      NULL) == 0);
    start_sleeper(sleep_over_the_frames_of_earlier_preemptions);
    for (unsigned sleep = 1; sleep <= 2 * UNWRITTEN_STEPS; sleep++) {
        AWAIT(sleeps_begun == sleep);
        uint64_t before = stat_of("threads.preempted");
        collect(TN_YOUNG);
        assert_true(stat_of("threads.preempted") > before);
        require(write(pipe_ends[1], "", 1) == 1);
    }
    release_sleeper();
    signal(SIGUSR1, SIG_DFL);
}

static void on_leaves_a_blocked_thread_alone(void) {
    collect_beside(sleep_announced);
    assert_int_equal(stat_of("threads.preempted"), 0);
}

static void release_and_see_the_cycle_end(void) {
    assert_int_equal(stat_of("threads.preempted"), 0);
    assert_int_equal(cycles_run(), 0);
    release_sleeper();
    assert_true(cycles_run() > 0);
}

/* By the time that the collector logs a late thread, it has looked at it many times. */
static void assert_waits_for(void (*sleep)(void)) {
    open_preempting_heap("verify=off");
    assert_int_equal(stat_of("collector.waiting_ns"), 0);
    start_sleeper(sleep);
    start_collection(TN_YOUNG);
    AWAIT(stat_of("threads.preempted") ||
          (rare_count(RARE_LATE_THREAD) > 0 && stat_of("collector.waiting_ns") > 0));
    release_and_see_the_cycle_end();
    assert_int_equal(stat_of("collector.waiting_ns"), 0);
}

static void on_waits_for_a_thread_that_runs_masks_signals_or_handles_one(void) {
    void (*const ways[])(void) = {spin, sleep_with_signals_masked, sleep_in_a_signal_handler,
                                  sleep_in_a_handler_that_blocks_nothing,
                                  sleep_in_a_handler_on_a_local_stack};
    for (size_t i = 0; i < COUNT(ways); i++)
        assert_waits_for(ways[i]);
}

static void on_waits_for_a_thread_that_is_between_two_stacks(void) {
    if (SANITIZED)
        skip(); /* they need to be told of a switch */
    assert_waits_for(sleep_while_leaving_a_fiber_on_a_local_stack);
}

static void define_a_type(void) {
    spin();
    require(tn_type_define(heap, &(tn_layout){.name = "late", .size = 8}, NULL));
}

/* It could be holding another, which the collector would then never get. */
static void on_waits_for_a_thread_that_sleeps_on_one_of_the_heaps_own_locks(void) {
    open_preempting_heap("verify=off");
    start_sleeper(define_a_type);
    pthread_mutex_lock(lock_of_types(self));
    released = true;
    start_collection(TN_YOUNG);
    AWAIT(rare_count(RARE_LATE_THREAD) > 0 || stat_of("threads.preempted") > 0);
    uint64_t preempted = stat_of("threads.preempted");
    pthread_mutex_unlock(lock_of_types(self));
    release_sleeper();
    assert_int_equal(preempted, 0);
}

static void *flush_all(void *unused) {
    fflush(NULL);
    return unused;
}

static atomic_bool forking;
static pid_t child;

static void fork_and_then_sleep(void) {
    spin();
    forking = true;
    if (!(child = fork()))
        _exit(0);
    sleep_in_read();
}

/* It may have the allocators' locks. This thread goes on running, or the fork would block its own. */
static void on_waits_for_a_thread_that_sleeps_in_a_fork(void) {
    skip_unless_native();
    open_preempting_heap("verify=off");
    FILE *file = tmpfile();
    flockfile(file);
    pthread_t flusher;
    assert_int_equal(pthread_create(&flusher, NULL, flush_all, NULL), 0);
    await_true(threads_are_asleep(getpid()));
    start_sleeper(fork_and_then_sleep);
    released = true;
    await_true(forking && threads_are_asleep(getpid()));
    start_collection(TN_YOUNG);
    AWAIT(rare_count(RARE_LATE_THREAD) > 0 || stat_of("threads.preempted") > 0);
    uint64_t preempted = stat_of("threads.preempted");
    funlockfile(file);
    AWAIT(cycles_run() > 0);
    release_sleeper();
    pthread_join(flusher, NULL);
    fclose(file);
    assert_exits_cleanly(child);
    assert_int_equal(preempted, 0);
}

/* The collector looks at a late thread ten times a second. */
static void await_the_collectors_patience(void) {
    AWAIT(stat_of("collector.waiting_ns") > SECOND + SECOND / 4);
}

static void fill_the_heap_with_preemption_off(void) {
    open_heap("max_heap=16M,verify=off,preempt=off");
    start_sleeper(sleep_on_library_lock);
    spawn(churn, NULL);
    await_the_collectors_patience();
    release_and_see_the_cycle_end();
}

/* This thread plays a library's callback, which allocates while the library's lock is held. */
static void fill_the_heap_by_default(void) {
    open_heap("max_heap=16M,verify=off");
    start_sleeper(sleep_on_library_lock);
    make_garbage(self, 48 * MB);
    assert_true(stat_of("threads.preempted") > 0);
    release_sleeper();
}

static void assert_warns_once(void (*body)(void)) {
    need_threads_in_children();
    outcome child = assert_child_succeeds(body);
    assert_contains(child.errors, "tenure: the collector has waited a second for thread");
    assert_string_equal(strchr(child.errors, '\n'), "\n");
}

static void off_waits_and_says_so(void) {
    assert_warns_once(fill_the_heap_with_preemption_off);
}

static void auto_rescues_a_heap_from_a_librarys_lock_and_says_so(void) {
    assert_warns_once(fill_the_heap_by_default);
}

static void fill_the_heap_beside_a_handler(void) {
    open_heap("max_heap=16M,verify=off");
    start_sleeper(sleep_in_a_handler_that_unblocks_its_signal);
    spawn(churn, NULL);
    await_the_collectors_patience();
    release_and_see_the_cycle_end();
}

static void auto_waits_for_a_handler_whatever_its_mask(void) {
    assert_warns_once(fill_the_heap_beside_a_handler);
}

static void ask_for_a_cycle_within_the_goal(void) {
    open_heap("verify=off,preempt=auto");
    start_sleeper(sleep_on_library_lock);
    start_collection(TN_YOUNG);
    await_the_collectors_patience();
    release_and_see_the_cycle_end();
}

static void auto_waits_while_the_heap_is_within_its_goal(void) {
    assert_warns_once(ask_for_a_cycle_within_the_goal);
}

RUN_TESTS(TEST(off_waits_and_says_so), TEST(auto_rescues_a_heap_from_a_librarys_lock_and_says_so),
          TEST(auto_waits_while_the_heap_is_within_its_goal), TEST_TWICE(on_collects_beside_any_sleeper),
          TEST(on_waits_for_a_thread_that_sleeps_on_one_of_the_heaps_own_locks),
          TEST(on_waits_for_a_thread_that_sleeps_in_a_fork),
          TEST(on_waits_for_a_thread_that_is_between_two_stacks),
          TEST(auto_waits_for_a_handler_whatever_its_mask),
          TEST(what_is_left_of_an_earlier_preemption_is_no_handlers_frame),
          TEST(on_leaves_a_blocked_thread_alone),
          TEST(on_waits_for_a_thread_that_runs_masks_signals_or_handles_one))
