#include "slips.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>

static const tn_type *closure_type;
static void (*program)(void);
bool continuous = true;

node *volatile cached;
node *volatile *volatile table;
size_t table_length = 1;

static void run_program(void) {
    open_heap("max_heap=16M,continuous=%s", continuous ? "on" : "off");
    tn_layout layout = *TN_LAYOUT(closure, code);
    layout.element_size = sizeof(node_ref);
    closure_type = tn_type_define(heap, &layout, NULL);
    program();
}

outcome assert_runs(void (*body)(void)) {
    program = body;
    return assert_child_succeeds(run_program);
}

void assert_says(void (*body)(void), const char *name, bool aborts, const char *const *parts) {
    program = body;
    outcome child = run_in_child(run_program);
    if (aborts ? !WIFSIGNALED(child.status) || WTERMSIG(child.status) != SIGABRT : child.status != 0)
        fail_msg("%s ended with status %#x: %s", name, child.status, child.errors);
    const char *message = child.errors;
    for (const char *next; aborts && (next = strstr(message + 1, "tenure: "));)
        message = next;
    for (; *parts; parts++)
        if (!strstr(message, *parts))
            fail_msg("%s: \"%s\" is not in: %s", name, *parts, message);
}

APART closure *new_closure(void) {
    return tn_new_array(self, closure_type, 4);
}

APART node *new_blank_node(void) {
    return tn_new(self, node_type);
}

APART node *new_pair(void) {
    node *pair = tn_new(self, node_type);
    tn_store(self, &pair->next, new_node(self, 1));
    return pair;
}

/* Enough for a search of the largest globals, which are a sanitizer's. */
void collect_often(void) {
    for (int i = 0; i < 12; i++)
        collect(TN_OLD);
}

APART void keep_in_global(void) {
    cached = new_pair();
}

void *make_table(void *unused) {
    table = malloc(table_length * sizeof *table);
    table += table_length - 1;
    return unused;
}

APART void keep_in_malloc_memory(void) {
    if (!table)
        make_table(NULL);
    *table = new_pair();
}
