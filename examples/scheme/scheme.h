/* What each file of the Scheme offers the others. A form goes from reader.c through expander.c and compiler.c
 * to machine.c. Values sit in plain C locals throughout, with no handles. */
#pragma once

#include "value.h"

#include <setjmp.h>

#define FOR_EACH(rest, list) for (value rest = (list); is(PAIR, rest); gc_poll(), rest = cdr(rest))

/* DEFINE starts the function of a primitive that takes from `least` to `most` arguments. A FUNCTION is SHARED
 * by several, and tells them apart by name. */
#define FUNCTION(function) \
    static value function(__attribute__((unused)) const value *args, __attribute__((unused)) size_t count)
#define SHARED(function, name, least, most)                                               \
    __attribute__((constructor)) static void ON_LINE(enlist_, __LINE__)(void) {           \
        static primitive own = {HEADER(PRIMITIVE, 0), name, function, least, most, NULL}; \
        own.next = primitives;                                                            \
        primitives = &own;                                                                \
    }
#define DEFINE(name, least, most)                            \
    FUNCTION(ON_LINE(primitive_, __LINE__));                 \
    SHARED(ON_LINE(primitive_, __LINE__), name, least, most) \
    FUNCTION(ON_LINE(primitive_, __LINE__))
#define ON_LINE(prefix, line) JOINED(prefix, line)
#define JOINED(prefix, line) prefix##line
#define MANY SIZE_MAX

/* objects.c */
enum { SYMBOL_BUCKETS = 1024 };
extern struct roots {
    slot out_of_memory, command_line, source, input, output, diagnostics, symbols[SYMBOL_BUCKETS];
} roots;

extern const primitive *primitives;

value cons(value head, value tail);
value list_of(const value *items, size_t count, value tail);
value reversed(value list);
ptrdiff_t list_length(value list); /* -1 unless it is a proper list */
value list_to_vector(value list);
value make_string(const char *bytes, size_t length);
value make_symbol(value name); /* one that no other equals */
value intern(const char *name, size_t length);
value resized(kind of, value object, size_t length);

#define LIST(...) list_of((value[]){__VA_ARGS__}, sizeof(value[]){__VA_ARGS__} / sizeof(value), NIL)
#define NAMED(name) intern(name, strlen(name))

/* machine.c. A green thread's state is a local on its own C stack, so its fields hold objects. */
typedef struct machine {
    value *top, *limit; /* of the operand stack; `top` is exact only at a safepoint */
    uintptr_t c_stack_limit;
    struct catcher *catcher;
    const instruction *at; /* these two are for messages */
    const primitive *callee;
} machine;

extern machine *running;

void *map_stack(size_t size); /* only the pages in use take memory */
void machine_start(machine *m, value *operands, size_t count, size_t c_stack_size);
value apply(value procedure, value arguments);

/* control.c */
extern long source_line; /* where the form that is being evaluated starts */

_Noreturn void fail(value irritants, const char *format, ...) __attribute__((format(printf, 2, 3)));
_Noreturn void expected(const char *what, value found);
value make_error(value message, value irritants);
void check_c_stack(void);
int expect_character(value v);
size_t expect_below(size_t limit, value index);
size_t expect_list(value list); /* returns its length */
value load(value source);

INLINE value expect(kind wanted, value v) {
    if (!LIKELY(is(wanted, v)))
        expected(shapes[wanted].name, v);
    return v;
}

/* numbers.c */
enum { NUMBER_TEXT_SIZE = 32 };
bool is_number(value v);
value parse_number(const char *text); /* FALSE if it is none */
void format_number(value number, char text[NUMBER_TEXT_SIZE]);

/* ports.c */
void open_standard_ports(void);
value open_file(value path, bool for_input);
value open_text(const char *name, const char *text, size_t length);
int next_byte(value input);
int peek_byte(value input);
void close_port(value any);
bool flush_ports(void);

/* reader.c and printer.c. After `budget` items, the printer leaves the rest out. */
static const char escapes[] = "ntr\"\\", meanings[] = "\n\t\r\"\\"; /* after a backslash, in a string */
extern const char *const character_names[' ' + 1];
int skip_space(value input); /* peeks at the next byte */
value read_datum(value input);
void print(FILE *file, value v, bool quoted, size_t budget);

/* expander.c and compiler.c */
value expand(value form);
value compile(value tree); /* to a procedure of no arguments */

/* runtime.c */
extern bool in_prelude;

value load_text(const char *name, const char *text);

/* Starts the Scheme, calls `body`, and returns the exit status. `max_heap` may be 0. */
int run_scheme(char **command_line, size_t max_heap, void (*body)(char **command_line));

/* Declares `name`, the text of a file in this folder. */
#define EMBED(name, file)                                                        \
    __asm__(".pushsection .rodata\n" #name ": .incbin \"" SCHEME_FOLDER "/" file \
            "\"\n.byte 0\n.popsection");                                         \
    extern const char name[] __attribute__((visibility("hidden")))
