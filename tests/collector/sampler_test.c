/* The sampler's stacks and estimates. */
#include "inspection.h"
#include "support.h"
#include "tests/runtimes/coroutine.h"

#include <alloca.h>
#include <stdlib.h>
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

/* As some fiber libraries do, on purpose. */
static DISTINCT void spoil_return_address(void) {
    ((volatile uintptr_t *)__builtin_frame_address(0))[1] = UINT64_C(0xdeaddeaddeaddead);
    drop(BATCH);
    tn_fiber_switch(self, NULL, swap_to, &own_context);
    abort();
}

static void a_fibers_first_function_may_have_any_return_address(void) {
    if (SANITIZED)
        skip(); /* they would have to be told of the switch */
    static _Alignas(16) char stack[64 * KB];
    open_sampled();
    require(getcontext(&fiber_context) == 0);
    fiber_context.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
    makecontext(&fiber_context, spoil_return_address, 0);
    tn_fiber *fiber = tn_fiber_add(self, stack, sizeof stack);
    tn_fiber_switch(self, fiber, swap_to, &fiber_context);
    tn_fiber_remove(self, fiber);
    assert_near(sampled_in(heap, "construct < drop < spoil_return_address").allocated, 4 * MB);
}

RUN_TESTS(TEST(each_stack_has_its_bytes_allocated_in_use_and_freed),
          TEST(large_objects_take_no_weight_from_small_ones), TEST(a_known_stack_needs_no_unwinder),
          TEST(an_interval_of_0_takes_no_samples), TEST(a_frame_may_change_its_size),
          TEST(recursion_makes_few_stacks), TEST(a_fibers_stack_is_its_own),
          TEST(a_fibers_first_function_may_have_any_return_address))
