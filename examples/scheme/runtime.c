/* Starts and stops the Scheme. */
#include "bytecode.h"

#include <sys/resource.h>

enum { OPERANDS = 8 << 20, MAX_C_STACK = 4 << 20 };

EMBED(prelude_text, "prelude.scm");
EMBED(threads_text, "threads.scm");

bool in_prelude;

static value list_of_strings(char **words) {
    value list = NIL;
    for (; *words; words++)
        list = cons(make_string(*words, strlen(*words)), list);
    return reversed(list);
}

/* The arguments and the environment may have a quarter of the limit. */
static size_t usable_c_stack(void) {
    struct rlimit limit;
    size_t size = getrlimit(RLIMIT_STACK, &limit) == 0 ? limit.rlim_cur / 4 * 3 : MAX_C_STACK;
    return size < MAX_C_STACK ? size : MAX_C_STACK;
}

value load_text(const char *name, const char *text) { return load(open_text(name, text, strlen(text))); }

int run_scheme(char **command_line, size_t max_heap, void (*body)(char **command_line)) {
    value *operands = map_stack(OPERANDS * sizeof(value));
    gc_start(shapes, sizeof shapes / sizeof *shapes, (slot *)&roots, sizeof roots / sizeof(slot), max_heap);
    machine m;
    machine_start(&m, operands, OPERANDS, usable_c_stack());
    gc_store(&roots.out_of_memory, make_error(GET(symbol, NAMED("out of memory"), name), NIL));
    gc_store(&roots.command_line, list_of_strings(command_line));
    open_standard_ports();
    for (const primitive *each = primitives; each; each = each->next)
        SET(symbol, NAMED(each->name), global, (value)each);
    find_inlined_primitives();
    in_prelude = true;
    load_text("prelude.scm", prelude_text);
    load_text("threads.scm", threads_text);
    in_prelude = false;

    body(command_line);

    bool written = flush_ports();
    gc_operands_remove(operands);
    gc_stop();
    running = NULL;
    return written ? 0 : 1;
}
