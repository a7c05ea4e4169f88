#include "collector/observation/function_names.h"

#include "base/system.h"

#include <stdio.h>
#include <string.h>

void function_names_init(function_names *known, meta_arena *arena) {
    *known = (function_names){.arena = arena};
    lock_init(&known->lock);
}

void function_names_destroy(function_names *known) {
    for (size_t i = 0; i < known->names.capacity; i++)
        if (known->names.entries[i].key)
            meta_free_string(known->arena, (char *)known->names.entries[i].value);
    address_map_free(&known->names, known->arena);
    code_map_close(&known->code);
}

/* An address in no known module may be in one that was loaded since. */
static const char *look_up(function_names *known, uintptr_t address) {
    code_place place = code_map_find(&known->code, address);
    if (!place.module) {
        code_map_close(&known->code);
        int cancellation = cancellation_suspend();
        code_map_open(&known->code, known->arena);
        cancellation_restore(cancellation);
        place = code_map_find(&known->code, address);
    }
    return place.function ? place.function : "";
}

static const char *name_of(function_names *known, uintptr_t frame) {
    address_entry *entry = address_map_obtain(&known->names, known->arena, frame);
    if (entry && !entry->value)
        entry->value = (uintptr_t)meta_strdup(known->arena, look_up(known, frame - 1));
    return entry && entry->value ? (const char *)entry->value : "";
}

/* What follows a dot is the optimiser's, as in "parse.constprop.0", and changes from build to build. */
context_text spell_context(function_names *known, const uintptr_t *frames, unsigned depth) {
    context_text out = {""};
    pthread_mutex_lock(&known->lock);
    for (size_t i = 0, used = 0; i < depth; i++) {
        const char *name = name_of(known, frames[i]), *separator = i ? CONTEXT_SEPARATOR : "";
        size_t length = strcspn(name, "."), room = sizeof out.text - used;
        if (!length || strlen(separator) + length >= room)
            break;
        used += (size_t)snprintf(out.text + used, room, "%s%.*s", separator, (int)length, name);
    }
    pthread_mutex_unlock(&known->lock);
    return out;
}
