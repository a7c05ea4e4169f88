#include "collector/tenuring/site_sampling.h"

#include "evacuation/selection.h"
#include "heap/regions.h"

#include <math.h>

static const double DECAY = 0.75; /* of what a site has allocated, in each cycle */

enum { ENOUGH_IN_A_CYCLE = 128, MOST_THINNING = 4 };

void site_sampling_init(site_sampling *sampler, const options *settings, const heap *heap,
                        weak_root_table *weak_roots) {
    *sampler = (struct site_sampling){.settings = settings, .heap = heap, .weak_roots = weak_roots};
}

void site_sampling_follow(site_sampling *sampler, tn_thread *t, site *s, uintptr_t object, size_t weight) {
    unsigned flags = flags_at(t->heap, object);
    if (s->advised || s->type->traits & TN_IMMOVABLE ||
        is_large_in(flags)) /* none of these is ever copied young */
        return;
    unsigned thinning = weight ? load_relaxed(&s->thinning) : 0;
    if (thread_random(t) % (1U << thinning))
        return;
    weak_root *w = weak_root_create(sampler->weak_roots, object, WEAK_ROOT_CENSUS);
    if (!w)
        return;
    thread_report_buffers(t);
    uint64_t clock = load_relaxed(&sampler->heap->allocated);
    w->member = (struct census_member){.site = s,
                                       .born_after = load_relaxed(&sampler->snapshot),
                                       .born_at = (float)excess(clock, load_relaxed(&sampler->clock)),
                                       .weight = (float)(weight << thinning),
                                       .size = (uint32_t)object_size(t->heap, object),
                                       .known_age = UNSEEN};
    weak_roots_add(sampler->weak_roots, w);
}

void site_sampling_note_snapshot(site_sampling *sampler, const mark_start *start) {
    sampler->interval = excess(start->clock, load_relaxed(&sampler->clock));
    store_relaxed(&sampler->clock, start->clock);
    store_relaxed(&sampler->snapshot, start->number);
}

void traffic_age(traffic *recent, uint64_t cycle) {
    double left = cycle > recent->cycle ? pow(DECAY, (double)(cycle - recent->cycle)) : 1;
    *recent = (traffic){recent->bytes * left, recent->objects * left, greater(cycle, recent->cycle)};
}

static void add_traffic(traffic *recent, uint64_t cycle, const struct census_member *m) {
    traffic_age(recent, cycle);
    recent->bytes += m->weight;
    recent->objects += (double)m->weight / m->size;
}

static bool is_holdout(const struct census_member *m) {
    return m->weight <= 0;
}

static void list_for_judging(site_sampling *sampler, site *s) {
    if (s->population.listed)
        return;
    s->population.listed = true;
    s->next_listed = sampler->listed;
    sampler->listed = s;
}

site *site_sampling_take_listed(site_sampling *sampler) {
    site *s = sampler->listed;
    if (s) {
        sampler->listed = s->next_listed;
        s->population.listed = false;
    }
    return s;
}

void site_sampling_age_survivors(site_sampling *sampler, uint64_t cycle) {
    traffic_age(&sampler->survivors, cycle);
}

static void note_newborn(const site_sampling *sampler, const weak_root *w, bool alive) {
    const region *r = region_at(sampler->heap, w->object);
    bool scattered = alive && !region_is_dense(sampler->heap, r, region_marked(r), sampler->settings);
    double when = w->member.born_at / ((double)sampler->interval + 1);
    site_census_note_newborn(&w->member.site->population.census, when, alive, scattered);
    site_census_note_newborn(&w->member.site->type->population.census, when, alive, scattered);
}

static void count(site_sampling *sampler, uint64_t cycle, const weak_root *w, unsigned age, bool alive) {
    const struct census_member *m = &w->member;
    if (is_holdout(m)) {
        site_census_count_holdout(&m->site->population.census, alive);
    } else {
        site_census_count(&m->site->population.census, m->known_age, age, alive);
        site_census_count(&m->site->type->population.census, m->known_age, age, alive);
        if (age == 0 && flags_at(sampler->heap, w->object) & REGION_YOUNG)
            note_newborn(sampler, w, alive);
    }
    if (alive && age == 0)
        add_traffic(&sampler->survivors, cycle, m);
    list_for_judging(sampler, m->site);
}

bool site_sampling_settle(site_sampling *sampler, const cycle_plan *plan, uint64_t cycle, weak_root *w,
                          bool dead) {
    struct census_member *m = &w->member;
    if (!m->entered) {
        m->entered = true;
        m->site->scratch += dead && flags_at(sampler->heap, w->object) & REGION_YOUNG;
        add_traffic(&m->site->population.traffic, cycle, m);
        add_traffic(&m->site->type->population.traffic, cycle, m);
        add_traffic(&sampler->allocated, cycle, m);
    }
    unsigned flags = flags_at(sampler->heap, w->object);
    int64_t age = (int64_t)(cycle - m->born_after) - 1;
    if (!dead && (!(flags & plan_collects(plan)) || age <= m->known_age))
        return false;
    /* A cycle that was asked for comes when it pleases, so it says nothing of who would survive the others.
     * But only a holdout's death is believed, and an early cycle cannot overstate those. */
    if (age > m->known_age && age < TN_AGES && (!plan->requested || is_holdout(m)))
        count(sampler, cycle, w, (unsigned)age, !dead);
    if (dead || flags & REGION_OLD || age >= MAX_AGE || is_holdout(m)) {
        weak_root_free(sampler->weak_roots, w);
        return true;
    }
    m->known_age = (int8_t)age;
    m->site->young[age_sum(header_age(header_of(w->object)), region_at(sampler->heap, w->object)->age)] +=
        m->weight;
    list_for_judging(sampler, m->site);
    return false;
}

void site_sampling_thin(site *s) {
    unsigned thinning = load_relaxed(&s->thinning);
    if (s->scratch > 2 * ENOUGH_IN_A_CYCLE && thinning < MOST_THINNING)
        thinning += s->scratch > 4 * ENOUGH_IN_A_CYCLE && thinning + 1 < MOST_THINNING ? 2 : 1;
    else if (s->scratch < ENOUGH_IN_A_CYCLE / 2 && thinning)
        thinning--;
    store_relaxed(&s->thinning, (uint8_t)thinning);
    s->scratch = 0;
}
