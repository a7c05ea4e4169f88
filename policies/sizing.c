#include "policies/sizing.h"

#include "base/system.h"

#include <math.h>

#define LEAST_HEAP (4 * MIB)
#define LEAST_EDEN (4 * MIB)

/* A cycle has costs that do not shrink with the heap, so all but a tiny one get some more. */
#define FIXED_HEADROOM (7 * MIB)
#define FIXED_HEADROOM_FADES (64 * MIB)

/* The side tables come out of the headroom too, and so does what a cycle takes past its goal. */
#define USABLE_SHARE 0.87

/* Below its soft maximum, a heap takes as much more memory as is worth it (Kirisame, Shenoy and Panchekha):
 * at this price, memory the size of its own live data is worth a third of a processor. */
#define MEMORY_PER_TIME 3.0

/* The runway should cover a cycle a good deal longer than the recent ones. But it comes out of eden twice,
 * since what it holds outlives the cycle. That pays only if a processor is idle, and the threads would not
 * use up the whole room in one cycle: otherwise they may as well do the work. */
#define RUNWAY_MARGIN 1.75
#define RUNWAY_SHARE 0.35
#define BUSY_RUNWAY_SHARE 0.12
#define LEAST_RUNWAY_SHARE 0.08

#define RESERVE_MARGIN 1.25
#define LEAST_GROWTH_SHARE 0.125
#define MOST_GROWTH_SHARE 0.6
#define LEAST_OLD_GARBAGE 0.05

static uint64_t within(double value, uint64_t low, uint64_t high) {
    return value >= (double)high ? high : lesser(high, greater(low, value > 0 ? (uint64_t)value : 0));
}

static uint64_t share_of(uint64_t bytes, double share) {
    return (uint64_t)((double)bytes * share);
}

/* For a kind of cycle that takes `ns`, and comes round each time that something growing at `rate` has used
 * the room. */
static double worthwhile_room(const sizing_input *in, double rate, double ns) {
    double own = (double)greater(excess(in->live, in->shared), FIXED_HEADROOM);
    double room = sqrt(MEMORY_PER_TIME * own * rate * ns);
    return in->shared ? fmin(room, own + (double)in->shared / 8) : room; /* a parent may have many children */
}

static uint64_t bounded(const sizing_bounds *bounds, uint64_t size) {
    return lesser(bounds->max_heap, greater(size, bounds->min_heap));
}

static uint64_t unbounded_soft_max(const sizing_bounds *bounds, uint64_t live) {
    uint64_t fixed =
        share_of(FIXED_HEADROOM, (double)FIXED_HEADROOM_FADES / (double)(FIXED_HEADROOM_FADES + live));
    uint64_t usable = greater(live, share_of(live, (1 + bounds->headroom) * USABLE_SHARE));
    return greater(LEAST_HEAP, usable + lesser(fixed, 2 * MIB + 4 * excess(live, MIB)));
}

uint64_t sizing_soft_max(const sizing_bounds *bounds, uint64_t live) {
    return bounded(bounds, unbounded_soft_max(bounds, live));
}

/* A young cycle may find that everything survived. So it leaves a runway for the global cycle that must
 * follow. */
static uint64_t goal_for(const sizing_input *in) {
    uint64_t soft_max = unbounded_soft_max(&in->bounds, in->live);
    uint64_t goal =
        soft_max - (in->is_global ? 0 : lesser(excess(soft_max, LEAST_HEAP), (soft_max - in->live) / 16));
    return bounded(&in->bounds, greater(goal, in->occupied + in->least_room));
}

sizing sizing_plan(const sizing_input *in) {
    sizing plan = {.goal = goal_for(in)};
    uint64_t room = excess(plan.goal, in->retained);
    plan.reserve = within(RESERVE_MARGIN * (double)in->expected_copy, plan.goal / 100, room / 3);
    room -= plan.reserve;
    uint64_t eden = within(worthwhile_room(in, in->allocation_rate, in->young_ns),
                           greater(LEAST_EDEN, in->live / 16), room);
    bool overlaps = in->has_idle_cpu && in->allocation_rate * in->cycle_ns < (double)room;
    plan.runway = within(
        in->cycle_ns > 0 ? RUNWAY_MARGIN * in->allocation_rate * in->cycle_ns : (double)room,
        share_of(lesser(room, greater(eden, excess(in->bounds.min_heap, in->retained))), LEAST_RUNWAY_SHARE),
        share_of(room, overlaps ? RUNWAY_SHARE : BUSY_RUNWAY_SHARE));
    if (in->shared && !in->is_global)
        plan.runway = lesser(plan.runway, eden / 2);
    uint64_t wanted = greater(in->retained + plan.reserve + eden, excess(in->bounds.min_heap, plan.runway));
    if (in->eden_limit)
        wanted = lesser(wanted, in->occupied + plan.reserve + in->eden_limit);
    plan.trigger = lesser(wanted, plan.goal - plan.runway);
    plan.paced_goal = lesser(plan.goal, greater(plan.trigger, in->occupied + plan.reserve) +
                                            greater(eden / 2, 2 * plan.runway));
    return plan;
}

/* Growth and eden share the room. With G for the one and E for the other, the collector spends
 *
 *     whole_ns * growth_rate / G + young_ns * allocation_rate / E
 *
 * of the time, which is least when each has room in proportion to the square root of its numerator. */
uint64_t sizing_growth(const sizing_input *in, uint64_t base) {
    uint64_t room = greater(excess(sizing_soft_max(&in->bounds, in->live), base), in->least_room);
    double marking = in->whole_ns * in->growth_rate, young = in->young_ns * in->allocation_rate;
    double share =
        marking > 0 && young > 0 ? sqrt(marking) / (sqrt(marking) + sqrt(young)) : MOST_GROWTH_SHARE;
    uint64_t best =
        within(share * (double)room, share_of(room, LEAST_GROWTH_SHARE), share_of(room, MOST_GROWTH_SHARE));
    uint64_t given = greater(share_of(excess(in->bounds.min_heap, base), MOST_GROWTH_SHARE), LEAST_EDEN);
    return within(worthwhile_room(in, in->growth_rate, in->whole_ns), greater(given, in->live / 8), best);
}

double sizing_old_garbage(uint64_t soft_max, uint64_t old_used) {
    double half_of_room = 0.5 * (double)excess(soft_max, old_used) / (double)greater(soft_max, 1);
    return half_of_room > LEAST_OLD_GARBAGE ? half_of_room : LEAST_OLD_GARBAGE;
}
