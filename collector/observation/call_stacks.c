#include "collector/observation/call_stacks.h"

#include "base/address_map.h"

#include <string.h>
#include <ucontext.h>
#include <unwind.h>

/* Of stack. The unwinder has a record of every register, and arm64 has many more. */
#ifdef __x86_64__
#define UNWINDER_ROOM (8 * KIB)
#else
#define UNWINDER_ROOM (24 * KIB)
#endif

enum { MOST_FRAMES_READ = 96, MOST_KNOWN_FRAMES = 1 << 16, LONGEST_CALL = 5 };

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
    uintptr_t last_start;  /* the unwinder may not leave a frame that starts above this */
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

/* The search begins where the machine's compilers put it, so as to meet no stale copy first. */
static uint32_t find_return_address(uintptr_t start, size_t size, uintptr_t address) {
    for (size_t done = 0; done < size && size < VARIES; done += sizeof address) {
#ifdef __x86_64__
        size_t at = size - sizeof address - done;
#else
        size_t at = done;
#endif
        if (tn_stack_word_(start + at) == address)
            return (uint32_t)at;
    }
    return VARIES;
}

/* The unwinder gives a frame's start as its callee's canonical frame address. */
static _Unwind_Reason_Code visit_frame(struct _Unwind_Context *frame, void *context) {
    walk *w = context;
    uintptr_t code = _Unwind_GetIP(frame), start = _Unwind_GetCFA(frame);
    if (start <= w->start) /* the allocating function's, or the library's own */
        return start > w->last_start ? _URC_END_OF_STACK : _URC_NO_REASON;
    if (!code || start > w->stack->high)
        return _URC_END_OF_STACK;
    frame_shape seen = {(uint32_t)(start - w->start), find_return_address(w->start, start - w->start, code)};
    bool is_fixed = learn(w, seen);
    w->out->was_dear |= !is_fixed;
    bool wants_more =
        step(w, code, start, is_fixed && !w->stack->under_valgrind ? w->start + seen.return_at : 0);
    return wants_more && start <= w->last_start ? _URC_NO_REASON : _URC_END_OF_STACK;
}

/* The function that holds this address past its entry, or 0. */
static uintptr_t function_around(uintptr_t code) {
    uintptr_t entry = (uintptr_t)_Unwind_FindEnclosingFunction((void *)(code + 1));
    return code - entry >= LONGEST_CALL ? entry : 0;
}

/* What the instruction before this address calls, if it is a direct call. */
static uintptr_t direct_callee(uintptr_t return_address) {
    int32_t operand;
    memcpy(&operand, (const char *)return_address - sizeof operand, sizeof operand);
#ifdef __x86_64__
    return ((const uint8_t *)return_address)[-LONGEST_CALL] == 0xe8 ? return_address + (uintptr_t)operand : 0;
#else
    enum { BRANCH_WITH_LINK = 0x25, OFFSET_BITS = 26 };
    int32_t words = (int32_t)((uint32_t)operand << (32 - OFFSET_BITS)) >> (32 - OFFSET_BITS);
    return (uint32_t)operand >> OFFSET_BITS == BRANCH_WITH_LINK
               ? return_address - sizeof operand + (uintptr_t)words * sizeof operand
               : 0;
#endif
}

static uintptr_t makecontexts_return_address;

__attribute__((constructor)) static void learn_makecontexts_return_address(void) {
    static uintptr_t stack[16];
    ucontext_t made = {.uc_stack = {.ss_sp = stack, .ss_size = sizeof stack}};
    makecontext(&made, learn_makecontexts_return_address, 0);
#ifdef __x86_64__
    makecontexts_return_address = *(const uintptr_t *)made.uc_mcontext.gregs[REG_RSP];
#else
    makecontexts_return_address = made.uc_mcontext.regs[30];
#endif
}

/* A fiber's first function may have any word for a return address, and the unwinder would read the code
 * there. So it leaves only frames that are shown to have a caller. A return address on the stack is no proof,
 * since it may be part of a saved context, unless it lies below makecontext's or follows a call of the
 * function that the next one down is in. */
static uintptr_t highest_proven_call(const walk *w) {
    uintptr_t callee = 0, call_at = 0;
    bool is_below_makecontext = false;
    for (uintptr_t place = w->stack->high - sizeof place; place >= w->origin.base; place -= sizeof place) {
        uintptr_t word = place < w->start ? w->code : tn_stack_word_(place);
        is_below_makecontext |= word == makecontexts_return_address;
        uintptr_t function = word == makecontexts_return_address ? 0 : function_around(word);
        if (!function)
            continue;
        if (is_below_makecontext || function == callee)
            return is_below_makecontext ? place : call_at;
        callee = direct_callee(word);
        call_at = place;
    }
    return 0;
}

__attribute__((cold, noinline)) static void unwind(walk *w) {
    bool on_fiber = w->stack->own.top;
    if (w->known->avoids_unwinder || !stack_has_room(w->stack, UNWINDER_ROOM) ||
        (on_fiber && w->stack->under_valgrind))
        return;
    w->last_start = on_fiber ? highest_proven_call(w) : w->stack->high;
    _Unwind_Backtrace(visit_frame, w);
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
    if (stack_has_room(stack, UNWINDER_ROOM))
        stack_clear(/*result=*/0, UNWINDER_ROOM / 2); /* of its copies of the program's registers */
}

void frame_table_destroy(frame_table *known, meta_arena *arena) {
    for (unsigned chain = 0; chain < FRAME_CHAINS; chain++) {
        for (known_frame *frame = load_relaxed(&known->chains[chain]), *next; frame; frame = next) {
            next = frame->next;
            meta_free(arena, frame, sizeof *frame);
        }
    }
}
