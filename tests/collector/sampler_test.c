/* The sampler's stacks and estimates. */
#include "base/own_threads.h"
#include "base/system.h"
#include "inspection.h"
#include "process.h"
#include "support.h"
#include "tests/runtimes/coroutine.h"

#include <alloca.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unwind.h>

enum { KEPT = 0, BATCH = 4 * MB / NODE_BYTES };

static uint64_t unwindings;

_Unwind_Reason_Code __real__Unwind_Backtrace(_Unwind_Trace_Fn visit, void *context);
_Unwind_Reason_Code __wrap__Unwind_Backtrace(_Unwind_Trace_Fn visit, void *context) {
    unwindings++;
    return __real__Unwind_Backtrace(visit, context);
}

static DISTINCT node *construct(void) {
    return tn_new(self, node_type);
}

static DISTINCT void keep(size_t count) {
    while (count--)
        push_node(KEPT, construct());
}

static DISTINCT void drop(size_t count) {
    while (count--)
        construct();
    NO_TAIL_CALL();
}

static void open_sampled(void) {
    open_heap("verify=off,policy=fixed,tenuring_age=0,sample_interval=16K");
}

#define assert_near(estimate, truth) \
    assert_in_range((uint64_t)(estimate), (truth) / 10 * 9, (truth) / 10 * 11)

static void each_stack_has_its_bytes_allocated_in_use_and_freed(void) {
    open_sampled();
    keep(BATCH);
    drop(BATCH);
    collect(TN_YOUNG);
    sampled_totals kept = sampled_in(heap, "construct < keep < each_stack"),
                   dropped = sampled_in(heap, "construct < drop < each_stack");
    assert_near(kept.allocated, 4 * MB);
    assert_near(kept.objects, BATCH);
    assert_near(kept.in_use, 4 * MB);
    assert_near(dropped.freed, 4 * MB);
    assert_true(kept.freed < 1 && dropped.in_use < 64 * KB);

    set_root(KEPT, NULL);
    collect(TN_OLD);
    assert_near(sampled_in(heap, "construct < keep").freed, 4 * MB);
    assert_true(sampled_in(heap, "construct < keep").in_use < 1);
}

static DISTINCT void make_block(size_t size) {
    require(tn_new_array(self, bytes_type, size));
}

static void large_objects_take_no_weight_from_small_ones(void) {
    open_sampled();
    for (int i = 0; i < 2048; i++) {
        drop(8 * KB / NODE_BYTES);
        make_block(i % 64 ? 24 * KB : MB);
    }
    assert_near(sampled_in(heap, "construct").allocated, 16 * MB);
    assert_near(sampled_in(heap, "make_block").allocated, 2016 * 24 * KB + 32 * MB);
}

static void a_known_stack_needs_no_unwinder(void) {
    open_sampled();
    unwindings = 0;
    drop(BATCH);
    assert_in_range(unwindings, 1, 4);
}

static void an_interval_of_0_takes_no_samples(void) {
    open_heap("verify=off,policy=fixed,sample_interval=0");
    drop(BATCH);
    assert_int_equal(sampled_in(heap, "").stacks, 0);
}

static DISTINCT void with_a_buffer(size_t size) {
    volatile char *buffer = alloca(size);
    for (size_t i = 0; i < size; i++)
        buffer[i] = 0;
    drop(KB);
    buffer[0] = 1;
}

static void a_frame_may_change_its_size(void) {
    open_sampled();
    for (size_t i = 0; i < 1024; i++)
        with_a_buffer(16 + i % 7 * 48);
    assert_near(sampled_in(heap, "construct < drop < with_a_buffer < a_frame_may").allocated, 32 * MB);
}

static DISTINCT void recur(unsigned depth) {
    if (depth) {
        recur(depth - 1);
        recur(depth - 1);
    } else {
        drop(64);
    }
    NO_TAIL_CALL();
}

static void recursion_makes_few_stacks(void) {
    open_sampled();
    recur(12);
    sampled_totals all = sampled_in(heap, "construct < drop < recur");
    assert_near(all.allocated, 8 * MB);
    assert_in_range(all.stacks, 1, 16);
}

static DISTINCT void on_a_fiber(tn_thread *t, coroutine *me) {
    (void)t, (void)me;
    drop(BATCH);
    NO_TAIL_CALL();
}

static void a_fibers_stack_is_its_own(void) {
    open_sampled();
    coroutine *c = coroutine_new(self, on_a_fiber, 0);
    resume_from(self, NULL, c);
    coroutine_free(self, c);
    assert_near(sampled_in(heap, "construct < drop < on_a_fiber < start").allocated, 4 * MB);
}

static ucontext_t own_context, fiber_context;

static void swap_to(void *context) {
    swapcontext(context == &own_context ? &fiber_context : &own_context, context);
}

static _Noreturn void leave_fiber(void) {
    tn_fiber_switch(self, NULL, swap_to, &own_context);
    abort();
}

/* The fiber's frames get `size` bytes. Above them lies the host's record of it, which has a return address,
 * as a saved context does. Returns how many bytes below the stack were written. */
static DISTINCT size_t run_fiber(void (*body)(void), size_t size) {
    enum { MARGIN = 16 * KB, RECORD = 64, PAINT = 0x5a };
    static _Alignas(16) char memory[MARGIN + 64 * KB + RECORD];
    char *stack = memory + MARGIN;
    memset(memory, PAINT, sizeof memory);
    *(void **)(stack + size) = __builtin_return_address(0);
    require(getcontext(&fiber_context) == 0);
    fiber_context.uc_stack = (stack_t){.ss_sp = stack, .ss_size = size};
    makecontext(&fiber_context, body, 0);
    tn_fiber *fiber = tn_fiber_add(self, stack, size + RECORD);
    tn_fiber_switch(self, fiber, swap_to, &fiber_context);
    tn_fiber_remove(self, fiber);
    return excess(MARGIN, strspn(memory, (char[]){PAINT, 0}));
}

/* As some fiber libraries do, on purpose. */
static DISTINCT void spoil_return_address(void) {
    ((volatile uintptr_t *)__builtin_frame_address(0))[1] = UINT64_C(0xdeaddeaddeaddead);
    drop(BATCH);
    leave_fiber();
}

static void a_fibers_first_function_may_have_any_return_address(void) {
    if (SANITIZED)
        skip(); /* they would have to be told of the switch */
    open_sampled();
    run_fiber(spoil_return_address, 64 * KB);
    assert_near(sampled_in(heap, "construct < drop < spoil_return_address").allocated, 4 * MB);
}

static DISTINCT void on_a_small_fiber(void) {
    drop(BATCH);
    leave_fiber();
}

static void the_least_stack_that_the_manual_asks_for_is_enough(void) {
    if (SANITIZED)
        skip();
    open_sampled();
    assert_int_equal(run_fiber(on_a_small_fiber, 8 * KB + 256), 0);
    assert_near(sampled_in(heap, "construct").allocated, 4 * MB);
}

static void advice_reaches_a_fiber_with_no_room_to_name_its_functions(void) {
    if (SANITIZED)
        skip();
    write_scratch("advice.csv", "lifetime,context,type,advice_version\nlong,construct,node,2\n");
    open_heap("verify=off,pretenure=off,advice=%s", scratch_path("advice.csv"));
    run_fiber(on_a_small_fiber, 12 * KB);
    collect(TN_YOUNG);
    uint64_t before = stat_of("bytes.pretenured");
    assert_int_equal(run_fiber(on_a_small_fiber, 12 * KB), 0);
    assert_int_equal(stat_of("bytes.pretenured") - before, 4 * MB);
}

void __register_frame(void *table), __deregister_frame(void *table);

static void *keep_unwinding(void *until) {
    while (!atomic_load((atomic_bool *)until))
        _Unwind_FindEnclosingFunction(until);
    return NULL;
}

/* Once a compiler at run time has registered its frames, libgcc's unwinder takes a lock. */
static void a_child_needs_no_lock_that_a_vanished_thread_held(void) {
    if (SANITIZED)
        skip(); /* their allocators' locks may be held too */
    need_threads_in_children();
    static uint32_t table[] = {12, 0, 0x78010001, 16, 0}; /* one CIE, and the end */
    __register_frame(table);
    open_sampled();
    atomic_bool done = false;
    pthread_t unwinder;
    require(pthread_create(&unwinder, NULL, keep_unwinding, &done) == 0);
    int status = 0;
    for (int i = 0; i < 24 && !status; i++) {
        pid_t child = tn_fork(self);
        if (child == 0) {
            alarm(AWAIT_SECONDS);
            drop(64 * KB / NODE_BYTES);
            _exit(sampled_in(heap, "construct").stacks ? 0 : 1);
        }
        require(waitpid(child, &status, 0) == child);
    }
    done = true;
    pthread_join(unwinder, NULL);
    __deregister_frame(table);
    assert_int_equal(status, 0);
}

static void a_child_of_a_lone_thread_has_whole_stacks(void) {
    if (UNDER_TSAN)
        skip(); /* it has a thread of its own */
    need_threads_in_children();
    open_sampled();
    AWAIT(thread_is_alone()); /* a thread that has been joined is listed for a moment longer */
    pid_t child = tn_fork(self);
    if (child == 0) {
        drop(64 * KB / NODE_BYTES);
        _exit(sampled_in(heap, "construct < drop < a_child_of").stacks ? 0 : 1);
    }
    int status = 0;
    require(waitpid(child, &status, 0) == child);
    assert_int_equal(status, 0);
}

RUN_TESTS(TEST(each_stack_has_its_bytes_allocated_in_use_and_freed),
          TEST(large_objects_take_no_weight_from_small_ones), TEST(a_known_stack_needs_no_unwinder),
          TEST(an_interval_of_0_takes_no_samples), TEST(a_frame_may_change_its_size),
          TEST(recursion_makes_few_stacks), TEST(a_fibers_stack_is_its_own),
          TEST(a_fibers_first_function_may_have_any_return_address),
          TEST(the_least_stack_that_the_manual_asks_for_is_enough),
          TEST(advice_reaches_a_fiber_with_no_room_to_name_its_functions),
          TEST(a_child_needs_no_lock_that_a_vanished_thread_held),
          TEST(a_child_of_a_lone_thread_has_whole_stacks))
