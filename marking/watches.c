#include "marking/watches.h"

static watch *take_list(watch_table *table, watch_list list) {
    watch *taken = table->lists[list];
    table->lists[list] = NULL;
    table->ends[list] = &table->lists[list];
    table->tallies[list] = (watch_tally){0};
    return taken;
}

void watches_init(watch_table *table, heap *h) {
    table->heap = h;
    lock_init(&table->lock);
    take_list(table, WATCHES_YOUNG);
    take_list(table, WATCHES_OLD);
}

watch *watch_create(const watch_table *table, uintptr_t object, watch_kind kind) {
    watch *w = meta_alloc(table->heap->types.arena, sizeof *w);
    if (w) {
        w->object = object;
        w->kind = kind;
    }
    return w;
}

void watch_free(const watch_table *table, watch *w) {
    meta_free(table->heap->types.arena, w, sizeof *w);
}

void watches_add(watch_table *table, watch *w) {
    add_relaxed(&table->weight, watch_weight(w));
    w->next = load_relaxed(&table->arrivals);
    while (!atomic_compare_exchange_weak_explicit(&table->arrivals, &w->next, w, memory_order_release,
                                                  memory_order_relaxed))
        continue;
}

/* Oldest first. */
static watch *take_arrivals(watch_table *table) {
    watch *reversed = NULL;
    for (watch *w = atomic_exchange_explicit(&table->arrivals, NULL, memory_order_acquire), *next; w;
         w = next) {
        next = w->next;
        w->next = reversed;
        reversed = w;
    }
    return reversed;
}

static void file(watch_table *table, watch *w) {
    unsigned flags = flags_at(table->heap, w->object);
    watch_list list = flags & REGION_OLD ? WATCHES_OLD : WATCHES_YOUNG;
    w->next = NULL;
    *table->ends[list] = w;
    table->ends[list] = &w->next;
    table->tallies[list].filed += watch_weight(w);
    table->tallies[list].traced += flags & REGION_TRACED ? watch_weight(w) : 0;
}

static void visit_list(watch_table *table, watch *list, watch_visitor *visit, void *context) {
    size_t taken = 0;
    for (watch *w = list, *next; w; w = next) {
        next = w->next;
        size_t weight = watch_weight(w);
        if (visit(context, w))
            taken += weight;
        else
            file(table, w);
    }
    subtract_relaxed(&table->weight, taken);
}

void watches_visit(watch_table *table, unsigned generations, watch_visitor *visit, void *context) {
    pthread_mutex_lock(&table->lock);
    /* The young list is always visited: it may hold objects promoted in place since it was filed. */
    watch *young = take_list(table, WATCHES_YOUNG);
    if (generations & REGION_OLD)
        visit_list(table, take_list(table, WATCHES_OLD), visit, context);
    visit_list(table, young, visit, context);
    visit_list(table, take_arrivals(table), visit, context);
    pthread_mutex_unlock(&table->lock);
}

watch_tally watches_tally(watch_table *table, watch_list list) {
    pthread_mutex_lock(&table->lock);
    watch_tally tally = table->tallies[list];
    pthread_mutex_unlock(&table->lock);
    return tally;
}
