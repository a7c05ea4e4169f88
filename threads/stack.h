/* Reading a thread's own stack and registers for words that may point into the heap. */
#pragma once

#include "base/system.h"

/* Words elsewhere that count as a part of the stack. */
typedef struct locals {
    const void *base;
    void *const *top;
} locals;

/* The thread writes all of it, while it runs. The collector reads the capture while the thread is blocked. */
typedef struct thread_stack {
    uintptr_t low,
        high; /* of the stack that it is running on. The first thread's `low` follows its own down */
    struct {
        uintptr_t low, top, high; /* `top` is where its frames begin, or 0 unless the thread is on a fiber */
    } own;
    uintptr_t *words; /* the latest capture */
    size_t count, capacity;
    locals *locals;
    size_t locals_count, locals_capacity;
    bool grows;       /* its own does, being the first thread's */
    bool may_be_fake; /* AddressSanitizer is in the process */
    bool under_valgrind;
} thread_stack;

/* For the calling thread. `end` is as stack_bounds gives it. */
bool stack_init(thread_stack *stack, uintptr_t *end);
void stack_destroy(thread_stack *stack);

/* While the thread runs fibers, each capture takes in its own frames too, from `top` up. */
static inline void stack_leave_own(thread_stack *stack, uintptr_t top) {
    stack->own.low = stack->low;
    stack->own.top = top;
    stack->own.high = stack->high;
}

static inline void stack_return_to_own(thread_stack *stack) {
    stack->low = stack->own.low;
    stack->high = stack->own.high;
    stack->own.top = 0;
}

bool stack_add_locals(thread_stack *stack, locals range);        /* false for lack of memory */
bool stack_remove_locals(thread_stack *stack, const void *base); /* false if there are none there */

/* Whether `frame` is on this stack, which may have grown since it was last asked. The second aborts if not.
 */
bool stack_includes(thread_stack *stack, uintptr_t frame);
void stack_reach(thread_stack *stack, uintptr_t frame, const char *call) __attribute__((cold));

ALWAYS_INLINE void stack_check_frame(thread_stack *stack, uintptr_t frame, const char *call) {
    if (RARELY(frame < stack->low || frame > stack->high))
        stack_reach(stack, frame, call);
}

/* Whether the caller is sure to have so many bytes of it left, or can leave that to the kernel. */
ALWAYS_INLINE bool stack_has_room(const thread_stack *stack, size_t bytes) {
    return (stack->grows && !stack->own.top) || (uintptr_t)__builtin_frame_address(0) - stack->low >= bytes;
}

/* Aborts, naming `call`, unless the caller is running on this stack. */
ALWAYS_INLINE void stack_check(thread_stack *stack, const char *call) {
    stack_check_frame(stack, (uintptr_t)__builtin_dwarf_cfa(), call); /* needs no frame pointer */
}

/* Records each word of the caller's stack and registers that points into (start, start + size]. */
void stack_capture(thread_stack *stack, uintptr_t start, size_t size);

/* The same, but only for the locals that AddressSanitizer has moved off the running stack. */
void stack_capture_fake_frames(thread_stack *stack, uintptr_t start, size_t size);

/* Visits such words in [from, to), which may be any thread's stack, and may be changing. */
typedef void word_visitor(void *context, uintptr_t word);
void stack_visit(uintptr_t from, uintptr_t to, uintptr_t start, size_t size, word_visitor *visit,
                 void *context);

/* One such word from the frames above `frame`, or 0. */
uintptr_t stack_find(thread_stack *stack, uintptr_t frame, uintptr_t start, size_t size);

/* How far two small frames of ours reach, how far a few do, and how far a wait or a pause's work does. */
enum { CLEAR_LEAF = 256, CLEAR_SHALLOW = 512, CLEAR_DEEP = 2048 };

/* Zeroes `depth` bytes, a multiple of 64, of the dead stack below the caller, and returns `result`. A pointer
 * left there would show through the unwritten slots of later frames, and keep garbage alive. As a tail call,
 * `return stack_clear(result, depth)`, it wipes the caller's own frame too. */
uintptr_t stack_clear(uintptr_t result, size_t depth);
void *stack_clear_pointer(void *result, size_t depth) __asm__("stack_clear");
int stack_clear_int(int result, size_t depth) __asm__("stack_clear"); /* a cast would spoil the tail call */

/* The other way round: as a tail call, it zeroes the stack that `function` and a safepoint under it will use,
 * and passes on the other arguments. What the program's earlier calls left there would show through our
 * frames. */
typedef void *cleared_entry(void *a, const void *b, size_t c, const void *d, size_t e);
void *stack_enter_cleared(void *a, const void *b, size_t c, const void *d, size_t e, cleared_entry *function);

/* Calls `function(arg)` with the caller's registers put by on the stack, and cleared. */
void stack_call_clean(void *arg, void (*function)(void *));
