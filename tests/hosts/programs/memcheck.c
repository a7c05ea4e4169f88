/* A correct program; or with an argument, one that uses an unwritten local after the collector has read it.
 */
#include <stdio.h>
#include <tenure.h>

bool run_workload(void);

static void slip(void) {
    long locals[64];
    long *volatile unwritten = locals;
    tn_heap *heap = tn_heap_create("max_heap=8M", NULL);
    tn_collect(tn_attach(heap), TN_YOUNG);
    if (unwritten[32] == 1) // NOLINT(clang-analyzer-core.UndefinedBinaryOperatorResult): that is the slip
        puts("one");
    tn_heap_destroy(heap);
}

int main(int argc, char **argv) {
    (void)argv;
    if (argc > 1)
        slip();
    return argc == 1 && !run_workload();
}
