/* The census and the decision of each site and type in a trace, as collector/tenuring/site_tenuring.c keeps
 * them for a heap. A row that names no site counts only for its type, and one that names no type only for its
 * site. */
#pragma once

#include "policies/site_policy.h"
#include "tools/site_history.h"
#include "tools/trace/trace.h"

typedef struct traced_population {
    const site_name *name;
    struct traced_population *type; /* NULL for a type itself, and for a site that names none */
    site_census census;
    site_decision decision;
    site_history *history;           /* a site's, from its first decision */
    double bytes, objects, survived; /* over the run so far; the last is the bytes alive at age 0 */
    struct traced_population *next_listed;
    bool listed, is_site;
} traced_population;

typedef struct populations {
    const trace *recorded;
    traced_population *sites, *types; /* the first by the trace's numbers */
    site_table type_names;
    traced_population *listed; /* those with new sightings */
    double survived;           /* summed over the sites */
} populations;

void populations_start(populations *all, const trace *recorded);
void populations_free(populations *all); /* accepts all zero */

void populations_note_birth(populations *all, const trace_object *object, bool survives);

/* As site_census_count, site_census_note_newborn and site_census_count_holdout. */
void populations_count(populations *all, uint32_t site, int known_age, unsigned age, bool alive);
void populations_note_newborn(populations *all, uint32_t site, double when, bool alive);
void populations_count_holdout(populations *all, uint32_t site, bool alive);

/* Decides for those that were counted since the last call. */
void populations_decide(populations *all, const site_limits *limits, uint64_t clock);

/* The ages at which a site's objects are promoted: its own, or else its type's, or else `heaps`. */
age_set populations_promoted(const populations *all, uint32_t site, age_set heaps);
