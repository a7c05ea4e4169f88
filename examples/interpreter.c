/* A small Lisp. Numbers and symbols are immediates: their low bit is set, so the collector leaves them alone.
 * Everything else is a pair. The evaluator keeps values in plain C locals, with no handles to push and pop.
 *
 *   example-interpreter '((lambda (x) (* x x)) 12)' */
#include <ctype.h>
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <tenure.h>

/* A value is NULL (the empty list, and false), a pair, a number (...01) or a symbol (...11). */
typedef struct pair {
    TN_REF(struct pair) first, rest;
} pair;
typedef pair *value;

enum {
    TAG_BITS = 2,
    TAG_MASK = 3,
    NUMBER = 1,
    SYMBOL = 3,
    MAX_SYMBOLS = 256,
    MAX_NAME = 32,
    MAX_DEPTH = 5000
};
enum { IF, LAMBDA, DEFINE, ADD, SUBTRACT, MULTIPLY, LESS, CONS, FIRST, REST, BUILT_INS };

static char names[MAX_SYMBOLS][MAX_NAME] = {"if", "lambda", "define", "+",     "-",
                                            "*",  "<",      "cons",   "first", "rest"};
static long symbol_count = BUILT_INS;
static TN_REF(pair) globals[MAX_SYMBOLS];
static const tn_type *pair_type;
static tn_thread *t;

static value tagged(long payload, unsigned tag) {
    return (value)((uintptr_t)payload << TAG_BITS | tag);
}

static bool has_tag(value v, unsigned tag) {
    return ((uintptr_t)v & TAG_MASK) == tag;
}

static bool is_pair(value v) {
    return v && has_tag(v, 0);
}

static long payload(value v, unsigned tag) {
    if (!has_tag(v, tag))
        errx(1, "expected a %s", tag == NUMBER ? "number" : "symbol");
    return (intptr_t)v >> TAG_BITS;
}

static pair *as_pair(value v) {
    if (!is_pair(v))
        errx(1, "expected a list that is not empty");
    return v;
}

static value first(value v) {
    return tn_load(t, &as_pair(v)->first);
}

static value rest(value v) {
    return tn_load(t, &as_pair(v)->rest);
}

static value cons(value head, value tail) {
    pair *made = tn_new(t, pair_type);
    if (!made)
        errx(1, "out of memory");
    tn_store(t, &made->first, head);
    tn_store(t, &made->rest, tail);
    return made;
}

static int deeper(int depth) {
    if (depth == MAX_DEPTH)
        errx(1, "nested more than %d deep", MAX_DEPTH);
    return depth + 1;
}

static value read_atom(const char **source) {
    char name[MAX_NAME] = "", *end;
    size_t size = strcspn(*source, "() \t\r\n\v\f");
    if (size == 0 || size >= MAX_NAME)
        errx(1, size ? "a name is too long" : "the parentheses do not match");
    memcpy(name, *source, size);
    *source += size;
    long number = strtol(name, &end, 10);
    if (!*end)
        return tagged(number, NUMBER);
    long symbol = 0;
    while (symbol < symbol_count && strcmp(names[symbol], name) != 0)
        symbol++;
    if (symbol == MAX_SYMBOLS)
        errx(1, "more than %d names", MAX_SYMBOLS);
    if (symbol == symbol_count)
        memcpy(names[symbol_count++], name, sizeof name);
    return tagged(symbol, SYMBOL);
}

/* Reads expressions up to `closer`, and returns them as a list. */
static value read_list(const char **source, char closer, int depth) {
    while (isspace((unsigned char)**source))
        ++*source;
    if (**source == closer) {
        ++*source;
        return NULL;
    }
    bool nested = **source == '(';
    *source += nested;
    value head = nested ? read_list(source, ')', deeper(depth)) : read_atom(source);
    return cons(head, read_list(source, closer, deeper(depth)));
}

static value apply_built_in(long operation, value a, value b) {
    if (operation == CONS)
        return cons(a, b);
    long x = payload(a, NUMBER), y = payload(b, NUMBER);
    if (operation == LESS)
        return x < y ? tagged(1, NUMBER) : NULL;
    if (operation == MULTIPLY)
        return tagged((long)((unsigned long)x * (unsigned long)y), NUMBER);
    return tagged(operation == ADD ? x + y : x - y, NUMBER);
}

/* `scope` is a list of (name . value). An unbound name is the empty list. */
static value look_up(value name, value scope) {
    for (; scope; scope = rest(scope))
        if (first(first(scope)) == name)
            return rest(first(scope));
    return tn_load(t, &globals[payload(name, SYMBOL)]);
}

/* A closure is (scope parameters body). Calls in tail position go round the loop. */
static value evaluate(value form, value scope, int depth) {
    depth = deeper(depth);
    while (is_pair(form)) {
        value head = first(form), operands = rest(form);
        long operation = has_tag(head, SYMBOL) ? payload(head, SYMBOL) : BUILT_INS;
        if (operation == IF) {
            form = first(evaluate(first(operands), scope, depth) ? rest(operands) : rest(rest(operands)));
        } else if (operation == LAMBDA) {
            return cons(scope, operands);
        } else if (operation == DEFINE) {
            value defined = evaluate(first(rest(operands)), scope, depth);
            tn_store(t, &globals[payload(first(operands), SYMBOL)], defined);
            return first(operands);
        } else if (operation == FIRST || operation == REST) {
            value list = evaluate(first(operands), scope, depth);
            return operation == FIRST ? first(list) : rest(list);
        } else if (operation < BUILT_INS) {
            value a = evaluate(first(operands), scope, depth);
            return apply_built_in(operation, a, evaluate(first(rest(operands)), scope, depth));
        } else {
            value closure = evaluate(head, scope, depth), inner = first(closure);
            for (value name = first(rest(closure)); name; name = rest(name), operands = rest(operands))
                inner = cons(cons(first(name), evaluate(first(operands), scope, depth)), inner);
            form = first(rest(rest(closure)));
            scope = inner;
        }
        tn_poll(t);
    }
    return has_tag(form, SYMBOL) ? look_up(form, scope) : form;
}

static void print(value v, int depth) {
    if (has_tag(v, NUMBER)) {
        printf("%ld", payload(v, NUMBER));
    } else if (has_tag(v, SYMBOL)) {
        fputs(names[payload(v, SYMBOL)], stdout);
    } else {
        putchar('(');
        for (; is_pair(v); v = rest(v)) {
            print(first(v), deeper(depth));
            fputs(!rest(v) ? "" : is_pair(rest(v)) ? " " : " . ", stdout);
        }
        if (v)
            print(v, depth);
        putchar(')');
    }
}

static const char sample[] =
    "(define range (lambda (n list) (if (< n 1) list (range (- n 1) (cons n list)))))"
    "(define sum (lambda (list total) (if list (sum (rest list) (+ total (first list))) total)))"
    "(sum (range 50000 ()) 0)";

int main(int argc, char **argv) {
    tn_error error;
    tn_heap *heap = tn_heap_create("max_heap=8M", &error);
    pair_type = heap ? tn_type_define(heap, TN_LAYOUT(pair, first, rest), &error) : NULL;
    if (!pair_type)
        errx(1, "%s", error.message);
    t = tn_attach(heap);
    if (!t || !tn_root_add(t, globals, MAX_SYMBOLS))
        errx(1, "out of memory");

    const char *source = argc > 1 ? argv[1] : sample;
    value result = NULL;
    for (value forms = read_list(&source, '\0', 0); forms; forms = rest(forms))
        result = evaluate(first(forms), NULL, 0);
    print(result, 0);
    putchar('\n');
    tn_heap_destroy(heap);
    return 0;
}
