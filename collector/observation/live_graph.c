#include "collector/observation/live_graph.h"

#include "heap/own_types.h"

#include <string.h>

enum { STACK_ENTRIES = 1 << 15 };

typedef struct edge_walk {
    const live_graph *graph;
    edge_visitor *visit;
    void *context;
    size_t position;
    bool weak; /* the first slot is */
    bool of_stack;
} edge_walk;

static void walk_slot(void *context, slot *place) {
    edge_walk *walk = context;
    uintptr_t value = load_relaxed(place);
    edge e = {.target = object_of(value), .place = place, .position = walk->position++};
    e.weak = walk->weak && !e.position;
    if (heap_holds(walk->graph->source.heap, value) &&
        (!e.weak || bitmap_test(walk->graph->reached, e.target)))
        walk->visit(walk->context, e);
}

static void walk_word(void *context, uintptr_t word) {
    const edge_walk *walk = context;
    const live_graph *g = walk->graph;
    uintptr_t object =
        word <= g->end ? object_held_by(g->source.heap, word, REGION_YOUNG | REGION_OLD, /*cache=*/NULL) : 0;
    if (object && !(walk->of_stack && bitmap_test(g->rooted, object)))
        walk->visit(walk->context, (edge){.target = object});
}

void live_graph_visit_group(const live_graph *g, size_t group, edge_visitor *visit, void *context) {
    edge_walk walk = {.graph = g, .visit = visit, .context = context, .of_stack = group >= GROUP_FIRST_STACK};
    if (group == GROUP_ROOT_SLOTS) {
        roots_visit(g->source.roots, walk_slot, &walk);
    } else if (group == GROUP_PINS) {
        pins_visit(g->source.heap, REGION_YOUNG | REGION_OLD, walk_word, &walk);
    } else if (group == GROUP_FIRST_STACK + g->thread_count) {
        fibers_visit_listed(g->source.fibers, walk_word, &walk);
    } else {
        const thread_stack *stack = &g->threads[group - GROUP_FIRST_STACK]->stack;
        for (size_t i = 0; i < stack->count; i++)
            walk_word(&walk, stack->words[i]);
    }
}

/* The key of an ephemeron, if that has not been reached; or 0. */
static uintptr_t missing_key(const live_graph *g, uintptr_t object) {
    const heap *h = g->source.heap;
    if (shape_of(&h->types, header_of(object))->kind != SHAPE_EPHEMERON)
        return 0;
    uintptr_t key = slot_value(&((ephemeron *)reference_to(object))->key);
    return heap_holds(h, key) && !bitmap_test(g->reached, object_of(key)) ? object_of(key) : 0;
}

void live_graph_visit_object(const live_graph *g, uintptr_t object, edge_visitor *visit, void *context) {
    uint64_t header = header_of(object);
    const shape *s = shape_of(&g->source.heap->types, header);
    edge_walk walk = {.graph = g,
                      .visit = visit,
                      .context = context,
                      .weak = s->kind >= SHAPE_WEAK && first_slot_is_weak(s, object)};
    if (!missing_key(g, object))
        visit_slots(s, object, header, walk_slot, &walk);
}

static void reach(void *context, edge e) {
    live_graph *g = context;
    if (bitmap_test(g->reached, e.target))
        return;
    bitmap_set_owned(g->reached, e.target);
    if (g->depth < STACK_ENTRIES) {
        g->stack[g->depth++] = e.target;
    } else {
        bitmap_set_owned(g->scratch, e.target);
        g->overflowed = true;
    }
}

static void scan(live_graph *g, uintptr_t object) {
    uintptr_t key = missing_key(g, object);
    if (key)
        g->out_of_memory |= !waiting_add(&g->waiting, g->source.arena, key, object);
    live_graph_visit_object(g, object, reach, g);
    FOR_EACH_WAITER (w, &g->waiting, object)
        live_graph_visit_object(g, w->ephemeron, reach, g);
}

static void drain(live_graph *g) {
    while (g->depth)
        scan(g, g->stack[--g->depth]);
}

static void trace_groups(live_graph *g, size_t first, size_t end) {
    for (size_t group = first; group < end; group++)
        live_graph_visit_group(g, group, reach, g);
    drain(g);
    while (g->overflowed) {
        g->overflowed = false;
        FOR_EACH_BIT (object, g->scratch, g->start, g->end) {
            bitmap_clear_owned(g->scratch, object);
            scan(g, object);
            drain(g);
        }
    }
}

static void number_objects(live_graph *g) {
    for (uintptr_t card = g->start; card < g->end; card += CARD_SIZE) {
        store_relaxed(bitmap_word(g->scratch, card), g->count);
        g->count += (size_t)__builtin_popcountll(bitmap_load(g->reached, card));
    }
}

/* Under the world's lock: no thread can leave during a stop, but one can join. */
static bool make_tables(live_graph *g) {
    FOR_EACH_THREAD (t, g->source.world)
        g->thread_count++;
    size_t map_size = bitmap_size(g->end - g->start);
    g->tables_size = 3 * map_size + (STACK_ENTRIES + g->thread_count) * sizeof(uintptr_t);
    g->tables = memory_reserve(g->tables_size, 0);
    if (!g->tables)
        return false;
    g->reached.biased = (uintptr_t)g->tables - bitmap_size(g->start);
    g->rooted.biased = g->reached.biased + map_size;
    g->scratch.biased = g->rooted.biased + map_size;
    g->stack = (uintptr_t *)((char *)g->tables + 3 * map_size);
    tn_thread **next = g->threads = (tn_thread **)(g->stack + STACK_ENTRIES);
    FOR_EACH_THREAD (t, g->source.world)
        *next++ = t;
    return true;
}

/* What it holds would otherwise count as pinned. */
static void read_thread(void *context, tn_thread *t) {
    thread_retire_buffers(t);
    thread_read_stack(t);
    stacks_drop_pins(context, t);
}

bool live_graph_open(live_graph *g, const graph_source *source) {
    const heap *h = source->heap;
    world_unpark_all(source->world);
    world_handshake(source->world, source->world->barriers, read_thread, source->marking);
    *g = (live_graph){
        .source = *source, .start = h->base, .end = h->base + load_relaxed(&h->high_water) * h->region_size};
    fibers_unpark_all(source->fibers); /* or what they hold would count as pinned */
    g->has_fibers = !cds_list_empty(&source->fibers->present);
    pthread_mutex_lock(&source->world->lock);
    bool made = make_tables(g);
    pthread_mutex_unlock(&source->world->lock);
    if (made) {
        trace_groups(g, 0, GROUP_FIRST_STACK);
        memcpy((void *)bitmap_word(g->rooted, g->start), g->tables, bitmap_size(g->end - g->start));
        trace_groups(g, GROUP_FIRST_STACK, live_graph_groups(g));
        number_objects(g);
    }
    waiting_clear(&g->waiting, source->arena);
    return made && !g->out_of_memory;
}

void live_graph_close(live_graph *g) {
    memory_release(g->tables, g->tables_size);
}
