/* A stack machine, whose instructions bench/protection.sh counts. Its `pc` goes from one array of code to
 * another, and lives across rare calls with the frame and the top of the stack, as around a collector's slow
 * paths. It dispatches by a switch, or with THREADED by computed gotos. */
#include <stdio.h>

enum { CONSTANT, LOCAL, ADD, SUBTRACT, JUMP_IF_LESS, CALL, RETURN, HALT };

typedef struct function {
    const long *constants;
    const unsigned char *code;
} function;

typedef struct call {
    const function *caller;
    const unsigned char *pc;
    long *locals;
} call;

typedef struct machine {
    int interrupted;
    long (*overflow)(struct machine *m, long left, long right);
    void (*interrupt)(struct machine *m);
    const function *functions;
    long *stack;
    call *calls;
} machine;

#define RARELY(condition) __builtin_expect(!!(condition), 0)

// clang-format off
#ifdef THREADED
#define DISPATCH goto *handlers[*pc++];
#define CASE(name) name:
#define NEXT goto *handlers[*pc++]
#else
#define DISPATCH for (;;) switch (*pc++)
#define CASE(name) case name:
#define NEXT continue
#endif
// clang-format on

long interpret(machine *m, const function *running);

__attribute__((noinline)) long interpret(machine *m, const function *running) {
#ifdef THREADED
    static const void *const handlers[] = {&&CONSTANT,     &&LOCAL, &&ADD,    &&SUBTRACT,
                                           &&JUMP_IF_LESS, &&CALL,  &&RETURN, &&HALT};
#endif
    const unsigned char *pc = running->code;
    long *locals = m->stack, *top = locals, result;
    call *frame = m->calls;
    // clang-format off
    DISPATCH {
    CASE(CONSTANT)
        *top++ = running->constants[*pc++];
        NEXT;
    CASE(LOCAL)
        *top++ = locals[*pc++];
        NEXT;
    CASE(ADD)
        top--;
        if (RARELY(__builtin_add_overflow(top[-1], top[0], &result)))
            result = m->overflow(m, top[-1], top[0]);
        top[-1] = result;
        NEXT;
    CASE(SUBTRACT)
        top--;
        if (RARELY(__builtin_sub_overflow(top[-1], top[0], &result)))
            result = m->overflow(m, top[-1], -top[0]);
        top[-1] = result;
        NEXT;
    CASE(JUMP_IF_LESS)
        top -= 2;
        pc += top[0] < top[1] ? *pc + 1 : 1;
        NEXT;
    CASE(CALL)
        if (RARELY(__atomic_load_n(&m->interrupted, __ATOMIC_RELAXED)))
            m->interrupt(m);
        *frame++ = (call){running, pc + 1, locals};
        running = &m->functions[*pc];
        pc = running->code;
        locals = top - 1;
        NEXT;
    CASE(RETURN)
        locals[0] = top[-1];
        top = locals + 1;
        frame--;
        running = frame->caller, pc = frame->pc, locals = frame->locals;
        NEXT;
    CASE(HALT)
        return top[-1];
    }
    // clang-format on
}

int main(void) {
    static const long constants[] = {1, 2, 22};
    // clang-format off
    static const unsigned char start[] = {CONSTANT, 2, CALL, 1, HALT}, fibonacci[] = {
        LOCAL, 0, CONSTANT, 1, JUMP_IF_LESS, 16,
        LOCAL, 0, CONSTANT, 0, SUBTRACT, CALL, 1,
        LOCAL, 0, CONSTANT, 1, SUBTRACT, CALL, 1,
        ADD, RETURN,
        LOCAL, 0, RETURN};
    // clang-format on
    static const function functions[] = {{constants, start}, {constants, fibonacci}};
    static long stack[100];
    static call calls[100];
    machine m = {.functions = functions, .stack = stack, .calls = calls};
    long result = interpret(&m, functions);
    printf("%ld\n", result);
    return result != 17711;
}
