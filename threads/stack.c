#include "threads/stack.h"

#include "base/error.h"
#include "base/fault.h"
#include "base/memcheck.h"
#include "base/stack_bounds.h"

#include <stdlib.h>
#include <string.h>

/* AddressSanitizer may move locals to a "fake stack". Weak, so that this works when only the host has it. */
extern void *__asan_get_current_fake_stack(void) __attribute__((weak));
extern void *__asan_addr_is_in_fake_stack(void *fake_stack, void *address, void **start, void **end)
    __attribute__((weak));

/* A stack has red zones, and locals that other threads are writing. We only compare what we read. */
#define READS_RAW_STACK __attribute__((no_sanitize("address", "thread"), noinline))

#define NARROW_RANGE MIB

typedef uintptr_t raw_word __attribute__((may_alias));

typedef struct search {
    /* The words wanted are (start, start + size]. The first of them is not stored: left behind in the dead
     * stack, it could later keep the heap's first object alive. */
    uintptr_t start;
    size_t size;
    uintptr_t *found;
    size_t count, capacity; /* the count goes on past the capacity */
    void *fake_stack;       /* if it is not the calling thread's */
} search;

READS_RAW_STACK static void search_words(search *s, const raw_word *from, const raw_word *to) {
    const uintptr_t start = s->start, size = s->size;
    uintptr_t *const found = s->found;
    size_t count = s->count;
    if (count + (size_t)(to - from) <=
        s->capacity) { /* without a branch, which a deep recursion would defeat */
        for (; from < to; from++) {
            uintptr_t word = found[count] = *from;
            count += word - start - 1 < size;
        }
    }
    for (; from < to; from++) {
        uintptr_t word = *from;
        if (word - start - 1 < size && count++ < s->capacity)
            found[count - 1] = word;
    }
    s->count = count;
}

/* Every scope and blocking call reads the stack, and few words match. So a sieve passes over a block at a
 * time, comparing only 32 bits of each word: the lower half for a narrow range, and the upper for a wide one.
 */
typedef uint32_t raw_halves __attribute__((vector_size(16), aligned(8), may_alias));
typedef int32_t signed_halves __attribute__((vector_size(16)));
typedef uintptr_t word_pair __attribute__((vector_size(16)));

enum { BLOCK_WORDS = 16 };

/* Returns the start of the first block that may hold a wanted word, or NULL. There is room for a block; the
 * last overlaps the one before. */
READS_RAW_STACK static const raw_word *first_block_in_range(const raw_word *from, const raw_word *to,
                                                            uintptr_t start, size_t size) {
    unsigned shift = size <= NARROW_RANGE ? 0 : 32;
    /* Vectors compare only as signed, so the range is moved to start at the least number. */
    uint32_t bias = (uint32_t)INT32_MIN - (uint32_t)(start >> shift);
    int32_t last = (int32_t)((uint32_t)((start + size) >> shift) + bias);
    for (const raw_word *last_block = to - BLOCK_WORDS;; from += BLOCK_WORDS) {
        const raw_halves *block = (const raw_halves *)(from < last_block ? from : last_block);
        signed_halves outside = ~(signed_halves){0};
#pragma GCC unroll 8
        for (int i = 0; i < BLOCK_WORDS / 2; i++)
            outside &= (signed_halves)(block[i] + bias) > last;
        if (RARELY(!((((word_pair)outside)[0] & ((word_pair)outside)[1]) >> shift & 1)))
            return from;
        if (from >= last_block)
            return NULL;
    }
}

ALWAYS_INLINE void search_range(search *s, const raw_word *from, const raw_word *to) {
    for (; to - from >= BLOCK_WORDS; from += BLOCK_WORDS) {
        from = first_block_in_range(from, to, s->start, s->size);
        if (!from)
            return;
        if (to - from < BLOCK_WORDS)
            break;
        search_words(s, from, from + BLOCK_WORDS);
    }
    search_words(s, from, to);
}

READS_RAW_STACK static void search_fake_frames(search *s, const raw_word *from, const raw_word *to) {
    void *fake_stack = s->fake_stack ? s->fake_stack : __asan_get_current_fake_stack();
    for (void *start, *end, *previous = NULL; fake_stack && from < to; from++) {
        if (__asan_addr_is_in_fake_stack(fake_stack, (void *)*from, &start, &end) && start != previous) {
            search_range(s, start, end);
            previous = start;
        }
    }
}

/* The program may have declared its top as any kind of pointer. */
__attribute__((noinline)) static void search_locals(search *s, const thread_stack *stack) {
    for (const locals *range = stack->locals.first; range; range = range->next) {
        uintptr_t top = *(const raw_word *)range->top;
        if (top < (uintptr_t)range->base)
            misuse("tn_locals_add", "the top of the locals at %p is %p, which lies below them", range->base,
                   (void *)top);
        search_range(s, range->base, (const raw_word *)align_down(top, sizeof(raw_word)));
    }
}

ALWAYS_INLINE void search_frames(search *s, const thread_stack *stack, uintptr_t frame) {
    search_range(s, (const raw_word *)frame, (const raw_word *)stack->high);
    if (RARELY(stack->locals.first))
        search_locals(s, stack);
    if (RARELY(stack->may_be_fake))
        search_fake_frames(s, (const raw_word *)frame, (const raw_word *)stack->high);
}

/* Memcheck would report each word that was never written. Only the copies are declared defined, so that it
 * still finds the program's own uses of such words. */
__attribute__((cold, noinline)) static void stop_reporting(void) {
    VALGRIND_DISABLE_ERROR_REPORTING;
}

__attribute__((cold, noinline)) static void resume_reporting(search *s) {
    (void)VALGRIND_MAKE_MEM_DEFINED(s, sizeof *s);
    (void)VALGRIND_MAKE_MEM_DEFINED(s->found, lesser(s->count, s->capacity) * sizeof *s->found);
    VALGRIND_ENABLE_ERROR_REPORTING;
}

__attribute__((cold, noinline)) static void search_unreported(search *s, const thread_stack *stack,
                                                              uintptr_t frame) {
    stop_reporting();
    search_frames(s, stack, frame);
    resume_reporting(s);
}

READS_RAW_STACK uintptr_t stack_word(uintptr_t place) {
    uintptr_t word = *(const raw_word *)place;
    (void)VALGRIND_MAKE_MEM_DEFINED(&word, sizeof word);
    return word;
}

static void search_only_locals(search *s, const thread_stack *stack) {
    if (stack->under_valgrind)
        stop_reporting();
    search_locals(s, stack);
    if (stack->under_valgrind)
        resume_reporting(s);
}

static void search_suspended(search *s, uintptr_t from, uintptr_t to) {
    bool under_valgrind = RUNNING_ON_VALGRIND;
    if (under_valgrind)
        stop_reporting();
    search_range(s, (const raw_word *)from, (const raw_word *)to);
    if (under_valgrind)
        resume_reporting(s);
}

ALWAYS_INLINE void search_stack(search *s, const thread_stack *stack, uintptr_t frame) {
    if (RARELY(stack->under_valgrind))
        search_unreported(s, stack, frame);
    else
        search_frames(s, stack, frame);
    if (RARELY(stack->own.top))
        search_suspended(s, stack->own.top, stack->own.high);
}

void stack_visit(uintptr_t from, uintptr_t to, uintptr_t start, size_t size, word_visitor *visit,
                 void *context) {
    uintptr_t found[CLEAR_SHALLOW / sizeof(uintptr_t)];
    for (; from < to; from += sizeof found) {
        search s = {.start = start, .size = size, .found = found, .capacity = sizeof found / sizeof *found};
        search_suspended(&s, from, lesser(to, from + sizeof found));
        for (size_t i = 0; i < s.count; i++)
            visit(context, found[i]);
    }
}

/* Between the first frame and the thread-local storage, glibc leaves kilobytes spare. */
READS_RAW_STACK static uintptr_t without_spare_room(uintptr_t high) {
    while (!((const raw_word *)high)[-1])
        high -= sizeof(raw_word);
    return high;
}

enum { FIRST_CAPACITY = 64, SPARE_WORDS = 128 * KIB };

/* A safepoint has no way to fail, so a capture that malloc has no room for goes here. What is handed out is
 * never taken back, and the rest is never touched. */
static uintptr_t spare[SPARE_WORDS];
static _Atomic size_t spare_used;

bool stack_init(thread_stack *stack, uintptr_t *end) {
    if (!stack_bounds(&stack->low, &stack->high, end))
        return false;
    uintptr_t frame = (uintptr_t)__builtin_frame_address(0);
    stack->grows = !*end;
    stack->under_valgrind = RUNNING_ON_VALGRIND;
    if (frame > stack->low && frame < stack->high && !stack->under_valgrind)
        stack->high = without_spare_room(stack->high);
    stack->may_be_fake = __asan_get_current_fake_stack;
    stack->capacity = FIRST_CAPACITY;
    stack->words = fault_fires(FAULT_MAPPING) ? NULL : malloc(stack->capacity * sizeof *stack->words);
    return stack->words;
}

static void free_capture(thread_stack *stack) {
    if (stack->words) /* or the search for plain pointers would find these */
        explicit_bzero(stack->words, stack->capacity * sizeof *stack->words);
    if ((uintptr_t)stack->words - (uintptr_t)spare >= sizeof spare)
        free(stack->words); /* NOLINT(clang-analyzer-unix.Malloc): it cannot follow the test above */
}

void stack_destroy(thread_stack *stack) {
    free_capture(stack);
}

bool stack_includes(thread_stack *stack, uintptr_t frame) {
    return (frame >= stack->low && frame <= stack->high) ||
           (!stack->own.top && stack_grew_to(&stack->low, stack->high, frame));
}

void stack_reach(thread_stack *stack, uintptr_t frame, const char *call) {
    if (stack_includes(stack, frame))
        return;
    if (stack->own.top)
        misuse(call, "the thread is not on the stack of the fiber that it last switched to, from %p to %p",
               (void *)stack->low, (void *)stack->high);
    misuse(call, "the thread is running on a stack that is not its own, such as a fiber's; "
                 "give that to tn_fiber_add, and switch with tn_fiber_switch");
}

__attribute__((cold, noinline)) static void widen_capture(thread_stack *stack) {
    free_capture(stack);
    stack->capacity = stack->count + stack->count / 2;
    stack->words = malloc(stack->capacity * sizeof *stack->words);
    if (!stack->words) {
        size_t used = add_relaxed(&spare_used, stack->capacity);
        if (used + stack->capacity > SPARE_WORDS)
            misuse("safepoint", "no memory is left to note this stack's %zu pointers", stack->count);
        stack->words = spare + used;
    }
    stack_clear(/*result=*/0, CLEAR_DEEP);
}

void stack_note_fake_stack(thread_stack *stack) {
    stack->fake_stack = __asan_get_current_fake_stack();
}

__attribute__((noinline)) static size_t capture_frames(thread_stack *stack, uintptr_t start, size_t size) {
    bool still = stack->state == STACK_STILL;
    uintptr_t frame = still ? stack->still_from : (uintptr_t)__builtin_frame_address(0);
    search s = {.start = start,
                .size = size,
                .found = stack->words,
                .capacity = stack->capacity,
                .fake_stack = still ? stack->fake_stack : NULL};
    if (stack->state == STACK_EMPTY) {
        search_only_locals(&s, stack);
        return s.count;
    }
    stack_check_frame(stack, frame, "safepoint");
    search_stack(&s, stack, frame);
    return s.count;
}

__attribute__((noinline)) void stack_capture(thread_stack *stack, uintptr_t start, size_t size) {
    __builtin_unwind_init(); /* saves every callee-saved register in this frame, unscrambled */
    while (stack->state < STACK_READ &&
           RARELY((stack->count = capture_frames(stack, start, size)) > stack->capacity))
        widen_capture(stack);
    stack->state = STACK_READ;
}

void stack_capture_fake_frames(thread_stack *stack, uintptr_t start, size_t size) {
    const raw_word *from = __builtin_frame_address(0), *to = (const raw_word *)stack->high;
    search s = {.start = start, .size = size, .found = stack->words, .capacity = stack->capacity};
    search_fake_frames(&s, from, to);
    if ((stack->count = s.count) <= stack->capacity)
        return;
    widen_capture(stack);
    s = (search){.start = start, .size = size, .found = stack->words, .capacity = stack->capacity};
    search_fake_frames(&s, from, to);
    stack->count = lesser(s.count, s.capacity);
}

uintptr_t stack_find(thread_stack *stack, uintptr_t frame, uintptr_t start, size_t size) {
    stack_check_frame(stack, frame, "tn_scoped");
    uintptr_t word = 0;
    search s = {.start = start, .size = size, .found = &word, .capacity = 1};
    search_stack(&s, stack, frame);
    return s.count ? word : 0;
}
