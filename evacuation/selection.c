#include "evacuation/selection.h"

#include "heap/holes.h"
#include "heap/regions.h"

/* One region a cycle becomes a witness, or less often if fewer than this many regions' worth are due: a
 * witness keeps every old card that points into it in each young cycle's scan. It stays only as long as it
 * could pay to keep a whole cohort waiting. */
enum { WITNESS_AMONG = 64, WITNESS_CYCLES = 5 };

/* Under a deep recursion, a stack word may point into every few hundred bytes. Little could leave such a
 * region, and soon all of it will be dead; if it lasts this many cycles instead, it becomes old. */
enum { CROWDED_SPACING = 512, CROWDED_AGE = 3 };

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

bool region_is_dense(const heap *h, const region *r, size_t live, const options *settings) {
    double size = (double)h->region_size, used = load_relaxed(&r->top);
    return used - (double)live < settings->dense_garbage * size && used > settings->dense_used * size;
}

static bool is_dense(const heap *h, const region *r, const options *settings) {
    return region_is_dense(h, r, load_relaxed(&r->live), settings);
}

static size_t gain_from(const heap *h, const region *r) {
    return region_charge(h, r) - load_relaxed(&r->live);
}

static void promote_in_place(heap *h, region *r, selection *s) {
    region_add_cohorts(h, r, s->promoted_in_place);
    region_promote(h, r);
    if (r->swept)
        holes_offer(h, r);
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
    return s->promoted >> r->judged_age & 1 && may_stay(s, r->judged_age) ? load_relaxed(&r->live) : 0;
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

static bool keep_as_witness(const heap *h, region *r, selection *s) {
    r->witness = r->witness && may_stay(s, r->judged_age) && s->witness_room >= h->region_size;
    s->witness_room -= r->witness ? h->region_size : 0;
    return r->witness;
}

static bool has_young_survivors(const heap *h, const region *r) {
    return region_flags(h, r) & REGION_YOUNG && region_marked(r);
}

static void assess_ages(const heap *h, region *r, const selection *s) {
    uint64_t cohorts[TN_AGES] = {0};
    region_add_cohorts(h, r, cohorts);
    r->judged_age = (uint8_t)region_age(cohorts, s->settings->region_age);
    r->due = 0;
    for (unsigned age = 0; age < TN_AGES; age++)
        r->due += s->promoted >> age & 1 ? (uint32_t)cohorts[age] : 0;
}

/* Returns whether the region is to be evacuated. */
static bool judge_young(heap *h, region *r, selection *s, size_t hole_room) {
    bool region_due = s->promoted >> r->judged_age & 1;
    if (region_flags(h, r) & REGION_LARGE) {
        if (region_due && !large_is_leaf(h, r))
            promote_in_place(h, r, s);
        return false;
    }
    if (s->settings->continuous)
        return true;
    if (region_due && keep_as_witness(h, r, s))
        return false;
    if (load_relaxed(&r->stack_words) > h->region_size / CROWDED_SPACING && !is_dense(h, r, s->settings))
        return false;
    if (!is_dense(h, r, s->settings) ||
        (region_due && s->fills_holes && load_relaxed(&r->live) <= hole_room && !load_relaxed(&r->pins)))
        return true;
    if (region_due)
        promote_in_place(h, r, s);
    return false;
}

/* The free bytes that it takes to copy `live` bytes, of which those `due` go into holes while there are any.
 */
static size_t take_room(size_t *hole_room, size_t live, size_t due) {
    size_t in_holes = lesser(due, *hole_room);
    *hole_room -= in_holes;
    return live - in_holes;
}

/* Returns whether the set is worth evacuating. */
static bool gather_young(evacuation *e, selection *s) {
    heap *h = e->heap;
    size_t gain = 0, due = 0, hole_room = s->hole_room;
    FOR_EACH_REGION (r, h)
        if (has_young_survivors(h, r))
            assess_ages(h, r, s);
    if (s->witness_room && !s->settings->continuous)
        choose_witness(h, s);
    FOR_EACH_REGION (r, h) {
        if (!has_young_survivors(h, r) || !judge_young(h, r, s, hole_room))
            continue;
        region_list_add(&e->set, h, r);
        s->demand += take_room(&hole_room, load_relaxed(&r->live), r->due);
        if (!region_is_pinned(r)) { /* or what is held may be all there is */
            gain += gain_from(h, r);
            due += r->due;
        }
    }
    return due > s->least_due || gain >= s->least_gain;
}

static void fit_young(evacuation *e, selection *s) {
    if (s->demand > s->room)
        region_list_sort(&e->set);
    size_t count = 0;
    for (; count < e->set.count; count++) {
        const region *r = region_list_at(&e->set, e->heap, count);
        size_t needed = take_room(&s->hole_room, load_relaxed(&r->live), r->due);
        if (s->to_copy + needed > s->room)
            break;
        s->to_copy += needed;
    }
    e->set.count = count;
}

static bool add_old(evacuation *e, selection *s) {
    size_t before = e->set.count;
    for (; e->next_candidate < e->candidates.count; e->next_candidate++) {
        region *r = region_list_at(&e->candidates, e->heap, e->next_candidate);
        size_t needed = take_room(&s->hole_room, load_relaxed(&r->live), load_relaxed(&r->live));
        if (s->to_copy + needed > s->room)
            break;
        s->to_copy += needed;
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
}

void forget_old_candidates(evacuation *e) {
    e->candidates.count = e->next_candidate = 0;
}

void select_old_candidates(evacuation *e, double least_garbage, size_t holes_wanted, size_t least_gain) {
    heap *h = e->heap;
    region_list *list = &e->candidates;
    size_t garbage = 0, gain = 0, count = 0;
    forget_old_candidates(e);
    FOR_EACH_REGION (r, h) {
        if (!(region_flags(h, r) & REGION_OLD) || !r->swept || r->space == SPACE_IMMORTAL)
            continue;
        garbage += r->space == SPACE_IMMOVABLE ? 0 : gain_from(h, r);
        if (r->space != SPACE_IMMOVABLE && !load_relaxed(&r->pins) &&
            (double)gain_from(h, r) >= least_garbage * (double)h->region_size)
            region_list_add(list, h, r);
        else
            holes_offer(h, r);
    }
    region_list_sort(list);
    for (; count < list->count && gain + holes_wanted <= garbage; count++)
        gain += gain_from(h, region_list_at(list, h, count));
    if (gain < least_gain)
        count = 0;
    for (size_t i = count; i < list->count; i++)
        holes_offer(h, region_list_at(list, h, i));
    list->count = count;
}

size_t old_candidates_live(const evacuation *e) {
    size_t live = 0;
    for (size_t i = e->next_candidate; i < e->candidates.count; i++)
        live += e->candidates.entries[i] >> 32;
    return live;
}

size_t old_candidates_garbage(const evacuation *e) {
    size_t garbage = 0;
    for (size_t i = e->next_candidate; i < e->candidates.count; i++)
        garbage += gain_from(e->heap, region_list_at(&e->candidates, e->heap, i));
    return garbage;
}

size_t reuse_young_regions(heap *h, const options *settings) {
    /* Poison catches a stale pointer only until the memory is used again. */
    if (settings->continuous && heap_used(h) < heap_capacity(h) / 4)
        return 0;
    size_t promoted = 0;
    FOR_EACH_REGION (r, h) {
        if (region_flags(h, r) != REGION_YOUNG || !r->swept || r->witness || is_dense(h, r, settings) ||
            gaps_offer(h, r) || !region_is_pinned(r) ||
            (r->age < CROWDED_AGE && !load_relaxed(&r->pins) && heap_free(h) > heap_used(h)))
            continue;
        promoted += load_relaxed(&r->live);
        region_promote(h, r);
        holes_offer(h, r);
    }
    return promoted;
}
