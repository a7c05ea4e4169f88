#include "collector/tenuring/populations.h"

#include "heap/regions.h"

#include <math.h>

static const double DECAY = 0.75; /* of what has been allocated, in each cycle */

enum { ELDEST_DIVISOR = 4 }; /* of the bytes allocated between two snapshots */

void populations_destroy(populations *all) {
    meta_free(all->tree->arena, all->young, all->young_capacity * sizeof *all->young);
}

void traffic_age(traffic *recent, uint64_t cycle) {
    if (cycle <= recent->cycle)
        return;
    double left = pow(DECAY, (double)(cycle - recent->cycle));
    *recent = (traffic){recent->bytes * left, recent->objects * left, cycle};
}

static void add_traffic(traffic *recent, uint64_t cycle, const sample *s) {
    traffic_age(recent, cycle);
    recent->bytes += (double)s->weight;
    recent->objects += (double)s->weight / (double)s->size;
}

void populations_note_snapshot(populations *all, const mark_start *start) {
    all->interval = excess(start->clock, all->clock);
    all->clock = start->clock;
    all->young_count = 0;
    traffic_age(&all->allocated, start->number);
    traffic_age(&all->survivors, start->number);
    all->survivors_with_slots *= DECAY;
    all->waiting_leaves *= DECAY;
    site_census_fade(&all->born_young, 1);
}

static bool has_slots(const tn_type *type) {
    return type->shape.kind != SHAPE_LEAF;
}

/* An old marking may bring the news between two cycles, so it keeps until the next decision. */
static void note_news(populations *all, population *p) {
    uint64_t cycle = all->allocated.cycle;
    if (p->news_in < cycle) {
        site_census_close(&p->census); /* in case it was not judged */
        site_census_fade(&p->census, cycle - p->news_in);
    }
    p->news_in = cycle;
    p->has_news = true;
}

/* A population that stands apart leaves its ancestors to be judged by the rest. But if it is all that its
 * bucket has, the root hears of it too, and may come to give it its threshold without any dispatch. */
static bool hears_of(const context *c, const context *nearest_apart) {
    return !nearest_apart || (!c->parent && !context_has_siblings(context_top(nearest_apart)) &&
                              context_top(nearest_apart)->depth == 1);
}

static const context *if_apart(const context *c) {
    return c->apart || c->advised ? c : NULL;
}

static void note_birth(populations *all, context *c, const sample *s) {
    add_traffic(&all->allocated, all->allocated.cycle, s);
    s->stack->site->type->sampled += s->weight;
    all->births++;
    for (const context *apart = NULL; c; apart = apart ? apart : if_apart(c), c = c->parent) {
        population *p = &c->population;
        add_traffic(&p->traffic, all->allocated.cycle, s);
        if (!hears_of(c, apart))
            continue;
        p->last_birth = all->births;
        p->usual_stack = p->usual_lead ? p->usual_stack : s->stack;
        p->usual_lead = p->usual_stack == s->stack ? p->usual_lead + 1 : p->usual_lead - 1;
    }
}

static void note_young(populations *all, const sample *s) {
    struct young_sample *grown =
        meta_grow(all->tree->arena, all->young, &all->young_capacity, all->young_count + 1, sizeof *grown);
    if (!grown)
        return;
    uint64_t header = header_of(s->root.object);
    unsigned cohort = age_sum(header_age(header), region_at(all->heap, s->root.object)->age);
    all->young = grown;
    all->young[all->young_count++] = (struct young_sample){s->stack->site->type, (float)s->weight,
                                                           (uint8_t)header_bucket(header), (uint8_t)cohort};
}

typedef enum verdict { NO_VERDICT, SHORT_LIVED, LONG_LIVED } verdict;

static bool is_due(const populations *all, const sample *s, unsigned age) {
    return bucket_is_due(s->stack->site->type, header_bucket(header_of(s->root.object)),
                         (unsigned)lesser(age, MAX_AGE), all->demography->decision.promoted);
}

/* For pretenure=on. A sample is long-lived if it reaches its threshold. An old one that is found dead later
 * than that may have died before or after, and so says nothing. */
static verdict judge_by_age(const populations *all, const sample *s, const sighting *seen) {
    const tenuring *heaps = &all->demography->decision;
    if (!seen->alive)
        return seen->young || seen->age <= heaps->threshold ? SHORT_LIVED : NO_VERDICT;
    bool reached = seen->young ? is_due(all, s, seen->age) : !s->born_old || seen->age >= heaps->threshold;
    return reached ? LONG_LIVED : NO_VERDICT;
}

static sighting sighting_of(const populations *all, const sample *s, int64_t age, bool dead) {
    const region *r = region_at(all->heap, s->root.object);
    bool young = region_flags(all->heap, r) & REGION_YOUNG;
    return (sighting){.known_age = (int)lesser((uint64_t)s->known_age + 1, TN_AGES) - 1,
                      .age = (unsigned)lesser((uint64_t)age, UINT16_MAX),
                      .alive = !dead,
                      .young = young,
                      .scattered =
                          young && !dead && !region_is_dense(all->heap, r, region_marked(r), all->settings),
                      .eldest = excess(all->clock, s->birth) > all->interval - all->interval / ELDEST_DIVISOR,
                      .newly_old = !young && !s->was_old,
                      .moved = s->seen_at != s->root.object,
                      .was_scattered = s->was_scattered};
}

static void count_in_contexts(populations *all, context *c, const sighting *seen, verdict judged) {
    for (const context *apart = NULL; c; apart = apart ? apart : if_apart(c), c = c->parent) {
        bool belongs = hears_of(c, apart);
        note_news(all, &c->population);
        if (belongs && seen)
            site_census_count(&c->population.census, seen);
        if (belongs && judged != NO_VERDICT)
            site_samples_add(&c->population.samples, judged == LONG_LIVED);
    }
}

/* Neither a large object nor an immovable one is ever copied young, so the costs are not theirs. A cycle that
 * was asked for comes when it pleases, so it says nothing of who would survive the others; but it may be the
 * only one to show what became of those born old. */
static bool bears_on_costs(const cycle_plan *plan, const sample *s, unsigned flags) {
    return !is_large_in(flags) && !s->stack->site->type->shape.immovable && (!plan->requested || s->born_old);
}

void populations_count(populations *all, const cycle_plan *plan, const mark_start *start, sample *s,
                       bool dead) {
    context *c = all->by_cost || all->by_shares ? contexts_obtain(all->tree, s->stack) : NULL;
    if (!s->seen_at) {
        s->seen_at = s->root.object;
        note_birth(all, c, s);
    }
    unsigned flags = flags_at(all->heap, s->root.object);
    int64_t age = (int64_t)(start->number - s->born_after) - 1;
    if (!(flags & plan_collects(plan)) || age <= s->known_age)
        return;
    sighting seen = sighting_of(all, s, age, dead);
    bool counts = bears_on_costs(plan, s, flags) && (seen.age < TN_AGES || seen.moved || seen.newly_old);
    verdict judged = all->by_shares && !s->judged ? judge_by_age(all, s, &seen) : NO_VERDICT;
    if (counts || judged != NO_VERDICT)
        count_in_contexts(all, c, counts ? &seen : NULL, judged);
    if (counts && !s->born_old)
        site_census_count(&all->born_young, &seen);
    if (counts && seen.alive && seen.young) {
        add_traffic(&all->survivors, start->number, s);
        if (has_slots(s->stack->site->type))
            all->survivors_with_slots += (double)s->weight;
        else if (!is_due(all, s, seen.age))
            all->waiting_leaves += (double)s->weight;
    }
    if (all->by_cost && seen.alive && seen.young && !is_large_in(flags))
        note_young(all, s);
    s->judged |= judged != NO_VERDICT;
    s->known_age = age;
    s->was_old = !seen.young;
    s->was_scattered = seen.scattered;
    s->seen_at = s->root.object;
}

object_mix populations_survivors(const populations *all) {
    const traffic *recent = &all->survivors;
    if (recent->objects < 1)
        return (object_mix){0};
    return (object_mix){.size = recent->bytes / recent->objects,
                        .with_slots = fmin(all->survivors_with_slots / recent->bytes, 1)};
}

object_mix population_objects(const context *c) {
    const traffic *recent = &c->population.traffic;
    const tn_type *type = context_type(c);
    double size = recent->objects > 0 ? recent->bytes / recent->objects : type->shape.fixed_size;
    return (object_mix){.size = size,
                        .with_slots = has_slots(type),
                        .outside = size * (double)load_relaxed(&type->outside) / (double)(type->sampled + 1)};
}

age_set populations_usual_ages(const populations *all) {
    age_set usual = all->demography->decision.promoted;
    float votes[TN_AGES] = {0};
    for (size_t i = 0; i < all->young_count; i++) {
        const struct young_sample *s = &all->young[i];
        votes[s->cohort] += bucket_is_due(s->type, s->bucket, s->cohort, usual) ? s->weight : -s->weight;
    }
    for (unsigned age = 0; age < TN_AGES; age++)
        if (votes[age] != 0)
            usual = (age_set)((usual & ~(1U << age)) | (unsigned)(votes[age] > 0) << age);
    return usual;
}
