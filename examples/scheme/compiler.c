/* Turns a tree into bytecode. A closure holds copies of the variables that it uses; one that is assigned to
 * lives in a box. Throughout, `top` is the first free place in the frame. */
#include "bytecode.h"

typedef struct function {
    value buffer; /* a string, of instructions */
    size_t length;
    value literals, captured; /* lists, last first */
    value self, definition;   /* the variable that it is bound to, and the global that it is part of */
    size_t arity;             /* MANY if it takes a rest */
} function;

/* Jumps that await their target: one more than the index of the last, whose field `a` leads on likewise. */
typedef size_t label;

static const struct inlining {
    const char *name;
    operation operation;
    ptrdiff_t count;
    value implied; /* a further argument */
} inlinings[] = {
    {"car", OP_CAR, 1, 0},
    {"cdr", OP_CDR, 1, 0},
    {"cons", OP_CONS, 2, 0},
    {"set-car!", OP_SET_CAR, 2, 0},
    {"set-cdr!", OP_SET_CDR, 2, 0},
    {"vector-ref", OP_VECTOR_REF, 2, 0},
    {"vector-set!", OP_VECTOR_SET, 3, 0},
    {"+", OP_ADD, 2, 0},
    {"-", OP_SUBTRACT, 2, 0},
    {"*", OP_MULTIPLY, 2, 0},
    {"pair?", OP_IS_PAIR, 1, 0},
    {"eq?", OP_IS_SAME, 2, 0},
    {"null?", OP_IS_SAME, 1, NIL},
    {"not", OP_IS_SAME, 1, FALSE},
    {"=", OP_IS_EQUAL, 2, 0},
    {"<", OP_IS_LESS, 2, 0},
    {">", OP_IS_GREATER, 2, 0},
    {"<=", OP_IS_AT_MOST, 2, 0},
    {">=", OP_IS_AT_LEAST, 2, 0},
};

enum { INLININGS = sizeof inlinings / sizeof *inlinings };

const primitive *inlined_primitives[OPERATION_COUNT];

static void compile_tree(function *f, value tree, size_t top, bool tail);

static bool has_twin(operation op) { return op >= OP_ADD && op != OP_IS_PAIR; }

void find_inlined_primitives(void) {
    for (const struct inlining *row = inlinings; row < inlinings + INLININGS; row++)
        for (size_t twin = 0; twin <= has_twin(row->operation) && !row->implied; twin++)
            inlined_primitives[row->operation + twin] = (primitive *)GET(symbol, NAMED(row->name), global);
}

static value part(value tree, int index) { return index == 0 ? car(tree) : part(cdr(tree), index - 1); }

static bool is_node(node type, value tree) { return is(PAIR, tree) && car(tree) == fixnum(type); }

static bool is_fixed(value constant) {
    return !is_pointer(constant) || !constant || is(SYMBOL, constant) || is(PRIMITIVE, constant);
}

/* The name of the primitive that a call is known to reach, or "". */
static const char *primitive_called(value tree) {
    value callee = is_node(CALL, tree) ? part(tree, 1) : NIL;
    if (is_node(CONSTANT, callee))
        callee = part(callee, 1);
    else if (is(SYMBOL, callee) && !((symbol *)callee)->reassigned)
        callee = GET(symbol, callee, global);
    return callee && is(PRIMITIVE, callee) ? ((primitive *)callee)->name : "";
}

static const struct inlining *inlining_of(value tree) {
    const char *name = primitive_called(tree);
    for (const struct inlining *row = inlinings; *name && row < inlinings + INLININGS; row++)
        if (strcmp(row->name, name) == 0 && row->count == list_length(tree) - 2)
            return row;
    return NULL;
}

static instruction *instruction_at(const function *f, size_t index) {
    return (instruction *)bytes_of(f->buffer) + index;
}

static uint16_t field(size_t number) {
    if (number >= MAX_FIELD)
        fail(NIL, "a procedure is too large to compile");
    return (uint16_t)number;
}

static void emit(function *f, operation op, size_t a, size_t b, size_t c, value literal) {
    if (field(f->length) * sizeof(instruction) == length_of(f->buffer))
        f->buffer = resized(STRING, f->buffer, 2 * length_of(f->buffer));
    if (is_pointer(literal) && literal)
        f->literals = cons(literal, f->literals);
    *instruction_at(f, f->length++) =
        (instruction){(uint8_t)op, false, field(a), field(b), field(c), literal};
}

/* Makes the last instruction jump to `target`. */
static void aim(function *f, label *target, bool sense) {
    instruction_at(f, f->length - 1)->a = field(*target);
    instruction_at(f, f->length - 1)->sense = sense;
    *target = f->length;
}

static void jump(function *f, label *target) {
    emit(f, OP_JUMP, 0, 0, 0, ABSENT);
    aim(f, target, /*sense=*/true);
}

static void place_label(const function *f, label jumps) {
    while (jumps) {
        instruction *from = instruction_at(f, jumps - 1);
        size_t distance = f->length - (jumps - 1);
        jumps = from->a;
        from->a = field(distance);
    }
}

static void move(function *f, size_t to, size_t from) {
    if (to != from)
        emit(f, OP_MOVE, to, from, 0, ABSENT);
}

/* Returns the place of a variable, or of its box, after fetching it to `top` if it is captured. */
static size_t locate(function *f, value local, size_t top) {
    if (local == f->self)
        return 0;
    if (((variable *)local)->owner == f)
        return ((variable *)local)->place;
    value rest = f->captured;
    while (rest != NIL && car(rest) != local)
        rest = cdr(rest);
    if (rest == NIL)
        rest = f->captured = cons(local, f->captured);
    emit(f, OP_CAPTURED, top, (size_t)list_length(rest) - 1, 0, ABSENT);
    return top;
}

static void declare(function *f, value local, size_t place, size_t top) {
    variable *declared = (variable *)local;
    declared->owner = f;
    declared->place = field(place);
    if (declared->boxed)
        emit(f, OP_BOX, top, place, 0, ABSENT);
}

/* Returns a place that has the value: the variable's own, or else `*top`, which it then takes. */
static size_t operand(function *f, value tree, size_t *top) {
    size_t place = *top;
    if (is(VARIABLE, tree) && !((variable *)tree)->boxed)
        place = locate(f, tree, *top);
    else
        compile_tree(f, tree, *top, /*tail=*/false);
    *top += place == *top;
    return place;
}

static void compile_inlined(function *f, const struct inlining *how, value arguments, size_t top) {
    size_t a = top, b = operand(f, car(arguments), &top), c = 0;
    value second = how->count > 1 ? part(arguments, 1) : NIL, literal = how->implied;
    if (has_twin(how->operation) && is_node(CONSTANT, second) && is_fixed(part(second, 1)))
        literal = part(second, 1);
    else if (how->count > 1)
        c = operand(f, second, &top);
    if (how->count > 2)
        a = operand(f, part(arguments, 2), &top);
    emit(f, how->operation + (literal != ABSENT), a, b, c, literal);
}

/* Jumps to `target` if the tree's truth is `sense`. */
static void compile_test(function *f, value tree, size_t top, bool sense, label *target) {
    check_c_stack();
    const struct inlining *how = inlining_of(tree);
    if (is_node(AND, tree) || is_node(OR, tree)) {
        bool decisive = is_node(OR, tree);
        label past = 0;
        for (tree = cdr(tree); cdr(tree) != NIL; tree = cdr(tree))
            compile_test(f, car(tree), top, decisive, decisive == sense ? target : &past);
        compile_test(f, car(tree), top, sense, target);
        place_label(f, past);
    } else if (how && how->implied == FALSE) {
        compile_test(f, part(tree, 2), top, !sense, target);
    } else if (how && how->operation >= OP_IS_PAIR) {
        compile_inlined(f, how, cdr(cdr(tree)), top);
        aim(f, target, sense);
    } else {
        emit(f, OP_IS_SAME_K, 0, operand(f, tree, &top), 0, FALSE);
        aim(f, target, !sense);
    }
}

static void compile_if(function *f, value test, value then, value otherwise, size_t top, bool tail) {
    label if_false = 0, past = 0;
    compile_test(f, test, top, /*sense=*/false, &if_false);
    compile_tree(f, then, top, tail);
    if (!tail)
        jump(f, &past);
    place_label(f, if_false);
    compile_tree(f, otherwise, top, tail);
    place_label(f, past);
}

static void compile_effect(function *f, value tree, size_t top) {
    const struct inlining *how = inlining_of(tree);
    if (how && how->operation < OP_IS_PAIR) {
        compile_inlined(f, how, cdr(cdr(tree)), top);
    } else if (!is_node(ASSIGN, tree)) {
        compile_tree(f, tree, top, /*tail=*/false);
    } else {
        size_t from = operand(f, part(tree, 2), &top);
        if (is(SYMBOL, part(tree, 1)))
            emit(f, OP_SET_GLOBAL, 0, from, 0, part(tree, 1));
        else
            emit(f, OP_SET_BOX, 0, locate(f, part(tree, 1), top), from, ABSENT);
    }
}

/* A SEQUENCE, an AND or an OR. */
static void compile_series(function *f, value tree, size_t top, bool tail) {
    label decided = 0;
    value rest = cdr(tree);
    for (; cdr(rest) != NIL; rest = cdr(rest)) {
        if (is_node(SEQUENCE, tree)) {
            compile_effect(f, car(rest), top);
        } else if (is_node(AND, tree)) {
            compile_test(f, car(rest), top, /*sense=*/false, &decided);
        } else {
            compile_tree(f, car(rest), top, /*tail=*/false);
            emit(f, OP_IS_SAME_K, 0, top, 0, FALSE);
            aim(f, &decided, /*sense=*/false);
        }
    }
    compile_tree(f, car(rest), top, tail);
    if (decided && is_node(AND, tree)) {
        label past = 0;
        if (!tail)
            jump(f, &past);
        place_label(f, decided);
        emit(f, OP_LITERAL, top, 0, 0, FALSE);
        place_label(f, past);
    } else {
        place_label(f, decided);
    }
    if (decided && tail)
        emit(f, OP_RETURN, 0, top, 0, ABSENT);
}

static void compile_call(function *f, value callee, value arguments, size_t top, bool tail) {
    size_t count = 0, own = top + 1;
    bool loops = tail && callee == f->self && (size_t)list_length(arguments) == f->arity;
    size_t place = is(SYMBOL, callee) ? 0 : operand(f, callee, &own);
    FOR_EACH (rest, arguments)
        compile_tree(f, car(rest), top + 2 + count++, /*tail=*/false);
    if (loops)
        emit(f, OP_LOOP, top, f->length, count, ABSENT);
    else if (is(SYMBOL, callee))
        emit(f, tail ? OP_TAIL_CALL_GLOBAL : OP_CALL_GLOBAL, top, 0, count, callee);
    else
        emit(f, tail ? OP_TAIL_CALL : OP_CALL, top, place, count, ABSENT);
}

/* Returns the code, and in `f` what it captures. */
static value compile_lambda(function *f, value tree, value definition) {
    value name = part(tree, 1), self = part(tree, 2), parameters = part(tree, 4);
    size_t count = (size_t)list_length(parameters), place = 1;
    bool takes_rest = part(tree, 3) == TRUE;
    *f = (function){.buffer = (value)allocate(STRING, 16 * sizeof(instruction)),
                    .literals = NIL,
                    .captured = NIL,
                    .self = self != FALSE && !((variable *)self)->boxed ? self : ABSENT,
                    .definition = definition || name == NAMED("lambda") ? definition : name,
                    .arity = takes_rest ? MANY : count};
    FOR_EACH (rest, parameters)
        declare(f, car(rest), place++, 1 + count);
    compile_tree(f, part(tree, 5), 1 + count, /*tail=*/true);
    emit(f, OP_END, 0, 0, 0, f->definition);

    code *made = allocate(CODE, f->length);
    made->required = (uint32_t)(count - takes_rest);
    made->exactly = (uint32_t)f->arity;
    gc_store(&made->name, name);
    gc_store(&made->literals, f->literals);
    memcpy(made->instructions, instruction_at(f, 0), f->length * sizeof(instruction));
    return (value)made;
}

static void compile_closure(function *f, value tree, size_t top) {
    function inner;
    value body = compile_lambda(&inner, tree, f->definition);
    size_t count = 0;
    FOR_EACH (rest, reversed(inner.captured)) {
        move(f, top + count, locate(f, car(rest), top + count));
        count++;
    }
    field(top + count);
    emit(f, OP_CLOSURE, top, count, 0, body);
}

/* A constant that may move is the value of a symbol of its own. */
static void compile_constant(function *f, value constant, size_t top) {
    value holder = is_fixed(constant) ? ABSENT : make_symbol(ABSENT);
    if (holder)
        SET(symbol, holder, global, constant);
    emit(f, holder ? OP_GLOBAL : OP_LITERAL, top, 0, 0, holder ? holder : constant);
}

/* Returns false, and does nothing, for a tree that branches or calls. */
static bool compile_simple(function *f, value tree, size_t top) {
    const struct inlining *how = inlining_of(tree);
    const char *name = primitive_called(tree);
    size_t steps = *name == 'c' ? strspn(name + 1, "ad") : 0;
    if (is(SYMBOL, tree)) {
        emit(f, OP_GLOBAL, top, 0, 0, tree);
    } else if (is(VARIABLE, tree) && ((variable *)tree)->boxed) {
        emit(f, OP_UNBOX, top, locate(f, tree, top), 0, GET(variable, tree, name));
    } else if (is(VARIABLE, tree)) {
        move(f, top, locate(f, tree, top));
    } else if (is_node(CONSTANT, tree)) {
        compile_constant(f, part(tree, 1), top);
    } else if (is_node(LAMBDA, tree)) {
        compile_closure(f, tree, top);
    } else if (steps > 1 && list_length(tree) == 3) { /* cadr and its kin */
        for (size_t next = top, from = operand(f, part(tree, 2), &next); steps > 0; steps--, from = top)
            emit(f, name[steps] == 'a' ? OP_CAR : OP_CDR, top, from, 0, ABSENT);
    } else if (is_node(ASSIGN, tree) || (how && how->operation < OP_IS_PAIR)) {
        compile_effect(f, tree, top);
        if (!how || strchr(name, '!'))
            compile_constant(f, UNSPECIFIED, top);
    } else {
        return false;
    }
    return true;
}

/* Leaves the value at `top`, or in tail position returns it. */
static void compile_tree(function *f, value tree, size_t top, bool tail) {
    check_c_stack();
    if (tail && is(VARIABLE, tree)) {
        emit(f, OP_RETURN, 0, operand(f, tree, &top), 0, ABSENT);
    } else if (compile_simple(f, tree, top)) {
        if (tail)
            emit(f, OP_RETURN, 0, top, 0, ABSENT);
    } else if (inlining_of(tree)) {
        compile_if(f, tree, LIST(fixnum(CONSTANT), TRUE), LIST(fixnum(CONSTANT), FALSE), top, tail);
    } else if (is_node(IF, tree)) {
        compile_if(f, part(tree, 1), part(tree, 2), part(tree, 3), top, tail);
    } else if (is_node(LET, tree)) {
        compile_tree(f, part(tree, 2), top, /*tail=*/false);
        declare(f, part(tree, 1), top, top + 1);
        compile_tree(f, part(tree, 3), top + 1, tail);
        if (!tail)
            move(f, top, top + 1);
    } else if (is_node(CALL, tree)) {
        compile_call(f, part(tree, 1), cdr(cdr(tree)), top, tail);
    } else {
        compile_series(f, tree, top, tail);
    }
}

value compile(value tree) {
    function f;
    value body = compile_lambda(&f, LIST(fixnum(LAMBDA), NAMED("lambda"), FALSE, FALSE, NIL, tree), ABSENT);
    closure *made = allocate(CLOSURE, 0);
    gc_store(&made->code, body);
    return (value)made;
}
