/* Each stack gives one sample for each class of age. Its `inuse` values are of the objects that are that old
 * now, and its `alloc` values add those that died at that age. So the samples sum to Go's figures, and their
 * labels show how long the stack's objects live. */
#include "collector/observation/heap_profile.h"

#include "base/address_map.h"
#include "base/error.h"
#include "base/symbols.h"
#include "formats/pprof.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct profile {
    meta_arena *arena;
    const sampled_stack *stacks; /* as the list began; threads only add before that */
    code_map code;
    code_place *places;    /* one for each of `locations`, in order of address */
    address_map locations; /* from the address of a call to its number in the file, or 0 until it has one */
    pprof_id *mappings;    /* one for each of the code's modules */
    char text[PATH_MAX];
    pprof_file file;
} profile;

static uintptr_t call_at(const sampled_stack *stack, unsigned frame) {
    return stack->frames[frame] - 1;
}

static int by_address(const void *a, const void *b) {
    return ascending(&((const code_place *)a)->address, &((const code_place *)b)->address);
}

/* Both arrays have one to spare, since they may be empty. */
static size_t places_size(const profile *p) {
    return (p->locations.count + 1) * sizeof *p->places;
}

static size_t mappings_size(const profile *p) {
    return (p->code.count + 1) * sizeof *p->mappings;
}

/* All the memory that a profile needs is taken here. */
static bool describe_calls(profile *p) {
    for (const sampled_stack *stack = p->stacks; stack; stack = stack->next)
        for (unsigned i = 0; i < stack->depth; i++)
            if (!address_map_obtain(&p->locations, p->arena, call_at(stack, i)))
                return false;
    if (!code_map_open(&p->code, p->arena) || !(p->places = meta_alloc(p->arena, places_size(p))) ||
        !(p->mappings = meta_alloc(p->arena, mappings_size(p))))
        return false;
    size_t count = 0;
    for (size_t i = 0; i < p->locations.capacity; i++)
        if (p->locations.entries[i].key)
            p->places[count++].address = p->locations.entries[i].key;
    qsort(p->places, count, sizeof *p->places, by_address);
    code_map_describe(&p->code, p->places, count);
    return true;
}

static pprof_id add_build_id(profile *p, const code_module *module) {
    byte_range id = elf_build_id(&module->file);
    *p->text = '\0';
    for (size_t i = 0; i < range_size(id) && 2 * i + 2 < sizeof p->text; i++)
        snprintf(p->text + 2 * i, 3, "%02x", id.at[i]);
    return pprof_add_string(&p->file, p->text);
}

static void add_mappings(profile *p) {
    for (size_t i = 0; i < p->code.count; i++) {
        const code_module *module = &p->code.modules[i];
        if (!module->is_open)
            continue;
        pprof_mapping mapping = {.start = module->start,
                                 .end = module->end,
                                 .offset = module->offset,
                                 .is_named = module->symbols.are_all};
        mapping.path = pprof_add_string(&p->file, module->path);
        mapping.build_id = add_build_id(p, module);
        p->mappings[i] = pprof_add_mapping(&p->file, &mapping);
    }
}

/* Every location has some name, or pprof would ask the server that it came from for one. */
static pprof_id add_function(profile *p, const code_place *place) {
    if (place->function)
        return pprof_add_string(&p->file, place->function);
    if (place->module)
        snprintf(p->text, sizeof p->text, "%s+0x%" PRIxPTR, basename(place->module->path), place->offset);
    else
        snprintf(p->text, sizeof p->text, "0x%" PRIxPTR, place->address);
    return pprof_add_string(&p->file, p->text);
}

/* Of the name, it takes `length` bytes. */
static pprof_id add_path(profile *p, source_path path, size_t length) {
    bool has_folder = path.folder && *path.name != '/';
    bool has_root = path.root && *(has_folder ? path.folder : path.name) != '/';
    snprintf(p->text, sizeof p->text, "%s%s%s%s%.*s", has_root ? path.root : "", has_root ? "/" : "",
             has_folder ? path.folder : "", has_folder ? "/" : "", (int)length, path.name);
    return pprof_add_string(&p->file, p->text);
}

static const code_place *place_at(const profile *p, uintptr_t call) {
    return first_place_from(p->places, p->locations.count, call);
}

static bool begins_with(const char *text, const char *start) {
    return text && strncmp(text, start, strlen(start)) == 0;
}

/* What tn_clone or a collection allocates is charged to the function that called it. */
static unsigned first_frame_of_program(const profile *p, const sampled_stack *stack) {
    unsigned frame = 0;
    for (; frame + 1 < stack->depth; frame++) {
        const code_place *place = place_at(p, call_at(stack, frame));
        if (!begins_with(place->function, "tn_") &&
            !(place->module && begins_with(basename(place->module->path), "libtenure")))
            break;
    }
    return frame;
}

/* The code of an allocation is from Tenure's headers, so its line comes from the site's name, "file:line".
 * Other calls have no `site_name`. */
static pprof_id add_location(profile *p, uintptr_t call, const char *site_name) {
    const code_place *place = place_at(p, call);
    pprof_location location = {.mapping = place->module ? p->mappings[place->module - p->code.modules] : 0,
                               .function = add_function(p, place),
                               .address = call};
    const char *colon = site_name ? strrchr(site_name, ':') : NULL;
    if (colon && (location.line = strtoul(colon + 1, NULL, 10))) {
        source_path path = {.root = place->file.root, .name = site_name};
        location.file = add_path(p, path, (size_t)(colon - site_name));
    } else if (place->file.name) {
        location.file = add_path(p, place->file, strlen(place->file.name));
        location.line = place->line;
    }
    return pprof_add_location(&p->file, &location);
}

static pprof_id caller_location(profile *p, uintptr_t call) {
    address_entry *known = address_map_find(&p->locations, call);
    if (!known->value)
        known->value = add_location(p, call, /*site_name=*/NULL);
    return known->value;
}

static sampled_amount sum_of(sampled_amount a, sampled_amount b) {
    return (sampled_amount){a.objects + b.objects, a.bytes + b.bytes};
}

static uint64_t whole(double estimate) {
    return at_least_zero(llround(estimate));
}

/* What no marking has seen yet counts with the youngest, so that class is what the others leave. */
static void add_samples(profile *p, const sampled_stack *stack, const stack_usage *usage) {
    pprof_id locations[STACK_DEPTH];
    size_t depth = 0;
    for (unsigned i = first_frame_of_program(p, stack); i < stack->depth; i++)
        locations[depth++] =
            i ? caller_location(p, call_at(stack, i)) : add_location(p, call_at(stack, 0), stack->site->name);
    pprof_sample sample = {
        .locations = locations, .depth = depth, .type = pprof_add_string(&p->file, stack->site->type->name)};
    sampled_amount left = usage->allocated;
    for (unsigned age = LIFETIME_CLASSES; age--;) {
        sampled_amount allocated = age ? sum_of(usage->in_use[age], usage->freed[age]) : left;
        left = (sampled_amount){left.objects - allocated.objects, left.bytes - allocated.bytes};
        sample.allocated_objects = whole(allocated.objects);
        sample.allocated_bytes = whole(allocated.bytes);
        sample.live_objects = whole(usage->in_use[age].objects);
        sample.live_bytes = whole(usage->in_use[age].bytes);
        sample.age_ms = age ? lifetime_bounds_ns[age - 1] / MILLISECOND : 0;
        if (sample.allocated_bytes || sample.live_bytes)
            pprof_add_sample(&p->file, &sample);
    }
}

static void profile_free(profile *p) {
    meta_free(p->arena, p->places, places_size(p));
    meta_free(p->arena, p->mappings, mappings_size(p));
    address_map_free(&p->locations, p->arena);
    code_map_close(&p->code);
    meta_free(p->arena, p, sizeof *p);
}

static bool write_file(profile *p, sampler *sampler, uint64_t interval, const char *path, tn_error *error) {
    pprof_open(&p->file, path, interval);
    if (!interval)
        pprof_add_comment(&p->file, "There are no samples, because sample_interval is 0.");
    add_mappings(p);
    for (const sampled_stack *stack = p->stacks; stack; stack = stack->next) {
        stack_usage usage = sampler_usage(sampler, stack);
        add_samples(p, stack, &usage);
    }
    return pprof_commit(&p->file, error);
}

bool heap_profile_write(sampler *sampler, meta_arena *arena, uint64_t sample_interval, const char *path,
                        tn_error *error) {
    profile *p = meta_alloc(arena, sizeof *p);
    if (p) {
        p->arena = arena;
        p->stacks = sample_interval ? sampler_stacks(sampler) : NULL;
    }
    bool written = p && describe_calls(p) ? write_file(p, sampler, sample_interval, path, error)
                                          : fail(error, TN_ERROR_RESOURCE, "no memory for a heap profile");
    if (p)
        profile_free(p);
    return written;
}
