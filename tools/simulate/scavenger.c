/* A policy promotes whole cohorts, and always by age 15. So a run needs only each cohort's size at each age,
 * and touches an object once however often it is copied. */
#include "tools/simulate/scavenger.h"

#include "base/error.h"
#include "tools/command.h"
#include "tools/offline_policy.h"

#include <inttypes.h>
#include <stdlib.h>

typedef struct survivor {
    uint64_t size;
    uint32_t first;   /* the first scavenge that it survives, from 0 */
    uint8_t last_age; /* its age at the last one, or MAX_AGE */
    bool dies;
} survivor;

/* The objects born between two scavenges. All zero once they are promoted. */
typedef struct cohort {
    uint64_t alive[TN_AGES];
    uint64_t doomed[TN_AGES]; /* the part of `alive` that dies within the trace */
} cohort;

bool scavenger_prepare(scavenger *out, const placement *placed, uint64_t interval, tn_error *error) {
    const trace *recorded = placed->recorded;
    uint64_t scavenges = recorded->objects[recorded->count - 1].birth / interval;
    if (scavenges > COLLECTIONS_MAX)
        return fail(error, TN_ERROR_OPTION, "that interval makes %" PRIu64 " scavenges, and the limit is %d",
                    scavenges, COLLECTIONS_MAX);
    *out = (scavenger){
        .placed = placed,
        .interval = interval,
        .scavenges = scavenges,
        .pretenured_garbage = placed->dying[SPACE_OLD] + placed->dying[SPACE_IMMORTAL],
    };
    for (size_t i = 0; i < recorded->count; i++) {
        const trace_object *object = &recorded->objects[i];
        uint64_t survived = scavenges_survived(object, interval);
        if (!survived || space_of(placed, object) != SPACE_YOUNG)
            continue;
        out->survivors = must_grow(out->survivors, out->survivor_count, sizeof *out->survivors);
        out->survivors[out->survivor_count++] = (survivor){
            .size = object->size,
            .first = (uint32_t)(object->birth / interval),
            .last_age = (uint8_t)(survived < TN_AGES ? survived - 1 : MAX_AGE),
            .dies = object_dies(object),
        };
    }
    return true;
}

/* Takes the survivors of scavenge `now`, starting at `*next`. */
static cohort gather_cohort(const scavenger *prepared, size_t now, size_t *next) {
    cohort born = {0};
    for (; *next < prepared->survivor_count && prepared->survivors[*next].first == now; ++*next) {
        const survivor *object = &prepared->survivors[*next];
        born.alive[object->last_age] += object->size;
        born.doomed[object->last_age] += object->dies ? object->size : 0;
    }
    for (unsigned age = MAX_AGE; age > 0; age--) {
        born.alive[age - 1] += born.alive[age];
        born.doomed[age - 1] += born.doomed[age];
    }
    return born;
}

static cohort *cohort_aged(cohort young[TN_AGES], size_t now, unsigned age) {
    return &young[(now + TN_AGES - age) % TN_AGES];
}

outcome scavenger_run(const scavenger *prepared, const options *settings) {
    outcome result = {.tenured_garbage = prepared->pretenured_garbage};
    uint64_t *pauses = must_allocate(prepared->scavenges, sizeof *pauses);
    cohort young[TN_AGES] = {0};
    offline_policy policy;
    offline_policy_start(&policy, settings);

    for (size_t now = 0, next = 0; now < prepared->scavenges; now++) {
        *cohort_aged(young, now, 0) = gather_cohort(prepared, now, &next);
        census counted = {0};
        for (unsigned age = 0; age < TN_AGES; age++) {
            counted.bytes[age] = cohort_aged(young, now, age)->alive[age];
            pauses[now] += counted.bytes[age];
        }

        /* A census taken while copying comes too late for its own scavenge. */
        age_set earlier = policy.decision.promoted;
        census *kept = offline_policy_step(&policy, &counted, 0);
        promote_cohorts(kept, settings->census == CENSUS_AT_MARK ? policy.decision.promoted : earlier);
        for (unsigned age = 0; age < TN_AGES; age++) {
            if (kept->promoted[age]) {
                cohort *leaving = cohort_aged(young, now, age);
                result.promoted += leaving->alive[age];
                result.tenured_garbage += leaving->doomed[age];
                *leaving = (cohort){0};
            }
        }
    }
    outcome_add_pauses(&result, pauses, prepared->scavenges);
    free(pauses);
    return result;
}

void scavenger_free(scavenger *prepared) {
    free(prepared->survivors);
}
