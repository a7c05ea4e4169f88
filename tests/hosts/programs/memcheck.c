/* A correct program; or with `slip`, one that uses an unwritten local after the collector has read it.
 */
#include <stdio.h>
#include <string.h>
#include <tenure.h>

bool run_workload(void);

typedef struct cell {
    TN_REF(void) next;
} cell;

static void slip(void) {
    long locals[64];
    long *volatile unwritten = locals;
    tn_heap *heap = tn_heap_create("max_heap=8M", NULL);
    tn_collect(tn_attach(heap), TN_YOUNG);
    if (unwritten[32] == 1) // NOLINT(clang-analyzer-core.UndefinedBinaryOperatorResult): that is the slip
        puts("one");
    tn_heap_destroy(heap);
}

/* A server often exits with its heap in use, and nothing that the collector has kept may then look lost. */
static void leave_a_heap_after_marking(void) {
    static TN_REF(void) root;
    tn_heap *heap = tn_heap_create("max_heap=8M", NULL);
    tn_thread *t = tn_attach(heap);
    const tn_type *type = tn_type_define(heap, TN_LAYOUT(cell, next), NULL);
    tn_root_add(t, &root, 1);
    for (int i = 0; i < 20000; i++) {
        cell *first = tn_new(t, type);
        tn_store(t, &first->next, tn_load(t, &root));
        tn_store(t, &root, first);
    }
    tn_collect(t, TN_OLD);
}

int main(int argc, char **argv) {
    if (argc > 1)
        (strcmp(argv[1], "slip") == 0 ? slip : leave_a_heap_after_marking)();
    return argc == 1 && !run_workload();
}
