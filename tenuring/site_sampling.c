#include "tenuring/site_sampling.h"

#include "heap/regions.h"

#include <math.h>

static const double DECAY = 0.75; /* of what a site has allocated, in each cycle */

void site_sampling_follow(tn_thread *t, site *s, uintptr_t object, size_t weight) {
    tn_heap *c = t->collector;
    unsigned flags = flags_at(t->heap, object);
    if (s->advised || s->type->traits & TN_IMMOVABLE ||
        flags & REGION_LARGE) /* none of these is ever copied young */
        return;
    watch *w = watch_create(&c->watches, object, WATCH_CENSUS);
    if (!w)
        return;
    w->member = (struct census_member){.site = s,
                                       .born_after = load_relaxed(&c->site_tenuring.snapshot),
                                       .weight = (float)weight,
                                       .size = (uint32_t)object_size(t->heap, object),
                                       .known_age = UNSEEN,
                                       .witness = !weight};
    watches_add(&c->watches, w);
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

static void list_for_judging(site_tenuring *st, site *s) {
    if (s->population.listed)
        return;
    s->population.listed = true;
    s->next_listed = st->listed;
    st->listed = s;
}

static void count(site_tenuring *st, const cycle *y, const struct census_member *m, unsigned age,
                  bool alive) {
    if (m->witness) {
        site_census_count_witness(&m->site->population.census, alive);
    } else {
        site_census_count(&m->site->population.census, m->known_age, age, alive);
        site_census_count(&m->site->type->population.census, m->known_age, age, alive);
    }
    if (alive && age == 0)
        add_traffic(&st->survivors, y->number, m);
    list_for_judging(st, m->site);
}

bool site_sampling_settle(const cycle *y, watch *w, bool dead, unsigned decides) {
    tn_heap *c = y->collector;
    site_tenuring *st = &c->site_tenuring;
    struct census_member *m = &w->member;
    if (!m->entered) {
        m->entered = true;
        add_traffic(&m->site->population.traffic, y->number, m);
        add_traffic(&m->site->type->population.traffic, y->number, m);
        add_traffic(&st->allocated, y->number, m);
    }
    unsigned flags = flags_at(&c->heap, w->object);
    int64_t age = (int64_t)(y->number - m->born_after) - 1;
    if (!dead && (!(flags & decides) || age <= m->known_age))
        return false;
    /* A cycle that was asked for comes when it pleases, so it says nothing of who would survive the others.
     */
    if (age > m->known_age && age < TN_AGES && !y->requested)
        count(st, y, m, (unsigned)age, !dead);
    if (dead || flags & REGION_OLD || age >= MAX_AGE || m->witness) {
        watch_free(&c->watches, w);
        return true;
    }
    m->known_age = (int8_t)age;
    m->site->young[age_sum(header_age(header_of(w->object)), region_at(&c->heap, w->object)->age)]++;
    list_for_judging(st, m->site);
    return false;
}
