#include "collector/pacing/upkeep.h"

#include "heap/commit.h"
#include "heap/free_space.h"

#define LEAST_DELAY (50 * MILLISECOND)
#define LONGEST_INTERVAL (2500 * MILLISECOND)

enum { CHECKS_PER_DELAY = 4, MOST_PATIENCE = 8 };

static uint64_t delay_of(const upkeep *upkeep) {
    return greater(upkeep->settings->uncommit_delay_ms * MILLISECOND, LEAST_DELAY);
}

/* Other chores are done at these times too, so they come at least as often as by default. */
static uint64_t interval_of(const upkeep *upkeep) {
    return lesser(delay_of(upkeep) / CHECKS_PER_DELAY, LONGEST_INTERVAL);
}

void upkeep_init(upkeep *upkeep, const options *settings, heap *heap, meta_arena *arena) {
    *upkeep = (struct upkeep){.settings = settings, .heap = heap, .arena = arena};
    upkeep->quiet_since = now_ns();
    upkeep->due_at = upkeep->quiet_since + interval_of(upkeep);
    upkeep->patience = 1;
}

/* An idle program can drop its data without allocating, so this goes on, though ever less often. */
bool upkeep_wants_collection(upkeep *upkeep, uint64_t snapshots, bool awaits_deaths) {
    uint64_t now = now_ns();
    if (snapshots != upkeep->snapshots) {
        upkeep->snapshots = snapshots;
        upkeep->quiet_since = now;
        upkeep->patience = 1;
    }
    if (now - upkeep->quiet_since < upkeep->patience * delay_of(upkeep) ||
        (load_relaxed(&upkeep->heap->committed) <= upkeep->heap->resident && !awaits_deaths))
        return false;
    upkeep->snapshots++;
    upkeep->patience = (unsigned)lesser(2UL * upkeep->patience, MOST_PATIENCE);
    upkeep_note_collection(upkeep);
    return true;
}

/* What lies past a soft limit does not wait for any delay, unless the heap plans to use it. */
static void keep_soft_limit(upkeep *upkeep, size_t soft_aim) {
    heap *h = upkeep->heap;
    size_t floor = greater(soft_aim, load_relaxed(&h->commit_goal));
    if (load_relaxed(&h->committed) > greater(floor, heap_footprint(h)) + GRANULE)
        commit_release_idle(h, NEVER, floor);
}

void upkeep_return_memory(upkeep *upkeep, size_t soft_aim) {
    keep_soft_limit(upkeep, soft_aim);
    uint64_t now = now_ns();
    if (now < upkeep->due_at && !upkeep->collected)
        return;
    /* What an idle collection freed has served its delay already; and so has what lies past the commit goal,
     * which follows the live data down with that delay. */
    heap *h = upkeep->heap;
    uint64_t since = upkeep->collected ? now : excess(now, upkeep->settings->uncommit_delay_ms * MILLISECOND);
    size_t goal = load_relaxed(&h->commit_goal);
    if (upkeep->collected)
        free_space_release_all(h);
    if (commit_release_idle(h, since, 0) + commit_release_idle(h, now, goal + goal / 8 + GRANULE))
        meta_purge(upkeep->arena);
    if (upkeep->collected) /* from its end, or a long one would be followed by another at once */
        upkeep->quiet_since = now;
    upkeep->collected = false;
    upkeep->due_at = now + interval_of(upkeep);
}
