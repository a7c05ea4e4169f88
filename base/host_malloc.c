/* The main arena lies below the break. Everything else is in anonymous mappings, among stacks and tables that
 * may point at anything, and is known by the header at the start of its first page. What is not recognised is
 * left out. */
#include "base/host_malloc.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define ARENA_ALIGNMENT (64 * MIB)

/* The kernel joins neighbouring mappings, so a block may follow something else, such as a thread's stack. */
#define LONGEST_NEIGHBOUR (16 * MIB)

enum { CHUNK_IS_MAPPED = 2 };

typedef union header {
    struct {
        uintptr_t owner, previous;
        size_t size, writable;
    } arena; /* glibc's heap_info */
    struct {
        size_t previous_size, size_and_flags;
    } chunk;
} header;

/* The size of malloc's piece that begins at this page, or 0. */
static size_t piece_at(uintptr_t page) {
    header h;
    if (host_read(&h, page, sizeof h) != sizeof h)
        return 0;
    if (!h.chunk.previous_size)
        return h.chunk.size_and_flags % page_size() == CHUNK_IS_MAPPED
                   ? h.chunk.size_and_flags - CHUNK_IS_MAPPED
                   : 0;
    bool is_arena = page % ARENA_ALIGNMENT == 0 && h.arena.owner % ARENA_ALIGNMENT < page_size() &&
                    h.arena.size <= h.arena.writable && h.arena.writable <= ARENA_ALIGNMENT;
    return is_arena ? h.arena.size : 0;
}

typedef struct mapping_walk {
    page_test *is_ours;
    range_visitor *visit;
    void *context;
    uintptr_t end;
    uintptr_t visited; /* the end of the last piece, or the mapping's start */
} mapping_walk;

static void find_pieces(void *context, uintptr_t start, uintptr_t end) {
    mapping_walk *walk = context;
    for (uintptr_t page = start; page < end; page += page_size()) {
        size_t size = page < walk->visited || walk->is_ours(walk->context, page) ? 0 : piece_at(page);
        if (size && size <= walk->end - page) {
            walk->visited = page + size;
            walk->visit(walk->context, page, walk->visited);
        }
    }
}

static void visit_anonymous(mapping_walk walk) {
    uintptr_t start;
    do {
        start = walk.visited;
        host_visit_touched(start, lesser(start + LONGEST_NEIGHBOUR, walk.end), find_pieces, &walk);
    } while (walk.visited != start);
}

void host_visit_malloc(page_test *is_ours, range_visitor *visit, void *context) {
    FILE *mappings = fopen("/proc/thread-self/maps", "re");
    if (!mappings)
        return;
    uintptr_t start, end;
    char access[5], name[32];
    /* NOLINTNEXTLINE(cert-err34-c): the kernel wrote these numbers */
    while (fscanf(mappings, "%" SCNxPTR "-%" SCNxPTR " %4s %*s %*s %*s%*[ ]", &start, &end, access) == 3 &&
           fgets(name, sizeof name, mappings)) {
        if (!strchr(name, '\n') && fscanf(mappings, "%*[^\n]") == EOF)
            break;
        if (strcmp(name, "[heap]\n") == 0)
            visit(context, start, end);
        else if (strcmp(access, "rw-p") == 0 && (*name == '\n' || strstr(name, "[anon:") == name))
            visit_anonymous((mapping_walk){
                .is_ours = is_ours, .visit = visit, .context = context, .end = end, .visited = start});
    }
    (void)fclose(mappings);
}
