#include "collector/pacing/upkeep.h"

#include "heap/commit.h"

#define LEAST_DELAY (50 * MILLISECOND)

enum { CHECKS_PER_DELAY = 4, MOST_PATIENCE = 8 };

static uint64_t delay_of(const tn_heap *c) {
    return greater(c->settings.uncommit_delay_ms * MILLISECOND, LEAST_DELAY);
}

upkeep upkeep_begin(const tn_heap *c) {
    uint64_t now = now_ns();
    return (upkeep){.due_at = now + delay_of(c) / CHECKS_PER_DELAY, .quiet_since = now, .patience = 1};
}

/* An idle program can drop its data without allocating, so this goes on, though ever less often. */
bool upkeep_wants_collection(const tn_heap *c, upkeep *chores) {
    uint64_t now = now_ns();
    if (c->snapshots != chores->snapshots) {
        chores->snapshots = c->snapshots;
        chores->quiet_since = now;
        chores->patience = 1;
    }
    if (now - chores->quiet_since < chores->patience * delay_of(c) ||
        (load_relaxed(&c->heap.committed) <= c->heap.resident && !weak_roots_have_callbacks(&c->weak_roots)))
        return false;
    chores->snapshots++;
    chores->patience = (unsigned)lesser(2UL * chores->patience, MOST_PATIENCE);
    chores->collected = true;
    return true;
}

void upkeep_return_memory(tn_heap *c, upkeep *chores) {
    uint64_t now = now_ns();
    if (now < chores->due_at && !chores->collected)
        return;
    /* What an idle collection freed has served its delay already; and so has what lies past the goal, which
     * follows the live data down with that delay. */
    heap *h = &c->heap;
    uint64_t since = chores->collected ? now : excess(now, c->settings.uncommit_delay_ms * MILLISECOND);
    size_t goal = load_relaxed(&h->goal);
    if (commit_release_idle(h, since, 0) + commit_release_idle(h, now, goal + goal / 8 + GRANULE))
        meta_purge(&c->arena);
    if (chores->collected) /* from its end, or a long one would be followed by another at once */
        chores->quiet_since = now;
    chores->collected = false;
    chores->due_at = now + delay_of(c) / CHECKS_PER_DELAY;
}
