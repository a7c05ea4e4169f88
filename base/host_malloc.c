/* The main arena lies below the break. Everything else is in anonymous mappings, among stacks and tables that
 * may point at anything, and is known by the header at the start of its first page. What is not recognised is
 * left out. */
#include "base/host_malloc.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define ARENA_ALIGNMENT (64 * MIB)
#define LONGEST_PREAMBLE (8 * KIB) /* of an arena, before its first chunk */
#define LINK_SHIFT 12              /* glibc's PROTECT_PTR */

/* The kernel joins neighbouring mappings, so a block may follow something else, such as a thread's stack. */
#define LONGEST_NEIGHBOUR (16 * MIB)

enum { FIELD = sizeof(size_t) };

/* A chunk is two words of header, the second of which has its size and these flags, and then the block. */
enum { PREVIOUS_IN_USE = 1, CHUNK_IS_MAPPED = 2, CHUNK_FLAGS = 7, CHUNK_HEADER = 2 * FIELD };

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
    uintptr_t start, end, main_start = 0, main_end = 0; /* after a fork, that arena has several mappings */
    char access[5], name[32];
    /* NOLINTNEXTLINE(cert-err34-c): the kernel wrote these numbers */
    while (fscanf(mappings, "%" SCNxPTR "-%" SCNxPTR " %4s %*s %*s %*s%*[ ]", &start, &end, access) == 3 &&
           fgets(name, sizeof name, mappings)) {
        if (!strchr(name, '\n') && fscanf(mappings, "%*[^\n]") == EOF)
            break;
        if (strcmp(name, "[heap]\n") == 0) {
            main_start = main_start ? main_start : start;
            main_end = end;
        } else if (strcmp(access, "rw-p") == 0 && (*name == '\n' || strstr(name, "[anon:") == name)) {
            visit_anonymous((mapping_walk){
                .is_ours = is_ours, .visit = visit, .context = context, .end = end, .visited = start});
        }
    }
    (void)fclose(mappings);
    if (main_start)
        visit(context, main_start, main_end);
}

/* 0 if it cannot be read. */
static uintptr_t word_at(malloc_blocks *blocks, uintptr_t place) {
    if (place - blocks->window_start >= blocks->window_bytes) {
        blocks->window_start = align_down(place, sizeof blocks->window);
        blocks->window_bytes = host_read(blocks->window, blocks->window_start, sizeof blocks->window);
    }
    return blocks->window_bytes ? blocks->window[(place - blocks->window_start) / FIELD] : 0;
}

/* 0 if this is no chunk of an arena. */
static size_t chunk_size(malloc_blocks *blocks, uintptr_t chunk) {
    size_t word = word_at(blocks, chunk + FIELD), size = word & ~(size_t)CHUNK_FLAGS;
    return word & CHUNK_IS_MAPPED || size % CHUNK_HEADER || size > blocks->end - chunk ? 0 : size;
}

/* What precedes the first chunk differs from one glibc to the next, so that is known by leading to several
 * more, or to the end. Returns the end if there is none. */
static uintptr_t first_chunk(malloc_blocks *blocks) {
    enum { CONVINCING = 8 };
    uintptr_t last = blocks->end - CHUNK_HEADER; /* a full arena ends in a bare header */
    for (uintptr_t first = blocks->start; first < lesser(blocks->start + LONGEST_PREAMBLE, last);
         first += CHUNK_HEADER) {
        if (!(word_at(blocks, first + FIELD) & PREVIOUS_IN_USE))
            continue;
        uintptr_t chunk = first;
        for (size_t count = 1, size; (size = chunk_size(blocks, chunk)); count++)
            if ((chunk += size) >= last || count == CONVINCING)
                return first;
    }
    return blocks->end;
}

/* A small freed chunk still counts as in use, and waits in a list of its size. Its first word leads to the
 * next one's block or header, or is null, and is scrambled with its own address. */
static bool is_cached(malloc_blocks *blocks, uintptr_t chunk, size_t size) {
    uintptr_t block = chunk + CHUNK_HEADER, next = word_at(blocks, block) ^ block >> LINK_SHIFT, around[3];
    if (!next)
        return true;
    return next % CHUNK_HEADER == 0 && host_read(around, next - FIELD, sizeof around) == sizeof around &&
           ((around[0] ^ size) <= CHUNK_FLAGS || (around[2] ^ size) <= CHUNK_FLAGS);
}

uintptr_t host_end_of_freed(malloc_blocks *blocks, uintptr_t place) {
    if (!blocks->chunk)
        blocks->chunk = first_chunk(blocks);
    for (size_t size; blocks->chunk < place && (size = chunk_size(blocks, blocks->chunk));
         blocks->chunk += size) {
        uintptr_t next = blocks->chunk + size,
                  end = next + FIELD; /* a block has the next header's first word */
        if (place >= end)
            continue;
        bool is_free = next == blocks->end || !(word_at(blocks, end) & PREVIOUS_IN_USE);
        return is_free || is_cached(blocks, blocks->chunk, size) ? end : 0;
    }
    return 0;
}
