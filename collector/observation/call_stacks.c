#include "collector/observation/call_stacks.h"

#include "base/address_map.h"
#include "base/unwinding.h"

enum { MOST_FRAMES_READ = 96, MOST_KNOWN_FRAMES = 1 << 16 };

/* A frame runs up from the stack pointer at its call. The two fields change together. */
typedef struct frame_shape {
    _Alignas(
        uint64_t) uint32_t size; /* of an outermost frame: the most stack that was seen above its start */
    uint32_t return_at;          /* or one of the following */
} frame_shape;

#define OUTERMOST UINT32_MAX
#define VARIES (UINT32_MAX - 1)

typedef struct known_frame {
    struct known_frame *next;
    uintptr_t code;
    _Atomic frame_shape shape;
} known_frame;

typedef struct walk {
    call_stack *out;
    frame_table *known;
    meta_arena *arena;
    const thread_stack *stack;
    struct tn_origin_ origin;
    uintptr_t code, start; /* of the frame that it has reached */
    unsigned frames_read;
} walk;

static _Atomic(known_frame *) *chain_for(frame_table *known, uintptr_t code) {
    return &known->chains[address_hash(code) % FRAME_CHAINS];
}

static known_frame *find(frame_table *known, uintptr_t code) {
    known_frame *frame = atomic_load_explicit(chain_for(known, code), memory_order_acquire);
    while (frame && frame->code != code)
        frame = frame->next;
    return frame;
}

/* Of two threads that race to add an address, the later hides the other's entry, which does no harm. */
static void add(const walk *w, frame_shape shape) {
    known_frame *frame =
        load_relaxed(&w->known->count) < MOST_KNOWN_FRAMES ? meta_alloc(w->arena, sizeof *frame) : NULL;
    if (!frame)
        return;
    _Atomic(known_frame *) *chain = chain_for(w->known, w->code);
    add_relaxed(&w->known->count, 1);
    frame->code = w->code;
    atomic_init(&frame->shape, shape);
    frame->next = load_relaxed(chain);
    while (!atomic_compare_exchange_weak(chain, &frame->next, frame))
        continue;
}

/* Returns whether the frame has always had this shape. */
static bool learn(const walk *w, frame_shape seen) {
    known_frame *frame = find(w->known, w->code);
    if (!frame) {
        add(w, seen);
        return seen.return_at != VARIES;
    }
    frame_shape before = load_relaxed(&frame->shape);
    if (seen.return_at == OUTERMOST && (before.return_at != OUTERMOST || before.size > seen.size))
        return true;
    if (before.return_at != OUTERMOST && (before.size != seen.size || before.return_at != seen.return_at))
        seen.return_at = VARIES;
    store_relaxed(&frame->shape, seen);
    return seen.return_at != VARIES;
}

static void begin(walk *w) {
    w->code = w->out->frames[0] = w->origin.code;
    w->start = w->origin.base + sizeof(uintptr_t);
    w->out->offsets[0] = 0;
    w->out->depth = w->out->context_depth = w->frames_read = 1;
    w->out->was_dear = false;
}

/* Moves on to the caller. `place` is where its address lay, or 0 if it might lie elsewhere next time. Returns
 * whether more frames are wanted. */
static bool step(walk *w, uintptr_t code, uintptr_t start, uintptr_t place) {
    call_stack *out = w->out;
    bool repeats = false;
    for (unsigned i = 0; i < out->depth; i++)
        repeats |= out->frames[i] == code;
    if (!repeats && place && out->context_depth == w->frames_read && out->context_depth < CONTEXT_DEPTH &&
        place - w->origin.base <= UINT32_MAX)
        out->offsets[out->context_depth++] = (uint32_t)(place - w->origin.base);
    if (!repeats)
        out->frames[out->depth++] = code;
    w->code = code;
    w->start = start;
    return ++w->frames_read < MOST_FRAMES_READ && out->depth < STACK_DEPTH;
}

static bool read_known_frames(walk *w) {
    for (;;) {
        const known_frame *frame = find(w->known, w->code);
        if (!frame)
            return false;
        frame_shape shape = load_relaxed(&frame->shape);
        size_t above = excess(w->stack->high, w->start);
        if (shape.return_at == OUTERMOST)
            return above <= shape.size;
        if (shape.return_at == VARIES || shape.size > above)
            return false;
        uintptr_t place = w->start + shape.return_at;
        if (!step(w, tn_stack_word_(place), w->start + shape.size, place))
            return true;
    }
}

/* A fiber's first function may have any word for a return address. */
static bool visit_frame(void *context, const caller_frame *frame) {
    walk *w = context;
    if (frame->start <= w->start) /* the allocating function's, or the library's own */
        return true;
    if (w->stack->own.top && !is_within_function(frame->code))
        return false;
    size_t size = frame->start - w->start;
    bool is_testable = frame->place >= w->start && size < VARIES;
    bool is_fixed =
        learn(w, (frame_shape){(uint32_t)size, is_testable ? (uint32_t)(frame->place - w->start) : VARIES});
    w->out->was_dear |= !is_fixed;
    return step(w, frame->code, frame->start, is_fixed && !w->stack->under_valgrind ? frame->place : 0);
}

__attribute__((cold, noinline)) static void unwind(walk *w) {
    if (w->stack->own.top && w->stack->under_valgrind)
        return;
    unwind_stack(w->stack->high, visit_frame, w);
    if (w->frames_read < MOST_FRAMES_READ && w->out->depth < STACK_DEPTH)
        learn(w, (frame_shape){(uint32_t)lesser(excess(w->stack->high, w->start), UINT32_MAX), OUTERMOST});
}

/* Memcheck would object to a test of a word that was never written, so it gets no contexts. */
void call_stack_capture(call_stack *out, frame_table *known, meta_arena *arena, const thread_stack *stack,
                        struct tn_origin_ origin) {
    walk w = {.out = out, .known = known, .arena = arena, .stack = stack, .origin = origin};
    begin(&w);
    if (!stack->under_valgrind && read_known_frames(&w))
        return;
    begin(&w);
    unwind(&w);
    stack_clear(0, CLEAR_DEEP); /* of its copies of the program's registers */
}

void frame_table_destroy(frame_table *known, meta_arena *arena) {
    for (unsigned chain = 0; chain < FRAME_CHAINS; chain++) {
        for (known_frame *frame = load_relaxed(&known->chains[chain]), *next; frame; frame = next) {
            next = frame->next;
            meta_free(arena, frame, sizeof *frame);
        }
    }
}
