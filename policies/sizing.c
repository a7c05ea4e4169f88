#include "policies/sizing.h"

#include "base/system.h"

#define LEAST_EDEN (16 * MIB)
#define OLD_SHARE_OF_ROOM 0.4

/* A heap that may grow does, until collecting takes this share of the time. */
#define COLLECTOR_SHARE 0.05

/* The part of the runway without assists must cover a cycle a little longer than the recent ones. */
#define RUNWAY_MARGIN 1.75
#define RESERVE_MARGIN 1.25
#define LEAST_OLD_GARBAGE 0.05

static uint64_t within(double value, uint64_t low, uint64_t high) {
    return value >= (double)high ? high : lesser(high, greater(low, value > 0 ? (uint64_t)value : 0));
}

static uint64_t wanted_eden(const sizing_input *in) {
    uint64_t for_throughput = within(in->allocation_rate * in->cycle_cpu_ns / COLLECTOR_SHARE,
                                     greater(LEAST_EDEN, in->retained), 4 * (in->retained + LEAST_EDEN));
    uint64_t wanted = greater(for_throughput, excess(in->min_heap, in->used));
    return in->eden_limit ? lesser(wanted, in->eden_limit) : wanted;
}

sizing sizing_plan(const sizing_input *in) {
    sizing plan;
    uint64_t room = excess(in->max_heap, in->used);
    plan.reserve = within(RESERVE_MARGIN * (double)in->expected_copy, in->max_heap / 100, room / 3);
    room -= plan.reserve;
    double needed = in->cycle_ns > 0 ? RUNWAY_MARGIN * in->allocation_rate * in->cycle_ns : (double)room / 3;
    plan.runway = within(needed, room / 10, room / 4);
    plan.eden = lesser(wanted_eden(in), room - plan.runway);
    return plan;
}

uint64_t sizing_old_headroom(uint64_t min_heap, uint64_t max_heap, uint64_t old_live) {
    return within(OLD_SHARE_OF_ROOM * (double)excess(min_heap, old_live), greater(old_live, LEAST_EDEN),
                  (uint64_t)(OLD_SHARE_OF_ROOM * (double)excess(max_heap, old_live)));
}

double sizing_old_garbage(uint64_t max_heap, uint64_t old_used) {
    double half_of_room = 0.5 * (double)excess(max_heap, old_used) / (double)greater(max_heap, 1);
    return half_of_room > LEAST_OLD_GARBAGE ? half_of_room : LEAST_OLD_GARBAGE;
}
