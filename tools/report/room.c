/* Several limits bound a heap's size, and raising one that does not bind changes nothing. So each is tried on
 * the heap's own sizing model, with the run's live data and costs. */
#include "tools/report/room.h"

#include "base/options/number.h"
#include "base/system.h"
#include "policies/pacing.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#define LARGEST_HEAP 0x1p40
#define MOST_HEADROOM 100.0

/* The room must grow by this factor for a change to be worth naming. */
#define WORTHWHILE 1.5

static uint64_t as_size(double bytes) {
    return (uint64_t)(ceil(fmin(bytes, LARGEST_HEAP) / MIB) * MIB);
}

static void add_size(room_remedy *remedy, const char *name, uint64_t bytes) {
    size_t used = strlen(remedy->options);
    snprintf(remedy->options + used, sizeof remedy->options - used, "%s%s=%s", used ? "," : "", name,
             format_size((char[SIZE_TEXT_MAX]){0}, bytes));
}

static room_remedy with_size(const char *name, uint64_t bytes, const char *cause) {
    room_remedy remedy = {.cause = cause};
    add_size(&remedy, name, bytes);
    return remedy;
}

room_remedy twice_max_heap(const run *of) {
    room_remedy remedy =
        with_size("max_heap", as_size(2 * run_max_heap(of)), "The limit of max_heap left it little room.");
    remedy.is_max_heap = true;
    return remedy;
}

/* A log of 0.1.0 does not give the live data. */
static double live_bytes(const run *of) {
    return fmin(of->figures[of->figures[PEAK_LIVE] > 0 ? PEAK_LIVE : PEAK_OLD_USED], LARGEST_HEAP);
}

static double room_had(const run *of) {
    return fmax(of->figures[HEAP_TARGETS] / fmax(of->figures[CYCLES], 1) - live_bytes(of), MIB);
}

/* Twice the room that the heap had, and at least twice the live data. */
static uint64_t roomy_size(const run *of) {
    return as_size(live_bytes(of) + fmax(live_bytes(of), 2 * room_had(of)));
}

static double room_under(const run *of, pacing_limits limits) {
    uint64_t live = (uint64_t)live_bytes(of);
    pacing_input in = {.limits = limits,
                       .young = {.allocation_rate = of->figures[ALLOCATED] / fmax(of->figures[DURATION], 1),
                                 .cpu_ns = of->figures[COLLECTOR_CPU] / fmax(of->figures[CYCLES], 1)},
                       .threads = 1,
                       .live = live,
                       .survivors = live,
                       .base = live,
                       .retained = live};
    return (double)excess(pacing_decide(&in).cycle.to, live);
}

static pacing_limits limits_of(const run *of) {
    double soft = run_option_number(of, "soft_max_heap"), hard = run_max_heap(of);
    return (pacing_limits){.min_heap = as_size(run_option_number(of, "min_heap")),
                           .soft_max_heap = as_size(soft > 0 && soft < hard ? soft : LARGEST_HEAP),
                           .max_heap = as_size(hard),
                           .headroom = fmin(run_option_number(of, "headroom"), MOST_HEADROOM),
                           .processors = 1,
                           .most_workers = 1};
}

/* Memory under min_heap is always used. The limits that lie below it rise with it. */
static room_remedy with_min_heap(const run *of) {
    uint64_t wanted = roomy_size(of);
    room_remedy remedy = with_size("min_heap", wanted, "A larger heap would need fewer cycles.");
    pacing_limits limits = limits_of(of);
    if (limits.soft_max_heap < wanted)
        add_size(&remedy, "soft_max_heap", wanted);
    if (!of->header->is_missing && limits.max_heap < wanted)
        add_size(&remedy, "max_heap", wanted);
    return remedy;
}

room_remedy more_room(const run *of) {
    const pacing_limits limits = limits_of(of);
    if (!(limits.headroom > 0)) /* the log has no start, or is of 0.1.0 */
        return with_min_heap(of);
    double enough = WORTHWHILE * fmax(room_under(of, limits), room_had(of));

    pacing_limits raised = limits;
    raised.max_heap = as_size(2 * (double)limits.max_heap);
    if (room_under(of, raised) >= enough)
        return twice_max_heap(of);

    raised = limits;
    raised.soft_max_heap = greater(limits.soft_max_heap, roomy_size(of));
    if (room_under(of, raised) >= enough)
        return with_size("soft_max_heap", raised.soft_max_heap,
                         "The limit of soft_max_heap left it little room.");

    raised = limits;
    raised.headroom = fmin(fmax(2 * limits.headroom, 1), MOST_HEADROOM);
    if (room_under(of, raised) < enough)
        return with_min_heap(of);
    room_remedy remedy = {.cause = "The heap was as large as its headroom allows."};
    snprintf(remedy.options, sizeof remedy.options, "headroom=%.0f%%", 100 * raised.headroom);
    return remedy;
}
