#include "marking/weak_roots.h"

static weak_root *take_list(weak_root_table *table, weak_root_list list) {
    weak_root *taken = table->lists[list];
    table->lists[list] = NULL;
    table->ends[list] = &table->lists[list];
    table->tallies[list] = (weak_root_tally){0};
    return taken;
}

void weak_roots_init(weak_root_table *table, heap *h) {
    table->heap = h;
    lock_init(&table->lock);
    take_list(table, WEAK_ROOTS_YOUNG);
    take_list(table, WEAK_ROOTS_OLD);
}

weak_root *weak_root_create(const weak_root_table *table, uintptr_t object, weak_root_kind kind) {
    weak_root *w = meta_alloc(table->heap->types.arena, sizeof *w);
    if (w) {
        w->object = object;
        w->kind = kind;
    }
    return w;
}

void weak_root_free(const weak_root_table *table, weak_root *w) {
    meta_free(table->heap->types.arena, w, sizeof *w);
}

void weak_roots_add(weak_root_table *table, weak_root *w) {
    add_relaxed(&table->weight, weak_root_weight(w));
    w->next = load_relaxed(&table->arrivals);
    while (!atomic_compare_exchange_weak_explicit(&table->arrivals, &w->next, w, memory_order_release,
                                                  memory_order_relaxed))
        continue;
}

/* Oldest first. */
static weak_root *take_arrivals(weak_root_table *table) {
    weak_root *reversed = NULL;
    for (weak_root *w = atomic_exchange_explicit(&table->arrivals, NULL, memory_order_acquire), *next; w;
         w = next) {
        next = w->next;
        w->next = reversed;
        reversed = w;
    }
    return reversed;
}

static void file(weak_root_table *table, weak_root *w) {
    unsigned flags = flags_at(table->heap, w->object);
    weak_root_list list = flags & REGION_OLD ? WEAK_ROOTS_OLD : WEAK_ROOTS_YOUNG;
    w->next = NULL;
    *table->ends[list] = w;
    table->ends[list] = &w->next;
    table->tallies[list].filed += weak_root_weight(w);
    table->tallies[list].traced += flags & REGION_TRACED ? weak_root_weight(w) : 0;
}

static void visit_list(weak_root_table *table, weak_root *list, weak_root_visitor *visit, void *context) {
    size_t taken = 0;
    for (weak_root *w = list, *next; w; w = next) {
        next = w->next;
        size_t weight = weak_root_weight(w);
        if (visit(context, w))
            taken += weight;
        else
            file(table, w);
    }
    subtract_relaxed(&table->weight, taken);
}

void weak_roots_visit(weak_root_table *table, unsigned generations, weak_root_visitor *visit, void *context) {
    pthread_mutex_lock(&table->lock);
    /* The young list is always visited: it may hold objects promoted in place since it was filed. */
    weak_root *young = take_list(table, WEAK_ROOTS_YOUNG);
    if (generations & REGION_OLD)
        visit_list(table, take_list(table, WEAK_ROOTS_OLD), visit, context);
    visit_list(table, young, visit, context);
    visit_list(table, take_arrivals(table), visit, context);
    pthread_mutex_unlock(&table->lock);
}

weak_root_tally weak_roots_tally(weak_root_table *table, weak_root_list list) {
    pthread_mutex_lock(&table->lock);
    weak_root_tally tally = table->tallies[list];
    pthread_mutex_unlock(&table->lock);
    return tally;
}
