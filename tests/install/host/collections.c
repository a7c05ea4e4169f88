/* Uses libtenure-collections, and the core library through it. */
#include <tenure/collections.h>

int main(void) {
    tn_heap *heap = tn_heap_create("max_heap=16M", NULL);
    tn_thread *t = tn_attach(heap);
    tn_map *map = tn_map_new(t);
    bool works = tn_map_put(t, map, "key", 3, map) && tn_map_get(t, map, "key", 3) == map;
    tn_detach(t);
    tn_heap_destroy(heap);
    return works ? 0 : 1;
}
