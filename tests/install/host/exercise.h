/* What every host here asks of the library. It is both C and C++. */
#pragma once

#include <stdio.h>
#include <stdlib.h>
#include <tenure.h>

#define REQUIRE(condition) \
    ((condition) ? (void)0 \
                 : (fprintf(stderr, "%s:%d: not so: %s\n", __FILE__, __LINE__, #condition), exit(1)))

typedef struct node {
    TN_REF(struct node) next;
    long value;
} node;

/* Makes a heap, and keeps a list whole through each kind of collection. */
static inline void exercise_a_heap(void) {
    enum { LENGTH = 20000 };
    static TN_REF(node) head;
    tn_heap *heap = tn_heap_create("max_heap=16M", NULL);
    REQUIRE(heap);
    const tn_type *type = tn_type_define(heap, TN_LAYOUT(node, next), NULL);
    tn_thread *t = tn_attach(heap);
    REQUIRE(type && t && tn_root_add(t, &head, 1));

    for (long i = 1; i <= LENGTH; i++) {
        node *n = (node *)tn_new(t, type);
        REQUIRE(n && tn_new(t, type));
        n->value = i;
        tn_store(t, &n->next, tn_load(t, &head));
        REQUIRE(tn_cas(t, &head, tn_load(t, &n->next), n));
    }
    tn_collect(t, TN_YOUNG);
    tn_collect(t, TN_OLD);
    tn_collect(t, TN_FULL);

    long expected = LENGTH;
    for (node *n = tn_load(t, &head); n; n = tn_load(t, &n->next)) {
        REQUIRE(n->value == expected);
        expected--;
    }
    REQUIRE(expected == 0 && tn_stat(heap, "cycles.full") >= 1);
    tn_root_remove(t, &head);
    tn_heap_destroy(heap);
}
