/* A first program: builds a list of 200,000 numbers amid nine times as much garbage, in 16 MB. */
#include <stdio.h>
#include <tenure.h>

typedef struct node {
    TN_REF(struct node) next; /* a reference inside an object is a slot */
    long value;
} node;

static TN_REF(node) head; /* so is one in a global, which must be registered as a root */

int main(void) {
    tn_error error;
    tn_heap *heap = tn_heap_create("max_heap=16M", &error);
    const tn_type *node_type = heap ? tn_type_define(heap, TN_LAYOUT(node, next), &error) : NULL;
    if (!node_type) {
        fprintf(stderr, "%s\n", error.message);
        return 1;
    }
    tn_thread *t = tn_attach(heap);
    if (!t || !tn_root_add(t, &head, 1))
        return 1;

    for (long i = 1; i <= 2000000; i++) {
        node *n = tn_new(t, node_type); /* a local is a plain pointer */
        if (!n)
            return 1;
        n->value = i;
        if (i % 10 == 0) {
            tn_store(t, &n->next, tn_load(t, &head));
            tn_store(t, &head, n);
        }
    }

    long sum = 0;
    for (node *n = tn_load(t, &head); n; n = tn_load(t, &n->next)) {
        sum += n->value;
        tn_poll(t); /* this loop does not allocate, so it lets the collector in */
    }
    printf("sum %ld after %llu young cycles\n", sum, (unsigned long long)tn_stat(heap, "cycles.young"));
    tn_heap_destroy(heap);
    return sum == 200001000000 ? 0 : 1;
}
