/* Runs bytecode. The operand stack is registered with the collector as locals, so it is read and written as
 * plain memory; the machine only has to say where its top is before each safepoint. */
#include "bytecode.h"

#include <sys/mman.h>

machine *running;

void *map_stack(size_t size) {
    void *stack =
        mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (stack == MAP_FAILED)
        out_of_memory();
    madvise(stack, size, MADV_NOHUGEPAGE);
    return stack;
}

void machine_start(machine *m, value *operands, size_t count, size_t c_stack_size) {
    enum { FOR_LIBRARIES = 128 << 10 }; /* what libc and the collector may use below the last check */
    *m = (machine){.top = operands,
                   .limit = operands + count - MAX_FIELD - 2, /* any frame fits above */
                   .c_stack_limit = (uintptr_t)__builtin_frame_address(0) - c_stack_size + FOR_LIBRARIES};
    running = m;
    if (!gc_operands_add(operands, (void *const *)&m->top))
        out_of_memory();
}

static void check_room(const value *top) {
    if (top > running->limit)
        fail(NIL, "recursion too deep: the stack is full");
}

static _Noreturn void wrong_count(const char *name, size_t least, size_t most, size_t count) {
    size_t bound = count < least ? least : most;
    fail(NIL, "%s: expected %s%zu argument%s, not %zu", name,
         least == most   ? ""
         : count < least ? "at least "
                         : "at most ",
         bound, bound == 1 ? "" : "s", count);
}

static void gather_rest(value *frame, size_t count) {
    const code *body = (code *)GET(closure, frame[0], code);
    size_t most = body->exactly == UINT32_MAX ? MANY : body->exactly;
    if (count < body->required || count > most)
        wrong_count(name_of(gc_load(&body->name)), body->required, most, count);
    if (most == MANY)
        frame[1 + body->required] = list_of(frame + 1 + body->required, count - body->required, NIL);
}

/* Turns the frame of (apply f a ... list) into that of f, and returns its count of arguments. */
static size_t spread_last(value *frame, size_t count) {
    value list = frame[count];
    check_room(frame + count + expect_list(list));
    memmove(frame, frame + 1, --count * sizeof(value));
    for (; list != NIL; list = cdr(list))
        frame[count++] = car(list);
    return count - 1;
}

__attribute__((cold)) static value fall_back(const instruction *pc, value x, value y) {
    running->at = pc;
    running->callee = inlined_primitives[pc->operation];
    return running->callee->function((value[]){x, y, UNSPECIFIED}, 2);
}

static _Noreturn void undefined(const instruction *pc, const char *complaint) {
    running->at = pc;
    fail(LIST(pc->literal), "%s", complaint);
}

INLINE value global_at(const instruction *pc) {
    value found = GET(symbol, pc->literal, global);
    if (!LIKELY(found))
        undefined(pc, "unbound variable:");
    return found;
}

/* Beyond any length, unless it is a fixnum and not negative. */
INLINE size_t index_of(value v) { return (v - fixnum(0)) >> 1; }
INLINE bool has_item(value v, value index) { return is(VECTOR, v) && index_of(index) < length_of(v); }

INLINE bool are_fixnums(value x, value y) { return is_fixnum(x & y); }

/* With a fixnum at the top of a word, the processor notices when it overflows. */
INLINE int64_t raised(value v) { return (int64_t)((v - 1) << 16); }

#define A frame[pc->a]
#define B frame[pc->b]
#define C frame[pc->c]
#define K pc->literal
#define DISPATCH() goto *handlers[pc->operation]
#define NEXT() goto *handlers[(++pc)->operation]
#define HANDLER(name) &&name,

#define BRANCH(outcome)         \
    if ((outcome) != pc->sense) \
        NEXT();                 \
    pc += pc->a;                \
    DISPATCH()

/* Otherwise the primitive raises the error. */
#define UNLESS_MISTAKEN(fits, action) \
    if (LIKELY(fits))                 \
        action;                       \
    else                              \
        fall_back(pc, x, C);          \
    NEXT()

#define ARITHMETIC(second, sign, overflows, scaled)                               \
    x = B, y = second;                                                            \
    if (LIKELY(are_fixnums(x, y) && !overflows(raised(x), scaled(y), &number))) { \
        A = (value)number >> 16 | fixnum(0);                                      \
        NEXT();                                                                   \
    }                                                                             \
    if (LIKELY(is_double(x) && is_double(y))) {                                   \
        A = flonum(double_of(x) sign double_of(y));                               \
        NEXT();                                                                   \
    }                                                                             \
    m->top = &A;                                                                  \
    A = fall_back(pc, x, y);                                                      \
    NEXT()

#define COMPARE(second, sign)                                              \
    x = B, y = second;                                                     \
    BRANCH(LIKELY(are_fixnums(x, y))      ? raised(x) sign raised(y)       \
           : is_double(x) && is_double(y) ? double_of(x) sign double_of(y) \
                                          : fall_back(pc, x, y) == TRUE)

/* Every loop is a call, so this is where the machine polls. */
#define ENTER()                                               \
    frame[0] = x;                                             \
    m->top = frame + 1 + count;                               \
    gc_poll();                                                \
    if (!LIKELY(is(CLOSURE, x)))                              \
        goto enter_other;                                     \
    body = (code *)GET(closure, x, code);                     \
    if (!LIKELY(body->exactly == count && frame <= m->limit)) \
        goto enter_slowly;                                    \
    pc = body->instructions;                                  \
    DISPATCH()

#define PUSH_FRAME() (count = pc->c, A = (value)pc, frame += pc->a + 1)

#define REUSE_FRAME()                   \
    count = pc->c;                      \
    arguments = &A + 1;                 \
    for (size_t i = 1; i <= count; i++) \
    frame[i] = arguments[i]

/* Calls the procedure in `frame`, on the `count` arguments after it. */
static value run(value *frame, size_t count) {
    static const void *const handlers[] = {OPERATIONS(HANDLER)};
    static const instruction from_c[] = {
        {.operation = OP_CALL}, {.operation = OP_HALT}, {.operation = OP_END}};
    machine *const m = running;
    const instruction *pc = from_c;
    const code *body;
    const primitive *callee;
    const value *arguments;
    value x = frame[0], y;
    int64_t number;
    frame[-1] = (value)pc;

enter:
    ENTER();
enter_slowly:
    m->at = pc;
    check_room(frame);
    gather_rest(frame, count);
    pc = body->instructions;
    DISPATCH();
enter_other:
    callee = (primitive *)x;
    m->at = pc;
    if (!is(PRIMITIVE, x))
        fail(LIST(x), "not a procedure:");
    if (count < callee->least || count > callee->most)
        wrong_count(callee->name, callee->least, callee->most, count);
    m->callee = callee;
    if (!callee->function) { /* `apply`, which must call in tail position */
        count = spread_last(frame, count);
        x = frame[0];
        goto enter;
    }
    x = callee->function(frame + 1, count);
    goto leave;

    // clang-format off
CALL:             x = B;             PUSH_FRAME();  ENTER();
CALL_GLOBAL:      x = global_at(pc); PUSH_FRAME();  ENTER();
TAIL_CALL:        x = B;             REUSE_FRAME(); ENTER();
TAIL_CALL_GLOBAL: x = global_at(pc); REUSE_FRAME(); ENTER();

MOVE:       A = B;                                         NEXT();
LITERAL:    A = K;                                         NEXT();
GLOBAL:     A = global_at(pc);                             NEXT();
SET_GLOBAL: SET(symbol, K, global, B);                     NEXT();
CAPTURED:   A = GET(closure, frame[0], captured[pc->b]);   NEXT();
SET_BOX:    SET(box, B, content, C);                       NEXT();
CONS:       m->top = &A; A = make_pair(B, C);              NEXT();
JUMP:       pc += pc->a;                                   DISPATCH();

CAR:        x = B;        UNLESS_MISTAKEN(is(PAIR, x), A = car(x));
CDR:        x = B;        UNLESS_MISTAKEN(is(PAIR, x), A = cdr(x));
SET_CAR:    x = B;        UNLESS_MISTAKEN(is(PAIR, x), SET(pair, x, car, C));
SET_CDR:    x = B;        UNLESS_MISTAKEN(is(PAIR, x), SET(pair, x, cdr, C));
VECTOR_REF: x = B, y = C; UNLESS_MISTAKEN(has_item(x, y), A = GET(vector, x, items[index_of(y)]));
VECTOR_SET: x = B, y = C; UNLESS_MISTAKEN(has_item(x, y), SET(vector, x, items[index_of(y)], A));

ADD:        ARITHMETIC(C, +, __builtin_add_overflow, raised);
ADD_K:      ARITHMETIC(K, +, __builtin_add_overflow, raised);
SUBTRACT:   ARITHMETIC(C, -, __builtin_sub_overflow, raised);
SUBTRACT_K: ARITHMETIC(K, -, __builtin_sub_overflow, raised);
MULTIPLY:   ARITHMETIC(C, *, __builtin_mul_overflow, fixnum_of);
MULTIPLY_K: ARITHMETIC(K, *, __builtin_mul_overflow, fixnum_of);

IS_PAIR:       BRANCH(is(PAIR, B));
IS_SAME:       BRANCH(B == C);
IS_SAME_K:     BRANCH(B == K);
IS_EQUAL:      COMPARE(C, ==);
IS_EQUAL_K:    COMPARE(K, ==);
IS_LESS:       COMPARE(C, <);
IS_LESS_K:     COMPARE(K, <);
IS_GREATER:    COMPARE(C, >);
IS_GREATER_K:  COMPARE(K, >);
IS_AT_MOST:    COMPARE(C, <=);
IS_AT_MOST_K:  COMPARE(K, <=);
IS_AT_LEAST:   COMPARE(C, >=);
IS_AT_LEAST_K: COMPARE(K, >=);
    // clang-format on

BOX:
    m->top = &A;
    x = (value)allocate(BOX, 0);
    SET(box, x, content, B);
    B = x;
    NEXT();
UNBOX:
    x = GET(box, B, content);
    if (!LIKELY(x))
        undefined(pc, "variable used before its definition:");
    A = x;
    NEXT();
CLOSURE:
    arguments = &A;
    m->top = &A + pc->b;
    x = (value)allocate(CLOSURE, pc->b);
    SET(closure, x, code, K);
    for (size_t i = 0; i < pc->b; i++)
        SET(closure, x, captured[i], arguments[i]);
    A = x;
    NEXT();
LOOP:
    REUSE_FRAME();
    m->top = frame + 1 + count;
    gc_poll();
    pc -= pc->b;
    DISPATCH();
RETURN:
    x = B;
leave:
    pc = (const instruction *)frame[-1];
    frame[-1] = x;
    frame -= pc->a + 1;
    NEXT();
HALT:
END:
    m->top = frame;
    return frame[0];
}

value apply(value procedure, value arguments) {
    check_c_stack();
    value *frame = running->top + 1;
    size_t count = 0;
    check_room(frame + list_length(arguments));
    frame[0] = procedure;
    for (; arguments != NIL; arguments = cdr(arguments))
        frame[++count] = car(arguments);
    return run(frame, count);
}
