/* Loads the library with dlopen and calls only exported functions, as a language binding does. */
#include "exercise.h"

#include <dlfcn.h>

/* The name is in parentheses so that it is the function's, not the macro's. */
#define CALL(name) ((__typeof__(&(name)))find(#name))

static void *library;

static void *find(const char *name) {
    void *function = dlsym(library, name);
    REQUIRE(function);
    return function;
}

int main(int argc, char **argv) {
    REQUIRE(argc == 2);
    library = dlopen(argv[1], RTLD_NOW);
    if (!library) {
        fprintf(stderr, "%s\n", dlerror());
        return 1;
    }
    tn_heap *heap = CALL(tn_heap_create)("max_heap=16M", NULL);
    REQUIRE(heap);
    const tn_type *type = CALL(tn_type_define)(heap, TN_LAYOUT(node, next), NULL);
    tn_thread *t = CALL(tn_attach)(heap);
    REQUIRE(type && t);

    node *outer = CALL(tn_new)(t, type), *inner = CALL(tn_new)(t, type);
    REQUIRE(outer && inner);
    inner->value = 42;
    CALL(tn_store)(t, &outer->next, inner);
    CALL(tn_collect)(t, TN_FULL);
    inner = CALL(tn_load)(t, &outer->next);
    REQUIRE(inner->value == 42);

    CALL(tn_heap_destroy)(heap);
    return dlclose(library);
}
