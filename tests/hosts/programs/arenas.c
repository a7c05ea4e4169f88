/* A host that has jemalloc. Each heap keeps its metadata in an arena there. */
#include <jemalloc/jemalloc.h>
#include <stdio.h>
#include <tenure.h>

static size_t bytes_in(unsigned arena) {
    uint64_t epoch = 1;
    size_t bytes = 0;
    char name[64];
    snprintf(name, sizeof name, "stats.arenas.%u.small.allocated", arena);
    mallctl("epoch", NULL, NULL, &epoch, sizeof epoch);
    mallctl(name, &bytes, &(size_t){sizeof bytes}, NULL, 0);
    return bytes;
}

int main(void) {
    unsigned next_arena = 0;
    mallctl("arenas.narenas", &next_arena, &(size_t){sizeof next_arena}, NULL, 0);
    tn_heap *heap = tn_heap_create("max_heap=8M", NULL);
    size_t before = bytes_in(next_arena);
    return !heap || !tn_attach(heap) || bytes_in(next_arena) <= before;
}
