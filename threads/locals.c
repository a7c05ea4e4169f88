#include "threads/locals.h"

bool locals_add(locals_set *set, meta_arena *arena, const void *base, void *const *top) {
    locals *added = meta_alloc(arena, sizeof *added);
    address_entry *entry = added ? address_map_obtain(&set->latest, arena, (uintptr_t)base) : NULL;
    if (!entry) {
        meta_free(arena, added, sizeof *added);
        return false;
    }
    *added = (locals){
        .base = base, .top = top, .next = set->first, .link = &set->first, .earlier = (locals *)entry->value};
    if (added->next)
        added->next->link = &added->next;
    set->first = added;
    entry->value = (uintptr_t)added;
    return true;
}

bool locals_remove(locals_set *set, meta_arena *arena, const void *base) {
    address_entry *entry = base ? address_map_find(&set->latest, (uintptr_t)base) : NULL;
    if (!entry)
        return false;
    locals *removed = (locals *)entry->value;
    entry->value = (uintptr_t)removed->earlier;
    if (!entry->value)
        address_map_remove(&set->latest, arena, entry);
    *removed->link = removed->next;
    if (removed->next)
        removed->next->link = removed->link;
    meta_free(arena, removed, sizeof *removed);
    return true;
}

void locals_clear(locals_set *set, meta_arena *arena) {
    for (locals *range; (range = set->first);) {
        set->first = range->next;
        meta_free(arena, range, sizeof *range);
    }
    address_map_free(&set->latest, arena);
    *set = (locals_set){0};
}
