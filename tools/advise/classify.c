#include "tools/advise/classify.h"

#include "tools/command.h"

#include <stdlib.h>
#include <string.h>

/* A missed chance costs one copy, but wrong advice ties memory up until the old generation is marked. So a
 * bare majority is not enough. */
static const double LONG_SHARE = 0.8;
static const double IMMORTAL_SHARE = 0.95;

static lifetime classify_object(const trace_object *object, uint64_t end, lifetime_limits limits) {
    uint64_t death = object->death < end ? object->death : end;
    if (death - object->birth < limits.short_age)
        return LIFETIME_SHORT;
    return end - death <= limits.immortal_gap ? LIFETIME_IMMORTAL : LIFETIME_LONG;
}

/* Objects that the end of the trace cut short say nothing of their site, and have no vote. */
static lifetime classify_site(const site_tally *tally) {
    double voting = (double)(site_bytes(tally) - tally->cut_short);
    double immortal = (double)tally->bytes[LIFETIME_IMMORTAL];
    double lasting = immortal + (double)tally->bytes[LIFETIME_LONG];
    if (lasting == 0 || lasting < LONG_SHARE * voting)
        return LIFETIME_SHORT;
    return immortal >= IMMORTAL_SHARE * voting ? LIFETIME_IMMORTAL : LIFETIME_LONG;
}

static int by_bytes_then_name(const void *left, const void *right, void *context) {
    const site_tally *a = left;
    const site_tally *b = right;
    const site_name *names = context;
    if (site_bytes(a) != site_bytes(b))
        return site_bytes(a) > site_bytes(b) ? -1 : 1;
    int by_place = strcmp(names[a->site].place, names[b->site].place);
    int by_type = strcmp(names[a->site].type, names[b->site].type);
    return by_place ? by_place : by_type ? by_type : strcmp(names[a->site].context, names[b->site].context);
}

site_tally *classify_sites(const trace *recorded, lifetime_limits limits) {
    const site_table *sites = &recorded->sites;
    site_tally *tallies = must_allocate(sites->count, sizeof *tallies);
    for (size_t i = 0; i < recorded->count; i++) {
        const trace_object *object = &recorded->objects[i];
        lifetime class = classify_object(object, recorded->end, limits);
        tallies[object->site].bytes[class] += object->size;
        if (class == LIFETIME_SHORT && !object_dies(object))
            tallies[object->site].cut_short += object->size;
    }
    for (uint32_t site = 0; site < sites->count; site++) {
        tallies[site].site = site;
        tallies[site].verdict = classify_site(&tallies[site]);
    }
    qsort_r(tallies, sites->count, sizeof *tallies, by_bytes_then_name, sites->names);
    return tallies;
}
