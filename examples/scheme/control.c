/* Errors, evaluation and the process. An error leaves by longjmp, which needs no word to the collector. */
#include "bytecode.h"

#include <err.h>
#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>

typedef struct catcher {
    jmp_buf landing;
    volatile value raised;
} catcher;

long source_line;

static void report(value raised) {
    enum { BUDGET = 40 };
    fprintf(stderr, "%s: ", program_invocation_short_name);
    if (gc_load(&roots.source))
        fprintf(stderr, "%s:%ld: ", bytes_of(GET(port, gc_load(&roots.source), name)), source_line);
    const instruction *end = running ? running->at : NULL;
    while (end && end->operation != OP_END)
        end++;
    if (end && end->literal && *name_of(end->literal) != '%')
        fprintf(stderr, "in %s: ", name_of(end->literal));
    if (is(ERROR, raised)) {
        print(stderr, GET(error, raised, message), /*quoted=*/false, BUDGET);
        FOR_EACH (rest, GET(error, raised, irritants)) {
            fputc(' ', stderr);
            print(stderr, car(rest), /*quoted=*/true, BUDGET);
        }
    } else {
        fputs("nothing caught ", stderr);
        print(stderr, raised, /*quoted=*/true, BUDGET);
    }
    fputc('\n', stderr);
}

static _Noreturn void raise_value(value raised) {
    if (running && running->catcher) {
        running->catcher->raised = raised;
        _longjmp(running->catcher->landing, 1);
    }
    if (running)
        running->c_stack_limit = 0; /* the printer may use the reserve */
    fflush(NULL);
    report(raised);
    exit(1);
}

value make_error(value message, value irritants) {
    error *made = allocate(ERROR, 0);
    gc_store(&made->message, message);
    gc_store(&made->irritants, irritants);
    return (value)made;
}

void fail(value irritants, const char *format, ...) {
    char message[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    raise_value(make_error(make_string(message, strlen(message)), irritants));
}

void out_of_memory(void) {
    if (!gc_load(&roots.out_of_memory))
        errx(1, "out of memory");
    if (running)
        running->at = NULL; /* allocating does not note it */
    raise_value(gc_load(&roots.out_of_memory));
}

void expected(const char *what, value found) {
    fail(LIST(found), "%s: expected %s %s, not", running->callee->name, strchr("aeiou", *what) ? "an" : "a",
         what);
}

size_t expect_below(size_t limit, value index) {
    if (!is_fixnum(index) && !is(LARGE_INTEGER, index))
        expected("integer", index);
    if (!is_fixnum(index) || (size_t)fixnum_of(index) >= limit)
        fail(LIST(index), "%s: out of range:", running->callee->name);
    return (size_t)fixnum_of(index);
}

size_t expect_list(value list) {
    ptrdiff_t length = list_length(list);
    if (length < 0)
        expected("list", list);
    return (size_t)length;
}

int expect_character(value v) {
    if (!is_character(v))
        expected("character", v);
    return character_of(v);
}

void check_c_stack(void) {
    if ((uintptr_t)__builtin_frame_address(0) < running->c_stack_limit)
        fail(NIL, "nested too deeply: the C stack is full");
    gc_poll();
}

static value evaluate(value form) { return apply(compile(expand(form)), NIL); }

/* Evaluates what a port has, closes it, and returns the last value. */
value load(value source) {
    value outer = gc_load(&roots.source), result = UNSPECIFIED;
    long outer_line = source_line;
    gc_store(&roots.source, source);
    for (;;) {
        running->at = NULL;
        source_line = ((port *)source)->line;
        if (skip_space(source) == EOF)
            break;
        source_line = ((port *)source)->line;
        result = evaluate(read_datum(source));
    }
    close_port(source);
    gc_store(&roots.source, outer);
    source_line = outer_line;
    return result;
}

/* A relative path starts from the folder of the file that is being loaded. */
DEFINE("load", 1, 1) {
    value path = expect(STRING, args[0]), source = gc_load(&roots.source);
    const char *outer = source ? bytes_of(GET(port, source, name)) : "", *slash = strrchr(outer, '/');
    size_t folder = slash && *bytes_of(path) != '/' ? (size_t)(slash + 1 - outer) : 0;
    value whole = resized(STRING, make_string(outer, folder), folder + length_of(path));
    memcpy(bytes_of(whole) + folder, bytes_of(path), length_of(path));
    return load(open_file(whole, /*for_input=*/true));
}

/* (%catch thunk handler) calls the handler after it has left the thunk. */
DEFINE("%catch", 2, 2) {
    machine *m = running;
    catcher here, *outer = m->catcher;
    value *top = m->top, source = gc_load(&roots.source);
    long line = source_line;
    if (_setjmp(here.landing) == 0) {
        m->catcher = &here;
        value result = apply(args[0], NIL);
        m->catcher = outer;
        return result;
    }
    m->catcher = outer;
    m->top = top;
    gc_store(&roots.source, source);
    source_line = line;
    return apply(args[1], LIST(here.raised));
}

DEFINE("exit", 0, 1) {
    int status = count == 0 || args[0] == TRUE ? 0 : args[0] == FALSE ? 1 : (int)expect_below(256, args[0]);
    exit(flush_ports() ? status : 1);
}

DEFINE("raise", 1, 1) { raise_value(args[0]); }
DEFINE("error", 1, MANY) { raise_value(make_error(args[0], list_of(args + 1, count - 1, NIL))); }
DEFINE("error-object-message", 1, 1) { return GET(error, expect(ERROR, args[0]), message); }
DEFINE("error-object-irritants", 1, 1) { return GET(error, expect(ERROR, args[0]), irritants); }
DEFINE("error-object?", 1, 1) { return boolean(is(ERROR, args[0])); }
DEFINE("procedure?", 1, 1) { return boolean(is(CLOSURE, args[0]) || is(PRIMITIVE, args[0])); }
DEFINE("eval", 1, 1) { return evaluate(args[0]); }
DEFINE("command-line", 0, 0) { return gc_load(&roots.command_line); }

SHARED(NULL, "apply", 2, MANY) /* the machine does it */
