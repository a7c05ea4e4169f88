#include "collector/observation/sampled_stacks.h"

#include "base/address_map.h"

#include <string.h>

enum { MOST_STACKS = 16384 };

static size_t size_for(unsigned depth) {
    return sizeof(sampled_stack) + depth * sizeof(uintptr_t);
}

static uint64_t hash_of(const site *from, const call_stack *calls) {
    uint64_t hash = (uintptr_t)from + calls->context_depth;
    for (unsigned i = 0; i < calls->depth; i++)
        hash = address_hash(hash ^ calls->frames[i]);
    return hash;
}

static sampled_stack *find(stack_table *table, uint64_t hash, const site *from, const call_stack *calls) {
    sampled_stack *s = atomic_load_explicit(&table->chains[hash % STACK_CHAINS], memory_order_acquire);
    while (s && (s->hash != hash || s->site != from || s->depth != calls->depth ||
                 memcmp(s->frames, calls->frames, s->depth * sizeof *s->frames) != 0))
        s = s->next_in_chain;
    return s;
}

static void push(_Atomic(sampled_stack *) *list, sampled_stack *s, sampled_stack **link) {
    *link = load_relaxed(list);
    while (!atomic_compare_exchange_weak(list, link, s))
        continue;
}

sampled_stack *stack_table_obtain(stack_table *table, meta_arena *arena, const site *from,
                                  call_stack *calls) {
    uint64_t hash = hash_of(from, calls);
    sampled_stack *s = find(table, hash, from, calls);
    if (s)
        return s;
    if (load_relaxed(&table->count) >= MOST_STACKS && calls->depth > 1) {
        calls->depth = calls->context_depth = 1;
        return stack_table_obtain(table, arena, from, calls);
    }
    if (!(s = meta_alloc(arena, size_for(calls->depth))))
        return NULL;
    s->site = from;
    s->hash = hash;
    s->depth = calls->depth;
    s->context_depth = calls->context_depth;
    memcpy(s->offsets, calls->offsets, s->context_depth * sizeof *s->offsets);
    memcpy(s->frames, calls->frames, s->depth * sizeof *s->frames);
    add_relaxed(&table->count, 1);
    push(&table->newest, s, &s->next);
    push(&table->chains[hash % STACK_CHAINS], s, &s->next_in_chain);
    return s;
}

void stack_table_destroy(stack_table *table, meta_arena *arena) {
    for (sampled_stack *s = load_relaxed(&table->newest), *next; s; s = next) {
        next = s->next;
        meta_free(arena, s, size_for(s->depth));
    }
}
