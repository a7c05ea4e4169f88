/* Turns a form into a tree (bytecode.h). It expands macros, checks syntax, and gives each local variable an
 * object of its own. A scope is a list of those, innermost first. */
#include "bytecode.h"

enum { MAX_EXPANSIONS = 10000 }; /* of one form */

static value expand_in(value form, value scope);
static value expand_body(value forms, value outer);

#define NODE(type, ...) LIST(fixnum(type), __VA_ARGS__)

static void require(bool well_formed, value form) {
    if (!well_formed)
        fail(LIST(form), "bad syntax:");
}

/* Returns the operands, after checking how many there are. */
static value operands(value form, ptrdiff_t least, ptrdiff_t most) {
    ptrdiff_t count = list_length(form) - 1;
    require(count >= least && count <= most, form);
    return cdr(form);
}

/* The variable, or else the symbol. */
static value look_up(value name, value scope) {
    FOR_EACH (rest, scope)
        if (GET(variable, car(rest), name) == name)
            return car(rest);
    return name;
}

/* Adds a variable to `onto`, in which those that `outer` lacks must have other names. */
static value bind(value name, value onto, value outer, value form) {
    require(is(SYMBOL, name), form);
    if (look_up(name, onto) != look_up(name, outer))
        fail(LIST(form), "%s is bound twice in", name_of(name));
    variable *made = allocate(VARIABLE, 0);
    gc_store(&made->name, name);
    return cons((value)made, onto);
}

static value refer_to(value name, value scope) {
    value found = look_up(name, scope);
    if (is(VARIABLE, found) && ((variable *)found)->awaited)
        ((variable *)found)->boxed = true;
    return found;
}

/* The global that a form starts with, or ABSENT. */
static value keyword_of(value form, value scope) {
    return is(PAIR, form) && is(SYMBOL, car(form)) && look_up(car(form), scope) == car(form) ? car(form)
                                                                                             : ABSENT;
}

static bool starts_with(const char *keyword, value form, value scope) {
    value found = keyword_of(form, scope);
    return found && strcmp(name_of(found), keyword) == 0;
}

static value expand_macros(value form, value scope) {
    for (int steps = 0; steps < MAX_EXPANSIONS; steps++) {
        value keyword = keyword_of(form, scope), macro = keyword ? GET(symbol, keyword, macro) : ABSENT;
        if (!macro)
            return form;
        const code *body = (code *)GET(closure, macro, code);
        form = apply(macro, operands(form, body->required, body->exactly));
    }
    fail(LIST(form), "a macro expands without end:");
}

static value expand_each(value forms, value scope) {
    value trees = NIL;
    FOR_EACH (rest, forms)
        trees = cons(expand_in(car(rest), scope), trees);
    return reversed(trees);
}

static value expand_lambda(value form, value scope, value name, value self) {
    value names = car(operands(form, 2, PTRDIFF_MAX)), inner = scope, parameters = NIL;
    bool takes_rest = false;
    while (names != NIL) {
        takes_rest = !is(PAIR, names);
        inner = bind(takes_rest ? names : car(names), inner, scope, form);
        parameters = cons(car(inner), parameters);
        names = takes_rest ? NIL : cdr(names);
    }
    return NODE(LAMBDA, name, self, boolean(takes_rest), reversed(parameters),
                expand_body(cdr(cdr(form)), inner));
}

/* Returns (name expression), for either way to write a definition. */
static value definition_of(value form) {
    value target = car(operands(form, 2, PTRDIFF_MAX));
    require(is(SYMBOL, is(PAIR, target) ? car(target) : target), form);
    if (!is(PAIR, target))
        return operands(form, 2, 2);
    return LIST(car(target), cons(NAMED("lambda"), cons(cdr(target), cdr(cdr(form)))));
}

/* A procedure finds itself in its frame, so only one that an earlier definition refers to needs a box. */
static value expand_definition(value definition, value scope, value self) {
    value form = expand_macros(car(cdr(definition)), scope);
    if (!starts_with("lambda", form, scope))
        return expand_in(form, scope);
    if (self != FALSE)
        ((variable *)self)->awaited = false;
    return expand_lambda(form, scope, car(definition), self);
}

/* Adds to `items`, last first, each form of a body as (#f form), or as (variable name expression). */
static value scan_body(value forms, value *scope, value outer, value items) {
    check_c_stack();
    FOR_EACH (rest, forms) {
        value form = expand_macros(car(rest), *scope);
        if (starts_with("begin", form, *scope)) {
            items = scan_body(operands(form, 1, PTRDIFF_MAX), scope, outer, items);
        } else if (starts_with("define", form, *scope)) {
            value definition = definition_of(form);
            *scope = bind(car(definition), *scope, outer, form);
            ((variable *)car(*scope))->awaited = true;
            items = cons(cons(car(*scope), definition), items);
        } else {
            items = cons(LIST(FALSE, form), items);
        }
    }
    return items;
}

static value expand_body(value forms, value outer) {
    value scope = outer, steps = NIL, trees = NIL, boxes = NIL;
    FOR_EACH (rest, reversed(scan_body(forms, &scope, outer, NIL))) {
        value defined = car(car(rest)), item = cdr(car(rest));
        value tree = defined == FALSE ? expand_in(car(item), scope) : expand_definition(item, scope, defined);
        if (defined != FALSE)
            ((variable *)defined)->awaited = false;
        steps = cons(cons(defined, tree), steps);
    }
    if (car(car(steps)) != FALSE)
        fail(LIST(forms), "a body must end with an expression:");
    FOR_EACH (rest, steps) {
        value defined = car(car(rest)), tree = cdr(car(rest));
        if (defined == FALSE) {
            trees = cons(tree, trees);
        } else if (((variable *)defined)->boxed) {
            trees = cons(NODE(ASSIGN, defined, tree), trees);
            boxes = cons(defined, boxes);
        } else {
            trees = LIST(NODE(LET, defined, tree, cons(fixnum(SEQUENCE), trees)));
        }
    }
    value body = cons(fixnum(SEQUENCE), trees);
    FOR_EACH (rest, boxes)
        body = NODE(LET, car(rest), NODE(CONSTANT, ABSENT), body);
    return body;
}

static value expand_let(value form, value scope) {
    value name = car(operands(form, 2, PTRDIFF_MAX)), names = NIL, trees = NIL, inner = scope;
    value tail = is(SYMBOL, name) ? cdr(operands(form, 3, PTRDIFF_MAX)) : cdr(form);
    require(list_length(car(tail)) >= 0, form);
    FOR_EACH (rest, car(tail)) {
        require(list_length(car(rest)) == 2, form);
        inner = bind(car(car(rest)), inner, scope, form);
        names = cons(car(car(rest)), names);
        trees = cons(expand_in(car(cdr(car(rest))), scope), trees);
    }
    if (is(SYMBOL, name)) {
        inner = bind(name, scope, scope, form);
        value loop = expand_lambda(cons(name, cons(reversed(names), cdr(tail))), inner, name, car(inner));
        value call = cons(fixnum(CALL), cons(car(inner), reversed(trees)));
        if (!((variable *)car(inner))->boxed)
            return NODE(LET, car(inner), loop, call);
        return NODE(LET, car(inner), NODE(CONSTANT, ABSENT),
                    NODE(SEQUENCE, NODE(ASSIGN, car(inner), loop), call));
    }
    value body = expand_body(cdr(tail), inner);
    for (; trees != NIL; trees = cdr(trees), inner = cdr(inner))
        body = NODE(LET, car(inner), car(trees), body);
    return body;
}

static value expand_assignment(value form, value scope) {
    require(is(SYMBOL, car(operands(form, 2, 2))), form);
    value target = look_up(car(cdr(form)), scope), tree = expand_in(car(cdr(cdr(form))), scope);
    if (is(VARIABLE, target)) {
        ((variable *)target)->boxed = true;
        return NODE(ASSIGN, target, tree);
    }
    ((symbol *)target)->reassigned = true;
    return NODE(SEQUENCE, target, NODE(ASSIGN, target, tree)); /* reading it checks that it is defined */
}

/* The prelude takes globals as they are now, so that a program's own `map` cannot break it. */
static value expand_name(value name, value scope) {
    value found = refer_to(name, scope), now = found == name ? GET(symbol, name, global) : ABSENT;
    return now && in_prelude ? NODE(CONSTANT, now) : found;
}

static value expand_in(value form, value scope) {
    check_c_stack();
    form = expand_macros(form, scope);
    if (is(SYMBOL, form))
        return expand_name(form, scope);
    if (!is(PAIR, form) && form != NIL)
        return NODE(CONSTANT, form);
    if (starts_with("quote", form, scope))
        return NODE(CONSTANT, car(operands(form, 1, 1)));
    if (starts_with("if", form, scope)) {
        value parts = expand_each(operands(form, 2, 3), scope), otherwise = cdr(cdr(parts));
        return NODE(IF, car(parts), car(cdr(parts)),
                    otherwise == NIL ? NODE(CONSTANT, UNSPECIFIED) : car(otherwise));
    }
    if (starts_with("lambda", form, scope))
        return expand_lambda(form, scope, car(form), FALSE);
    if (starts_with("let", form, scope))
        return expand_let(form, scope);
    if (starts_with("set!", form, scope))
        return expand_assignment(form, scope);
    if (starts_with("begin", form, scope))
        return cons(fixnum(SEQUENCE), expand_each(operands(form, 1, PTRDIFF_MAX), scope));
    bool is_and = starts_with("and", form, scope);
    if (is_and || starts_with("or", form, scope)) {
        value trees = expand_each(operands(form, 0, PTRDIFF_MAX), scope);
        return trees == NIL ? NODE(CONSTANT, boolean(is_and)) : cons(fixnum(is_and ? AND : OR), trees);
    }
    if (starts_with("define", form, scope) || starts_with("define-macro", form, scope))
        fail(LIST(form), "a definition cannot be here:");
    require(list_length(form) > 0, form);
    return cons(fixnum(CALL), expand_each(form, scope));
}

value expand(value form) {
    check_c_stack();
    form = expand_macros(form, NIL);
    if (starts_with("begin", form, NIL)) {
        value trees = LIST(fixnum(SEQUENCE));
        FOR_EACH (rest, operands(form, 1, PTRDIFF_MAX))
            trees = cons(expand(car(rest)), trees);
        return reversed(trees);
    }
    bool is_macro = starts_with("define-macro", form, NIL);
    if (!is_macro && !starts_with("define", form, NIL))
        return expand_in(form, NIL);

    value definition = definition_of(form);
    symbol *name = (symbol *)car(definition);
    name->reassigned = !in_prelude;
    gc_store(&name->macro, ABSENT);
    value tree = expand_definition(definition, NIL, FALSE);
    if (!is_macro)
        return NODE(ASSIGN, (value)name, tree);
    value macro = apply(compile(tree), NIL);
    require(is(CLOSURE, macro), form);
    gc_store(&name->macro, macro);
    return NODE(CONSTANT, UNSPECIFIED);
}
