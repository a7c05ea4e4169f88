#include "marking/watches.h"

void watches_init(watch_table *table, heap *h) {
    table->heap = h;
    lock_init(&table->lock);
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
    w->next = load_relaxed(&table->arrivals);
    while (!atomic_compare_exchange_weak_explicit(&table->arrivals, &w->next, w, memory_order_release,
                                                  memory_order_relaxed))
        continue;
}

static void visit_list(watch_table *table, watch *list, watch_visitor *visit, void *context) {
    for (watch *w = list, *next; w; w = next) {
        next = w->next;
        if (visit(context, w))
            continue;
        watch **home =
            &table->lists[flags_at(table->heap, w->object) & REGION_OLD ? WATCHES_OLD : WATCHES_YOUNG];
        w->next = *home;
        *home = w;
    }
}

void watches_visit(watch_table *table, unsigned generations, watch_visitor *visit, void *context) {
    pthread_mutex_lock(&table->lock);
    /* The young list is always visited: it may hold objects promoted in place since it was filed. */
    watch *young = table->lists[WATCHES_YOUNG], *old = NULL;
    table->lists[WATCHES_YOUNG] = NULL;
    if (generations & REGION_OLD) {
        old = table->lists[WATCHES_OLD];
        table->lists[WATCHES_OLD] = NULL;
    }
    visit_list(table, old, visit, context);
    visit_list(table, young, visit, context);
    visit_list(table, atomic_exchange_explicit(&table->arrivals, NULL, memory_order_acquire), visit, context);
    pthread_mutex_unlock(&table->lock);
}
