#include "collector/steering.h"

#include "base/destination.h"
#include "base/error.h"
#include "base/options/changes.h"
#include "base/options/defaults.h"
#include "base/options/number.h"
#include "base/options/parse.h"
#include "collector/collector.h"
#include "collector/stats.h"
#include "heap/commit.h"
#include "heap/regions.h"

#include <stdlib.h>
#include <string.h>

#define MACHINE_INTERVAL (1000 * MILLISECOND) /* the least between two looks at its limits */

enum { WORKING_ROOM_DIVISOR = 8 }; /* of what a heap uses: the room that it keeps while it shrinks */

void steering_init(steering_state *s, const options *given) {
    lock_init(&s->lock);
#ifdef TENURE_FAULTS
    const char *mock_root = getenv("TENURE_SYSTEM_ROOT");
    snprintf(s->system_root, sizeof s->system_root, "%s", mock_root ? mock_root : "");
#endif
    s->limits = machine_limits_read(s->system_root);
    s->looked_at = now_ns();
    s->given = *given;
}

bool steering_check_output(const options *settings, const char *path, const char *what, tn_error *error) {
    struct stat input;
    if (stat(settings->advice, &input) == 0 && would_overwrite(path, &input))
        return fail(error, TN_ERROR_OPTION, "%s and advice name the same file, which would be overwritten",
                    what);
    return !path[0] || destination_check(path, what, error);
}

bool steering_open_log(tn_heap *collector, const options *wanted, uint64_t time, tn_error *error) {
    journal *journal = &collector->journal;
    if (!options_log_is_stderr(wanted) && !steering_check_output(wanted, wanted->log, "log", error))
        return false;
    uint64_t region_size = collector->heap.region_size;
    if (journal->log)
        return event_log_reopen(journal->log, time, wanted, region_size, error);
    if (wanted->log[0])
        journal->log = event_log_open(&collector->arena, time, wanted, region_size, error);
    return !wanted->log[0] || journal->log != NULL;
}

/* From here to steering_change, the lock is held. */

static change_result check_sizes(const tn_heap *collector, const options *given, const options *wanted,
                                 bool just_marked, tn_error *error) {
    const heap *h = &collector->heap;
    char asked[SIZE_TEXT_MAX], bound[SIZE_TEXT_MAX];
    uint64_t size = wanted->max_heap, live = load_relaxed(&collector->planner.estimates.live);
    if (size > h->span) {
        fail(error, TN_ERROR_OPTION,
             "%s (%s) must not exceed the %s that were reserved when the heap was made",
             given->max_heap ? "max_heap" : "min_heap", format_size(asked, size),
             format_size(bound, h->span));
        return CHANGE_REFUSED;
    }
    if (given->max_heap == collector->steering.given.max_heap || !given->max_heap || size >= heap_used(h))
        return CHANGE_ACCEPTED;
    if (!just_marked)
        return CHANGE_NEEDS_MARKING;
    if (live < size)
        return CHANGE_ACCEPTED;
    fail(error, TN_ERROR_OPTION, "max_heap (%s) must exceed the live data (%s)", format_size(asked, size),
         format_size(bound, align_up(live, MIB)));
    return CHANGE_REFUSED;
}

/* Returns whether any option has a new value. */
static bool accept(tn_heap *collector, const options *wanted) {
    bool differs = options_store(&collector->steering.accepted, wanted, AT_ONCE | BETWEEN_CYCLES);
    options_store(&collector->settings, wanted, AT_ONCE);
    if (differs)
        log_options(collector->journal.log, journal_time(&collector->journal), wanted);
    return differs;
}

static change_result change(tn_heap *collector, const char *text, bool just_marked, tn_error *error) {
    steering_state *s = &collector->steering;
    options given = s->given;
    bool names_log;
    if (!options_amend(&given, text, &names_log, error))
        return CHANGE_REFUSED;
    options wanted = options_resolve(&given, &s->limits, s->most_default);
    change_result result = check_sizes(collector, &given, &wanted, just_marked, error);
    if (result != CHANGE_ACCEPTED)
        return result;
    if (names_log && !steering_open_log(collector, &wanted, journal_time(&collector->journal), error))
        return CHANGE_REFUSED;
    s->given = given;
    bool resizes = wanted.max_heap != s->accepted.max_heap || wanted.min_heap != s->accepted.min_heap;
    accept(collector, &wanted);
    return resizes ? CHANGE_RESIZES : CHANGE_ACCEPTED;
}

change_result steering_change(tn_heap *collector, const char *text, bool just_marked, tn_error *error) {
    pthread_mutex_lock(&collector->steering.lock);
    change_result result = change(collector, text, just_marked, error);
    pthread_mutex_unlock(&collector->steering.lock);
    return result;
}

/* A process that sets all three options may forbid itself to open files. */
bool steering_follow_machine(tn_heap *collector) {
    steering_state *s = &collector->steering;
    if (now_ns() - s->looked_at < MACHINE_INTERVAL)
        return false;
    s->looked_at = now_ns();
    pthread_mutex_lock(&s->lock);
    if (!s->given.max_heap || !s->given.soft_max_heap || !s->given.gc_threads)
        machine_limits_refresh(&s->limits, s->system_root);
    options wanted = options_resolve(&s->given, &s->limits, s->most_default);
    bool differs = accept(collector, &wanted) || s->limits.cpus != collector->control.processors;
    pthread_mutex_unlock(&s->lock);
    return differs;
}

static size_t capacity_wanted(const tn_heap *collector) {
    return align_down(collector->settings.max_heap, collector->heap.region_size);
}

static size_t with_working_room(const heap *h) {
    return align_up(heap_used(h) + heap_used(h) / WORKING_ROOM_DIVISOR, h->region_size);
}

/* Free memory goes first, or the next thread to take a region would have to give it all back. */
static void set_capacity(tn_heap *collector, size_t bytes) {
    if (bytes == heap_capacity(&collector->heap))
        return;
    if (bytes < heap_capacity(&collector->heap))
        commit_release_idle(&collector->heap, NEVER, bytes);
    regions_set_capacity(&collector->heap, bytes);
    control_forget_futility(&collector->control);
}

bool steering_adopt(tn_heap *collector) {
    steering_state *s = &collector->steering;
    options *settings = &collector->settings;
    heap *h = &collector->heap;
    uint64_t limit_before = options_soft_limit(settings), max_before = settings->max_heap;
    bool was_logging = settings->log[0];

    pthread_mutex_lock(&s->lock);
    options_store(settings, &s->accepted, BETWEEN_CYCLES);
    control_set_processors(&collector->control, s->limits.cpus, !s->given.gc_threads);
    pthread_mutex_unlock(&s->lock);

    gang_resize(&collector->gang, settings->gc_threads);
    if (capacity_wanted(collector) >= lesser(heap_capacity(h), with_working_room(h)))
        set_capacity(collector, capacity_wanted(collector));
    commit_set_minimum(h, settings->min_heap);
    if (settings->log[0] && !was_logging) {
        cycle_event now = stats_describe(collector);
        recorder_count_from(&collector->recorder, &now);
    }
    planner_revise(&collector->planner);
    lifetimes_revise(&collector->lifetimes);
    return (settings->max_heap < max_before && heap_capacity(h) > capacity_wanted(collector)) ||
           (options_soft_limit(settings) < limit_before &&
            heap_footprint(h) > planner_soft_aim(&collector->planner));
}

void steering_after_cycle(tn_heap *collector) {
    const heap *h = &collector->heap;
    size_t wanted = capacity_wanted(collector);
    size_t reachable = heap_used(h) <= wanted ? wanted : with_working_room(h);
    if (reachable >= heap_capacity(h))
        return;
    set_capacity(collector, reachable);
    planner_revise(&collector->planner);
}
