#include "evacuation/selection.h"

#include "heap/holes.h"
#include "heap/regions.h"

/* One region a cycle becomes a witness, or less often if fewer than this many regions' worth are due: a
 * witness keeps every old card that points into it in each young cycle's scan. It stays only as long as it
 * could pay to keep a whole cohort waiting. */
enum { WITNESS_AMONG = 64, WITNESS_CYCLES = 5 };

/* Holes are offered only in regions with an eighth to spare, and only if those add up to 1/32 of the heap. */
enum { TRAPPED_REGION_DIVISOR = 8, TRAPPED_HEAP_DIVISOR = 32 };

/* Multiples of the golden ratio, modulo 1: any run of them covers [0, 1) evenly. */
static double evenly_spread(uint64_t n) {
    return (double)(uint32_t)(n * UINT32_C(0x9e3779b9)) / 0x1p32;
}

void region_add_cohorts(const heap *h, const region *r, uint64_t cohorts[TN_AGES]) {
    if (region_flags(h, r) & REGION_LARGE) {
        cohorts[r->age] += region_live(h, r);
        return;
    }
    for (unsigned age = 0; age < TN_AGES; age++)
        cohorts[age_sum(age, r->age)] += load_relaxed(&r->marked[age]);
}

static unsigned region_age(const uint64_t cohorts[TN_AGES], region_age_choice rule) {
    unsigned chosen = 0;
    for (unsigned age = 1; age < TN_AGES; age++) {
        bool better = rule == REGION_AGE_MAJORITY ? cohorts[age] > cohorts[chosen]
                      : rule == REGION_AGE_MAX    ? cohorts[age] > 0
                                                  : cohorts[chosen] == 0;
        chosen = better ? age : chosen;
    }
    return chosen;
}

static bool is_dense(const heap *h, const region *r, const options *settings) {
    double size = (double)h->region_size, used = load_relaxed(&r->top);
    return used - load_relaxed(&r->live) < settings->dense_garbage * size &&
           used > settings->dense_used * size;
}

static size_t gain_from(const heap *h, const region *r) {
    return h->region_size - load_relaxed(&r->live);
}

static void promote_in_place(heap *h, region *r, selection *s) {
    region_add_cohorts(h, r, s->promoted_in_place);
    region_promote(h, r);
}

static bool may_stay(const selection *s, unsigned age) {
    return age < s->settings->max_age &&
           (age < WITNESS_CYCLES || !(s->promoted >> (age - WITNESS_CYCLES) & 1));
}

/* The region's live bytes, if it could become a witness now. */
static size_t bytes_to_witness(const heap *h, const region *r, const selection *s) {
    if ((region_flags(h, r) & (REGION_YOUNG | REGION_LARGE | REGION_TAIL)) != REGION_YOUNG ||
        !region_marked(r) || r->witness)
        return 0;
    uint64_t cohorts[TN_AGES] = {0};
    region_add_cohorts(h, r, cohorts);
    unsigned age = region_age(cohorts, s->settings->region_age);
    return s->promoted >> age & 1 && may_stay(s, age) ? load_relaxed(&r->live) : 0;
}

/* A policy is blind to the deaths of what it promotes, so a few regions that are due stay to show them. Every
 * due byte has the same chance: a region picked by its place would often be nearly empty, and always from the
 * same end of its cohort. */
static void choose_witness(heap *h, const selection *s) {
    size_t due = 0;
    FOR_EACH_REGION (r, h)
        due += bytes_to_witness(h, r, s);
    size_t among = greater(due, WITNESS_AMONG * h->region_size);
    size_t chosen = (size_t)((double)among * evenly_spread(s->cycle));
    FOR_EACH_REGION (r, h) {
        size_t bytes = bytes_to_witness(h, r, s);
        if (chosen < bytes) {
            r->witness = true;
            return;
        }
        chosen -= bytes;
    }
}

static bool keep_as_witness(const heap *h, region *r, selection *s, unsigned age) {
    r->witness = r->witness && may_stay(s, age) && s->witness_room >= h->region_size;
    s->witness_room -= r->witness ? h->region_size : 0;
    return r->witness;
}

/* Returns whether the region is to be evacuated, and sets `*due` if that would promote something. */
static bool judge_young(heap *h, region *r, selection *s, bool *due) {
    uint64_t cohorts[TN_AGES] = {0};
    region_add_cohorts(h, r, cohorts);
    unsigned age = region_age(cohorts, s->settings->region_age);
    bool region_due = s->promoted >> age & 1;
    if (region_flags(h, r) & REGION_LARGE) {
        if (region_due && !large_is_leaf(h, r))
            promote_in_place(h, r, s);
        return false;
    }
    if (s->settings->continuous)
        return true;
    if (region_due && keep_as_witness(h, r, s, age))
        return false;
    if (is_dense(h, r, s->settings)) {
        if (region_due)
            promote_in_place(h, r, s);
        return false;
    }
    for (unsigned cohort = 0; cohort < TN_AGES; cohort++)
        *due |= cohorts[cohort] && s->promoted >> cohort & 1;
    return true;
}

/* Returns whether the set is worth evacuating. A region that a stack held at the first pause probably will be
 * held at the second, so it is no reason to go on. */
static bool gather_young(evacuation *e, selection *s) {
    heap *h = e->heap;
    size_t gain = 0;
    bool any_due = false;
    if (s->witness_room && !s->settings->continuous)
        choose_witness(h, s);
    FOR_EACH_REGION (r, h) {
        unsigned flags = region_flags(h, r);
        bool due = false;
        if (!(flags & REGION_YOUNG) || !region_marked(r) || !judge_young(h, r, s, &due) ||
            load_relaxed(&r->pins))
            continue;
        region_list_add(&e->set, h, r);
        s->demand += load_relaxed(&r->live);
        if (!region_is_pinned(r, s->cycle)) {
            gain += gain_from(h, r);
            any_due |= due;
        }
    }
    return any_due || gain >= s->least_gain;
}

static void fit_young(evacuation *e, selection *s) {
    if (s->demand > s->room)
        region_list_sort(&e->set);
    size_t count = 0;
    for (size_t live; count < e->set.count; count++, s->to_copy += live) {
        live = load_relaxed(&region_list_at(&e->set, e->heap, count)->live);
        if (s->to_copy + live > s->room)
            break;
    }
    e->set.count = count;
}

static bool add_old(evacuation *e, selection *s) {
    size_t before = e->set.count;
    for (; e->next_candidate < e->candidates.count; e->next_candidate++) {
        region *r = region_list_at(&e->candidates, e->heap, e->next_candidate);
        if (!r->swept) /* its holes have been offered since */
            continue;
        if (s->to_copy + load_relaxed(&r->live) > s->room)
            break;
        s->to_copy += load_relaxed(&r->live);
        region_list_add(&e->set, e->heap, r);
    }
    return e->set.count > before;
}

void select_regions(evacuation *e, selection *s) {
    bool worthwhile = gather_young(e, s);
    fit_young(e, s);
    worthwhile |= s->takes_old && add_old(e, s);
    if (!worthwhile)
        e->set.count = s->to_copy = 0;
    for (size_t i = 0; i < e->set.count; i++) {
        region *r = region_list_at(&e->set, e->heap, i);
        region_set_flags(e->heap, r, REGION_IN_SET);
        if (atomic_load(&r->pins)) /* see evacuation_spare_pin */
            region_clear_flags(e->heap, r, REGION_IN_SET);
    }
}

void forget_old_candidates(evacuation *e) {
    e->candidates.count = e->next_candidate = 0;
}

size_t select_old_candidates(evacuation *e, double least_garbage) {
    heap *h = e->heap;
    size_t gain = 0;
    forget_old_candidates(e);
    FOR_EACH_REGION (r, h) {
        if (region_flags(h, r) & REGION_OLD && r->swept && !r->immortal && !load_relaxed(&r->pins) &&
            (double)gain_from(h, r) >= least_garbage * (double)h->region_size) {
            region_list_add(&e->candidates, h, r);
            gain += gain_from(h, r);
        }
    }
    region_list_sort(&e->candidates);
    return gain;
}

size_t old_candidates_live(const evacuation *e) {
    size_t live = 0;
    for (size_t i = e->next_candidate; i < e->candidates.count; i++)
        live += e->candidates.entries[i] >> 32;
    return live;
}

static size_t trapped_in(const heap *h, const region *r, uint64_t cycle) {
    bool trapped = region_flags(h, r) && r->swept && region_is_pinned(r, cycle) &&
                   gain_from(h, r) >= h->region_size / TRAPPED_REGION_DIVISOR;
    return trapped ? gain_from(h, r) : 0;
}

size_t reuse_pinned_regions(heap *h, uint64_t cycle) {
    size_t trapped = 0, promoted = 0;
    FOR_EACH_REGION (r, h)
        trapped += trapped_in(h, r, cycle);
    if (trapped < heap_capacity(h) / TRAPPED_HEAP_DIVISOR ||
        trapped < heap_free(h) + load_relaxed(&h->hole_bytes))
        return 0;
    FOR_EACH_REGION (r, h) {
        if (!trapped_in(h, r, cycle))
            continue;
        if (region_flags(h, r) & REGION_YOUNG) {
            promoted += load_relaxed(&r->live);
            region_promote(h, r);
        }
        holes_offer(h, r);
    }
    return promoted;
}
