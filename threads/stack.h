/* Reading a thread's own stack and registers for words that may point into the heap. */
#pragma once

#include "base/system.h"
#include "threads/locals.h"

typedef enum stack_state {
    STACK_RUNNING, /* only its thread can read it */
    STACK_STILL,   /* nothing changes from `still_from` up, so whoever answers for the thread can read it */
    STACK_EMPTY,   /* its frames hold nothing, whatever lies there; its added locals still do */
    STACK_READ     /* `words` has what it holds */
} stack_state;

/* It is its thread's, or the collector's while that answers for the thread. */
typedef struct thread_stack {
    uintptr_t low,
        high; /* of the stack that it is running on. The first thread's `low` follows its own down */
    struct {
        uintptr_t low, top, high; /* `top` is where its frames begin, or 0 unless the thread is on a fiber */
    } own;
    uintptr_t *words; /* the latest capture */
    size_t count, capacity;
    stack_state state; /* set anew each time that the thread blocks or answers */
    uintptr_t still_from;
    void *fake_stack; /* its thread's, in that state */
    locals_set locals;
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

void stack_note_fake_stack(thread_stack *stack);

/* For the thread itself, whose registers must lie above `frame`. */
ALWAYS_INLINE void stack_stand_still(thread_stack *stack, uintptr_t frame) {
    stack->state = STACK_STILL;
    stack->still_from = frame;
    if (RARELY(stack->may_be_fake))
        stack_note_fake_stack(stack);
}

/* Records each word of the stack and registers that points into (start, start + size], unless that has been
 * done. */
void stack_capture(thread_stack *stack, uintptr_t start, size_t size);

/* The same, but only for the locals that AddressSanitizer has moved off the running stack. */
void stack_capture_fake_frames(thread_stack *stack, uintptr_t start, size_t size);

/* Visits such words in [from, to), which may be any thread's stack, and may be changing. */
typedef void word_visitor(void *context, uintptr_t word);
void stack_visit(uintptr_t from, uintptr_t to, uintptr_t start, size_t size, word_visitor *visit,
                 void *context);

/* One such word from the frames above `frame`, or 0. */
uintptr_t stack_find(thread_stack *stack, uintptr_t frame, uintptr_t start, size_t size);

/* Reads any word of the caller's stack, written or not. */
uintptr_t stack_word(uintptr_t place);

/* How far two small frames of ours reach, how far a few do, and how far a wait or a handshake. */
enum { CLEAR_LEAF = 256, CLEAR_SHALLOW = 512, CLEAR_DEEP = 2048 };

/* Zeroes `depth` bytes, a multiple of 64, of the dead stack below the caller, and returns `result`. A pointer
 * left there would show through the unwritten slots of later frames, and keep garbage alive. As a tail call,
 * `return stack_clear(result, depth)`, it wipes the caller's own frame too. */
uintptr_t stack_clear(uintptr_t result, size_t depth);
void *stack_clear_pointer(void *result, size_t depth) __asm__("stack_clear");
int stack_clear_int(int result, size_t depth) __asm__("stack_clear"); /* a cast would spoil the tail call */

/* The other way round: as a tail call, it zeroes the stack that `function` and a safepoint under it will use,
 * and then calls it with up to five arguments of a word each. What the program's earlier calls left there
 * would show through our frames. */
#if defined __x86_64__ || defined __aarch64__
void *stack_call_cleared(void (*function)(void), ...);
int stack_call_cleared_int(void (*function)(void), ...) __asm__("stack_call_cleared");
#define STACK_CALL_CLEARED(function, ...)                                                       \
    __builtin_choose_expr(__builtin_types_compatible_p(__typeof__(function(__VA_ARGS__)), int), \
                          stack_call_cleared_int,                                               \
                          stack_call_cleared)((void (*)(void))(function), __VA_ARGS__)
#else
#define STACK_CALL_CLEARED(function, ...) (stack_clear(/*result=*/0, CLEAR_DEEP), function(__VA_ARGS__))
#endif

/* Calls `function(arg)` with the caller's registers put by on the stack, and cleared. */
void stack_call_clean(void *arg, void (*function)(void *));
