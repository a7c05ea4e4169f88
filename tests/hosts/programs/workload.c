/* A module: two threads keep a list each through cycles of every kind. */
#include <tenure.h>

typedef struct node {
    TN_REF(struct node) next;
    long value;
} node;

enum { LENGTH = 2000, GARBAGE_BETWEEN = 100 };

static tn_heap *heap;
static const tn_type *node_type;

static void *make_garbage(tn_thread *t, void *result) {
    for (int i = 0; i < GARBAGE_BETWEEN; i++)
        if (!tn_new(t, node_type))
            return NULL;
    return result;
}

/* Returns NULL if the list was damaged. */
static void *keep_a_list(void *sound) {
    tn_thread *t = tn_attach(heap);
    node *head = NULL;
    for (long i = 0; i < LENGTH; i++) {
        node *fresh = t ? tn_new(t, node_type) : NULL;
        if (!fresh || !(i % 2 ? tn_scoped(t, make_garbage, sound) : make_garbage(t, sound)))
            return NULL;
        fresh->value = i;
        tn_store(t, &fresh->next, head);
        head = fresh;
        tn_blocking_begin(t);
        tn_blocking_end(t);
        if (i % (LENGTH / 4) == 1)
            tn_collect(t, (tn_collection)(i % 3));
    }
    for (long i = LENGTH; i-- > 0; head = tn_load(t, &head->next))
        if (!head || head->value != i)
            return NULL;
    tn_detach(t);
    return sound;
}

bool run_workload(void) {
    heap = tn_heap_create(NULL, NULL);
    node_type = heap ? tn_type_define(heap, TN_LAYOUT(node, next), NULL) : NULL;
    pthread_t other;
    if (!node_type || pthread_create(&other, NULL, keep_a_list, &heap) != 0)
        return false;
    void *ours = keep_a_list(&heap), *theirs = NULL;
    pthread_join(other, &theirs);
    bool moved = tn_stat(heap, "bytes.copied") > 0;
    tn_heap_destroy(heap);
    return ours && theirs && moved;
}
