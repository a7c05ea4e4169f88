#include "tools/simulate/populations.h"

#include "tools/command.h"

#include <stdlib.h>

/* A profile's sizes are what its samples stand for, and say nothing of the objects'. */
static const double PROFILED_OBJECT_SIZE = 64;

void populations_start(populations *all, const trace *recorded) {
    uint32_t count = recorded->sites.count;
    *all = (populations){.recorded = recorded,
                         .sites = must_allocate(count, sizeof *all->sites),
                         .types = must_allocate(count, sizeof *all->types)};
    for (uint32_t i = 0; i < count; i++) {
        traced_population *site = &all->sites[i];
        site->name = &recorded->sites.names[i];
        site->is_site = *site->name->place;
        if (*site->name->type)
            site->type = &all->types[site_table_add(&all->type_names, "", site->name->type)];
    }
}

void populations_free(populations *all) {
    for (uint32_t i = 0; all->sites && i < all->recorded->sites.count; i++)
        free(all->sites[i].history);
    free(all->sites);
    free(all->types);
    site_table_free(&all->type_names);
}

void populations_note_birth(populations *all, const trace_object *object, bool survives) {
    traced_population *site = &all->sites[object->site];
    double size = (double)object->size;
    site->bytes += size;
    site->objects++;
    site->survived += survives ? size : 0;
    all->survived += survives ? size : 0;
}

static site_census *census_to_change(populations *all, traced_population *p) {
    if (!p->listed) {
        p->listed = true;
        p->next_listed = all->listed;
        all->listed = p;
    }
    return &p->census;
}

void populations_count(populations *all, uint32_t site, int known_age, unsigned age, bool alive) {
    traced_population *p = &all->sites[site];
    if (p->is_site)
        site_census_count(census_to_change(all, p), known_age, age, alive);
    if (p->type)
        site_census_count(census_to_change(all, p->type), known_age, age, alive);
}

/* A scavenger copies every survivor, so all count as scattered. */
void populations_note_newborn(populations *all, uint32_t site, double when, bool alive) {
    traced_population *p = &all->sites[site];
    if (p->is_site)
        site_census_note_newborn(census_to_change(all, p), when, alive, true);
    if (p->type)
        site_census_note_newborn(census_to_change(all, p->type), when, alive, true);
}

void populations_count_holdout(populations *all, uint32_t site, bool alive) {
    site_census_count_holdout(census_to_change(all, &all->sites[site]), alive);
}

/* Among the assumed costs, the size bears only on that of being born old, which a type never is. */
static site_costs costs_for(const populations *all, const traced_population *p) {
    bool knows_size = p->bytes > 0 && !all->recorded->from_collector;
    return site_costs_assumed(knows_size ? p->bytes / p->objects : PROFILED_OBJECT_SIZE);
}

static void judge(const populations *all, traced_population *p, site_limits limits, uint64_t clock) {
    site_census_close(&p->census);
    survival_curve curve = site_census_curve(&p->census);
    site_costs costs = costs_for(all, p);
    limits.may_pretenure &= p->is_site;
    bool was_born_old = p->decision.born_old;
    p->decision = site_policy(&curve, &costs, &limits, p->decision);
    if (p->decision.born_old != was_born_old)
        p->census.holdouts = (sightings){0};
    if (!p->is_site || !p->decision.reason)
        return;
    if (!p->history)
        p->history = must_allocate(1, sizeof *p->history);
    site_history_note(p->history, (double)clock,
                      &(survival_event){.curve = curve,
                                        .threshold = p->decision.threshold,
                                        .born_old = p->decision.born_old,
                                        .reason = p->decision.reason});
}

void populations_decide(populations *all, const site_limits *limits, uint64_t clock) {
    for (traced_population *p; (p = all->listed); all->listed = p->next_listed) {
        p->listed = false;
        judge(all, p, *limits, clock);
    }
}

age_set populations_promoted(const populations *all, uint32_t site, age_set heaps) {
    for (const traced_population *p = &all->sites[site]; p; p = p->type)
        if (p->decision.reason)
            return ages_from(p->decision.threshold);
    return heaps;
}
