#include "evacuation/selection.h"

#include "heap/free_space.h"
#include "heap/regions.h"
#include "heap/walk.h"
#include "threads/pins.h"

/* Under a deep recursion, a stack word may point into every few hundred bytes. Little could leave such a
 * region, and soon all of it will be dead. */
enum { CROWDED_SPACING = 512 };

/* An old region with less of it free than this is not worth sweeping, unless the heap is nearly full. */
enum { LEAST_FREE_DIVISOR = 32 };

void region_add_cohorts(const heap *h, const region *r, uint64_t cohorts[TN_AGES]) {
    if (region_state_of(h, r) == STATE_LARGE) {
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

static bool is_held(const region *r) {
    return load_relaxed(&r->stack_words) || region_has_pins(r);
}

/* Whether something in it is likely to stay if it is evacuated. */
static bool keeps_objects(const region *r) {
    return is_held(r) || r->kept_objects;
}

static bool has_immovable(const heap *h, const region *r) {
    if (!load_relaxed(&h->types.has_immovable))
        return false;
    FOR_EACH_BIT (object, h->live, region_start(h, r), region_end(h, r))
        if (shape_of(&h->types, header_of(object))->immovable)
            return true;
    return false;
}

void offer_old_region(heap *h, region *r) {
    size_t least =
        heap_free(h) < heap_capacity(h) / 16 ? sizeof(free_run) : h->region_size / LEAST_FREE_DIVISOR;
    if (region_state_of(h, r) == STATE_SWEPT && region_free_bytes(h, r) >= least)
        free_space_offer(h, r);
}

static void promote_in_place(heap *h, region *r, selection *s) {
    region_add_cohorts(h, r, s->promoted_in_place);
    region_promote(h, r);
    offer_old_region(h, r);
}

static bool has_young_survivors(const heap *h, const region *r) {
    return region_flags(h, r) & REGION_YOUNG && region_marked(r);
}

static void assess_ages(const heap *h, region *r, const selection *s) {
    uint64_t cohorts[TN_AGES] = {load_relaxed(&r->black)};
    region_add_cohorts(h, r, cohorts);
    r->judged_age = (uint8_t)region_age(cohorts, s->settings->region_age);
    r->due = 0;
    for (unsigned age = 0; age < TN_AGES; age++)
        r->due += s->promoted >> age & 1 ? (uint32_t)cohorts[age] : 0;
}

/* Returns whether the region is to be evacuated. */
static bool judge_young(heap *h, region *r, selection *s, size_t run_room) {
    bool region_due = s->promoted >> r->judged_age & 1;
    if (region_state_of(h, r) == STATE_LARGE) {
        if (region_due && (!large_is_leaf(h, r) || r->age >= LEAST_AGE_IN_PLACE))
            promote_in_place(h, r, s);
        return false;
    }
    if (s->settings->continuous)
        return true;
    if (load_relaxed(&r->stack_words) > h->region_size / CROWDED_SPACING && !is_dense(h, r, s->settings))
        return false;
    if (!is_dense(h, r, s->settings) || (region_due && s->fills_runs && load_relaxed(&r->live) <= run_room &&
                                         !is_held(r) && !has_immovable(h, r)))
        return true;
    if (region_due)
        promote_in_place(h, r, s);
    return false;
}

/* The free bytes that it takes to copy `live` bytes, of which those `due` go into free runs while there are
 * any.
 */
static size_t take_room(size_t *run_room, size_t live, size_t due) {
    size_t in_runs = lesser(due, *run_room);
    *run_room -= in_runs;
    return live - in_runs;
}

/* Returns whether the set is worth evacuating. */
static bool gather_young(evacuation *e, selection *s) {
    heap *h = e->heap;
    size_t gain = 0, due = 0, run_room = s->run_room;
    FOR_EACH_REGION_IN (r, h, SET_YOUNG) {
        if (!has_young_survivors(h, r))
            continue;
        assess_ages(h, r, s);
        if (!judge_young(h, r, s, run_room))
            continue;
        region_list_add(&e->set, h, r);
        s->demand += take_room(&run_room, load_relaxed(&r->live), r->due);
        if (!keeps_objects(r)) { /* or what is held may be all there is */
            gain += region_free_bytes(h, r);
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
        size_t needed = take_room(&s->run_room, load_relaxed(&r->live), r->due);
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
        size_t needed = take_room(&s->run_room, load_relaxed(&r->live), load_relaxed(&r->live));
        if (s->to_copy + needed > s->room)
            break;
        s->to_copy += needed;
        region_list_add(&e->set, e->heap, r);
    }
    return e->set.count > before;
}

void select_regions(evacuation *e, selection *s) {
    e->set.count = 0;
    bool worthwhile = gather_young(e, s);
    fit_young(e, s);
    worthwhile |= s->takes_old && add_old(e, s);
    if (!worthwhile)
        e->set.count = s->to_copy = 0;
}

void forget_old_candidates(evacuation *e) {
    e->candidates.count = e->next_candidate = 0;
}

void select_old_candidates(evacuation *e, double least_garbage, size_t runs_wanted, size_t least_gain) {
    heap *h = e->heap;
    region_list *list = &e->candidates;
    size_t garbage = 0, gain = 0, count = 0;
    forget_old_candidates(e);
    FOR_EACH_REGION (r, h) {
        if (region_flags(h, r) != (REGION_OLD | STATE_SWEPT))
            continue;
        garbage += region_free_bytes(h, r);
        if ((double)region_free_bytes(h, r) >= least_garbage * (double)h->region_size && !is_held(r) &&
            !has_immovable(h, r))
            region_list_add(list, h, r);
        else
            offer_old_region(h, r);
    }
    region_list_sort(list);
    for (; count < list->count && gain + runs_wanted <= garbage; count++)
        gain += region_free_bytes(h, region_list_at(list, h, count));
    if (gain < least_gain)
        count = 0;
    for (size_t i = count; i < list->count; i++)
        offer_old_region(h, region_list_at(list, h, i));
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
        garbage += region_free_bytes(e->heap, region_list_at(&e->candidates, e->heap, i));
    return garbage;
}
