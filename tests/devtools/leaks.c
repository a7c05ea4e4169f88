/* Writes a snapshot whose right reading is known. summary.mjs has the expected figures. */
#include <stdlib.h>
#include <tenure.h>

enum { KEYS = 100, VALUE_SIZE = 100000, BUFFER_SIZE = 4088 };

static TN_REF(void) keys[KEYS], table[KEYS], buffers[2];

int main(int argc, char **argv) {
    tn_heap *heap = tn_heap_create(NULL, NULL);
    tn_thread *t = heap ? tn_attach(heap) : NULL;
    if (argc != 2 || !t || !tn_root_add(t, keys, KEYS) || !tn_root_add(t, table, KEYS) ||
        !tn_root_add(t, buffers, 2))
        return EXIT_FAILURE;
    const tn_layout buffer = {.name = "buffer", .size = BUFFER_SIZE};
    tn_store(t, &buffers[0], tn_new(t, tn_type_define(heap, &buffer, NULL)));
    tn_store(t, &buffers[1], tn_new(t, tn_type_define_as(heap, &buffer, TN_IMMOVABLE, NULL)));
    const tn_type *key = tn_type_define(heap, &(tn_layout){.name = "key", .size = 8}, NULL);
    const tn_type *value = tn_type_define(heap, &(tn_layout){.name = "value", .size = VALUE_SIZE}, NULL);
    for (int i = 0; i < KEYS; i++) {
        tn_store(t, &keys[i], tn_new(t, key));
        tn_store(t, &table[i], tn_ephemeron_new(t, tn_load(t, &keys[i]), tn_new(t, value)));
    }
    return tn_snapshot(t, argv[1], NULL) ? EXIT_SUCCESS : EXIT_FAILURE;
}
