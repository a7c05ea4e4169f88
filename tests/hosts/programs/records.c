/* Keeps the rules, while the library's records of its objects lie among its own malloc memory. */
#include <tenure.h>

enum { CELLS = 1000 };

typedef struct cell {
    TN_REF(struct cell) next;
} cell;

static TN_REF(cell) roots[CELLS];

static void do_nothing(void *unused) {
    (void)unused;
}

int main(void) {
    tn_heap *heap = tn_heap_create("verify=on,continuous=on", NULL);
    tn_thread *t = tn_attach(heap);
    const tn_type *type = tn_type_define(heap, TN_LAYOUT(cell, next), NULL);
    bool sound = tn_root_add(t, roots, CELLS);
    for (int i = 0; i < CELLS; i++) {
        tn_store(t, &roots[i], tn_new(t, type));
        sound &= tn_on_reclaim(t, tn_load(t, &roots[i]), do_nothing, NULL);
    }
    tn_collect(t, TN_FULL);
    for (int i = 0; i < CELLS; i++)
        tn_store(t, &roots[i], NULL);
    for (int i = 0; i < 5; i++)
        tn_collect(t, TN_OLD);
    tn_heap_destroy(heap);
    return !sound;
}
