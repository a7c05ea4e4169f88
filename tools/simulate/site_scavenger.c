/* The policy learns only what it would in a heap. It sees samples, not every row, and once a sample is old it
 * sees it just once more, at the old generation's next marking. */
#include "tools/simulate/site_scavenger.h"

#include "base/system.h"
#include "tools/command.h"
#include "tools/offline_policy.h"

#include <math.h>
#include <stdlib.h>

enum { SAMPLES_PER_SCAVENGE = 1024, SCAVENGES_PER_OLD_MARKING = 4 };

/* A young object, a sample, or both. */
typedef struct followed {
    const trace_object *object;
    uint32_t first; /* the first scavenge after its birth */
    int8_t known_age;
    bool is_young, is_sample;
} followed;

typedef struct simulation {
    const scavenger *prepared;
    populations *sites;
    offline_policy heap_policy;
    outcome result;
    size_t now;      /* the coming scavenge, from 0 */
    size_t next_row; /* the first that is not yet born */
    followed *list;  /* by birth */
    size_t count;
    double until_sample, jitter;
} simulation;

/* In proportion to bytes. The gaps follow the golden ratio, so that no rhythm of the trace can hide a site,
 * and yet every run gives the same result. */
static bool draws_sample(simulation *sim, uint64_t size) {
    sim->until_sample -= (double)size;
    if (sim->until_sample >= 0)
        return false;
    sim->jitter = fmod(sim->jitter + 0.6180339887498949, 1);
    sim->until_sample = (0.5 + sim->jitter) * (double)sim->prepared->interval / SAMPLES_PER_SCAVENGE;
    return true;
}

static void enter_old(simulation *sim, const trace_object *object, uint64_t *way) {
    *way += object->size;
    sim->result.tenured_garbage += object_dies(object) ? object->size : 0;
}

static void allocate(simulation *sim, const trace_object *object) {
    bool survives = scavenges_survived(object, sim->prepared->interval) > 0;
    bool born_old = sim->sites->sites[object->site].decision.born_old;
    bool is_sample = draws_sample(sim, object->size);
    populations_note_birth(sim->sites, object, survives);
    if (born_old)
        enter_old(sim, object, &sim->result.born_old);
    if (born_old && is_sample) /* a heap's holdout is one object, but a row may stand for thousands */
        populations_count_holdout(sim->sites, object->site, survives);
    if (is_sample || (survives && !born_old)) {
        sim->list = must_grow(sim->list, sim->count, sizeof *sim->list);
        sim->list[sim->count++] = (followed){object, (uint32_t)sim->now, UNSEEN, !born_old, is_sample};
    }
}

static void allocate_until_scavenge(simulation *sim) {
    const placement *placed = sim->prepared->placed;
    for (; sim->next_row < placed->recorded->count; sim->next_row++) {
        const trace_object *object = &placed->recorded->objects[sim->next_row];
        if (object->birth / sim->prepared->interval > sim->now)
            return;
        if (space_of(placed, object) == SPACE_YOUNG)
            allocate(sim, object);
    }
}

static unsigned age_of(const simulation *sim, const followed *each) {
    return (unsigned)(sim->now - each->first);
}

/* From 0 at the scavenge before its birth to 1 at the one after. */
static double when_born(const simulation *sim, const trace_object *object) {
    return (double)(object->birth % sim->prepared->interval) / (double)sim->prepared->interval;
}

static census mark(simulation *sim) {
    bool marks_old = (sim->now + 1) % SCAVENGES_PER_OLD_MARKING == 0;
    census counted = {0};
    for (followed *each = sim->list; each < sim->list + sim->count; each++) {
        if (!each->is_young && !marks_old)
            continue;
        unsigned age = age_of(sim, each);
        bool alive = scavenges_survived(each->object, sim->prepared->interval) > age;
        if (each->is_sample && age < TN_AGES)
            populations_count(sim->sites, each->object->site, each->known_age, age, alive);
        if (each->is_sample && each->is_young && age == 0)
            populations_note_newborn(sim->sites, each->object->site, when_born(sim, each->object), alive);
        each->known_age = (int8_t)age;
        each->is_young &= alive;
        each->is_sample &= each->is_young;
        if (each->is_young)
            counted.bytes[age] += each->object->size;
    }
    return counted;
}

/* Also drops what need not be followed any further. */
static void promote(simulation *sim, census *counted) {
    size_t kept = 0;
    for (size_t i = 0; i < sim->count; i++) {
        followed each = sim->list[i];
        unsigned age = age_of(sim, &each);
        age_set heaps = sim->heap_policy.decision.promoted;
        if (each.is_young && populations_promoted(sim->sites, each.object->site, heaps) >> age & 1) {
            each.is_young = false;
            counted->promoted[age] += each.object->size;
            enter_old(sim, each.object, &sim->result.promoted);
        }
        if (each.is_young || each.is_sample)
            sim->list[kept++] = each;
    }
    sim->count = kept;
}

outcome site_scavenger_run(const scavenger *prepared, const options *settings, populations *sites) {
    simulation sim = {
        .prepared = prepared, .sites = sites, .result.tenured_garbage = prepared->pretenured_garbage};
    offline_policy_start(&sim.heap_policy, settings);
    uint64_t *pauses = must_allocate(prepared->scavenges, sizeof *pauses);
    for (; sim.now < prepared->scavenges; sim.now++) {
        allocate_until_scavenge(&sim);
        census counted = mark(&sim);
        pauses[sim.now] = census_total(&counted);
        census *kept = offline_policy_step(&sim.heap_policy, &counted, 0);
        site_limits limits = site_limits_after(settings, &sim.heap_policy.history,
                                               &(tenuring_budget){.survivor_room = UINT64_MAX});
        populations_decide(sites, &limits, (sim.now + 1) * prepared->interval);
        promote(&sim, kept);
    }
    allocate_until_scavenge(&sim); /* which never comes, but these too may be born old */
    outcome_add_pauses(&sim.result, pauses, prepared->scavenges);
    free(pauses);
    free(sim.list);
    return sim.result;
}
