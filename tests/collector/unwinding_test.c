/* The walk of a stack, against the toolchain's unwinder. */
#include "base/unwinding.h"
#include "support.h"

#include <alloca.h>
#include <unwind.h>

enum { MOST_FRAMES = 64 };

typedef struct frames {
    size_t count;
    caller_frame seen[MOST_FRAMES];
} frames;

static bool note_ours(void *context, const caller_frame *frame) {
    frames *all = context;
    require(!frame->place || tn_stack_word_(frame->place) == frame->code);
    all->seen[all->count++] = *frame;
    return all->count < MOST_FRAMES;
}

static _Unwind_Reason_Code note_theirs(struct _Unwind_Context *frame, void *context) {
    caller_frame seen = {.code = _Unwind_GetIP(frame), .start = _Unwind_GetCFA(frame)};
    return seen.code && note_ours(context, &seen) ? _URC_NO_REASON : _URC_END_OF_STACK;
}

static frames ours, theirs;
static uintptr_t bound;

static DISTINCT int walk_both_ways(const void *a, const void *b) {
    ours.count = theirs.count = 0;
    unwind_stack(bound, note_ours, &ours);
    _Unwind_Backtrace(note_theirs, &theirs);
    return *(const int *)a - *(const int *)b;
}

static DISTINCT void through_the_c_library(void) {
    qsort((int[]){2, 1}, 2, sizeof(int), walk_both_ways);
}

static DISTINCT void with_a_large_frame(void) {
    volatile char buffer[100 * KB];
    buffer[0] = 0;
    through_the_c_library();
    buffer[1] = buffer[0];
}

static DISTINCT void with_a_realigned_frame(size_t size) {
    _Alignas(128) char aligned[128];
    __asm__ volatile("" : : "r"(aligned), "r"(alloca(size)) : "memory");
    with_a_large_frame();
    NO_TAIL_CALL();
}

static DISTINCT void with_a_varying_frame(size_t size) {
    __asm__ volatile("" : : "r"(alloca(size)) : "memory");
    with_a_realigned_frame(size);
    NO_TAIL_CALL();
}

static void frames_of_every_shape_are_found(void) {
    bound = UINTPTR_MAX;
    with_a_varying_frame(200);
    assert_in_range(ours.count, 8, MOST_FRAMES - 1);
    assert_in_range(theirs.count, ours.count, ours.count + 1); /* a sanitizer's interceptor may come first */
    for (size_t back = 1; back < ours.count; back++) {         /* the innermost calls differ */
        assert_int_equal(ours.seen[ours.count - back].code, theirs.seen[theirs.count - back].code);
        assert_int_equal(ours.seen[ours.count - back].start, theirs.seen[theirs.count - back].start);
    }
}

static void the_walk_ends_at_its_bound(void) {
    for (volatile int bounded = 0; bounded < 2; bounded++) {
        bound = bounded ? ours.seen[3].start : UINTPTR_MAX;
        with_a_varying_frame(200);
    }
    assert_int_equal(ours.count, 4);
}

static void only_code_past_an_entry_is_within_a_function(void) {
    assert_true(is_within_function((uintptr_t)with_a_large_frame + 4));
    const uintptr_t others[] = {0, (uintptr_t)with_a_large_frame, (uintptr_t)&bound, (uintptr_t)others,
                                UINTPTR_MAX};
    for (size_t i = 0; i < COUNT(others); i++)
        assert_false(is_within_function(others[i]));
}

RUN_TESTS(TEST(frames_of_every_shape_are_found), TEST(the_walk_ends_at_its_bound),
          TEST(only_code_past_an_entry_is_within_a_function))
