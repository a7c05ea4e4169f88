#include "tools/simulate/placement.h"

#include "base/error.h"
#include "tools/command.h"
#include "tools/trace/context.h"

#include <stdlib.h>

enum { WARNINGS_MAX = 5 };

typedef struct ruling {
    size_t row;
    lifetime verdict;
    bool used;
} ruling;

static void warn_of_unused(const site_table *named, const ruling *rulings) {
    uint32_t unused = 0;
    for (uint32_t i = 0; i < named->count; i++) {
        const site_name *name = &named->names[i];
        if (!rulings[i].used && ++unused <= WARNINGS_MAX)
            command_warn("the advice names the site %s%s%s%s%s, which is not in the trace", name->place,
                         *name->place && *name->context ? " in " : "", name->context,
                         *name->type ? " with the type " : "", name->type);
    }
    if (unused > WARNINGS_MAX)
        command_warn("the same goes for %u more sites", unused - WARNINGS_MAX);
}

static void consult(ruling *best, ruling *rulings, uint32_t match) {
    if (match == NO_SITE)
        return;
    rulings[match].used = true;
    if (rulings[match].row >= best->row)
        *best = rulings[match];
}

/* Looks up each name that would match, since a trace and its advice may both have very many sites. */
static lifetime verdict_for(const site_name *name, const site_table *named, ruling *rulings) {
    ruling best = {.verdict = LIFETIME_SHORT};
    context_text context = context_copy(name->context);
    do {
        consult(&best, rulings, site_table_find(named, (site_name){name->place, name->type, context.text}));
        consult(&best, rulings, site_table_find(named, (site_name){name->place, "", context.text}));
        consult(&best, rulings, site_table_find(named, (site_name){"", name->type, context.text}));
        consult(&best, rulings, site_table_find(named, (site_name){"", "", context.text}));
    } while (context_drop_caller(&context));
    return best.verdict;
}

/* The last row that pretenures a site decides whether it is long or immortal. */
static void apply_advice(placement *placed, const advice *list) {
    site_table named = {0};
    ruling *rulings = must_allocate(list->count, sizeof *rulings);
    for (size_t row = 0; row < list->count; row++) {
        const advice_entry *entry = &list->entries[row];
        if (entry->verdict != LIFETIME_SHORT)
            rulings[site_table_add(&named, (site_name){entry->site, entry->type, entry->context})] =
                (ruling){.row = row, .verdict = entry->verdict};
    }
    const site_table *sites = &placed->recorded->sites;
    for (uint32_t site = 0; site < sites->count; site++)
        placed->advised[site] = verdict_for(&sites->names[site], &named, rulings);
    warn_of_unused(&named, rulings);
    free(rulings);
    site_table_free(&named);
}

static bool read_advice(placement *placed, const char *path, tn_error *error) {
    meta_arena arena;
    if (!meta_open(&arena))
        return fail(error, TN_ERROR_RESOURCE, "out of memory");
    advice list;
    bool found = advice_read(&list, &arena, path, error);
    if (found)
        apply_advice(placed, &list);
    advice_free(&list, &arena);
    meta_close(&arena);
    return found;
}

bool placement_decide(placement *out, const trace *recorded, uint64_t large_size, const char *advice_path,
                      tn_error *error) {
    *out = (placement){.recorded = recorded, .large_size = large_size};
    out->advised = must_allocate(recorded->sites.count, sizeof *out->advised);
    if (*advice_path && !read_advice(out, advice_path, error))
        return false;
    if (large_size && !recorded->has_pointers)
        command_warn("the trace has no column 'pointers', so every object is taken to have none");

    trace_object *large = NULL;
    size_t large_count = 0;
    for (size_t i = 0; i < recorded->count; i++) {
        const trace_object *object = &recorded->objects[i];
        space where = space_of(out, object);
        out->bytes[where] += object->size;
        out->dying[where] += object_dies(object) ? object->size : 0;
        if (where == SPACE_LARGE) {
            large = must_grow(large, large_count, sizeof *large);
            large[large_count++] = *object;
        }
    }
    out->large_peak = peak_live_bytes(large, large_count);
    free(large);
    return true;
}

void placement_free(placement *placed) {
    free(placed->advised);
}
