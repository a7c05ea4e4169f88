/* A callback's weight is its record and the bytes that it declared. The weight that was found alive earns
 * `room`, as live objects earn headroom, and each of three kinds of waste is held to about that much:
 *
 *     waste                                        at half the room     past the room
 *     fresh: not yet seen by a marking             a young cycle        registering sleeps, the longer the
 *     promoted since the latest old marking        an old marking         further past, until the sweep
 *     backlog: found dead, not yet called back                          registering waits for callbacks
 *
 * Room grows with what lives, so live weight brings on a number of cycles that is logarithmic in it.
 *
 * Every wait has a limit, because the thread may hold a lock that a callback wants. That alone would leave
 * such a thread crawling, so a wait in vain earns it an excuse: weight that it may register without waiting.
 * The excuse grows with each wait in vain, and shrinks with each that the callbacks make use of. */
#include "collector/pacing/external.h"

#include "threads/attachment.h"

#include <errno.h>

#define LEAST_ROOM (16 * MIB)
#define SHORTEST_SLEEP (100 * MICROSECOND)
#define PATIENCE (20 * MILLISECOND) /* with no callback finishing */
#define LATE_FINISH (3 * MILLISECOND)
#define BRISK_EXCUSE (256 * KIB)
#define LONGEST_WAIT (100 * MILLISECOND)
#define FULL_PRICE_NS 1e9 /* of registering a room's worth, when a whole room past it */

enum { HEAP_DIVISOR = 4 }; /* marking a big heap is dear, so a share of that earns room too */

/* By thread, since one that holds a lock says nothing about the others. */
static _Thread_local struct {
    uint64_t owed_ns;
    size_t excuse, excuse_left;
    uint64_t finished_before; /* callbacks, when its latest wait for them began */
} pacing;

void external_init(external *external, const options *settings, const heap *heap, weak_root_table *weak_roots,
                   control *control, stalls *stalls) {
    *external = (struct external){
        .settings = settings, .heap = heap, .weak_roots = weak_roots, .control = control, .stalls = stalls};
}

static size_t room_of(const external *external) {
    return greater(load_relaxed(&external->room), LEAST_ROOM);
}

static size_t fresh_weight(const external *external) {
    return excess(load_relaxed(&external->weak_roots->weight), load_relaxed(&external->kept));
}

static size_t overshoot(const external *external) {
    return excess(fresh_weight(external), room_of(external)) + load_relaxed(&external->old_overshoot);
}

static bool has_backlog(const external *external) {
    return load_relaxed(&external->backlog) > room_of(external);
}

void external_after_marking(external *external, unsigned collects, bool marking_old) {
    weak_root_tally old = weak_roots_tally(external->weak_roots, WEAK_ROOTS_OLD);
    if (collects & REGION_TRACED_YOUNG)
        external->young_live = weak_roots_tally(external->weak_roots, WEAK_ROOTS_YOUNG).traced;
    if (collects & REGION_TRACED_OLD)
        external->old_live = old.traced;
    size_t earning = external->young_live + external->old_live + heap_old_used(external->heap) / HEAP_DIVISOR;
    double earned = (double)earning * external->settings->headroom;
    store_relaxed(&external->room, earned < (double)EXTERNAL_LIMIT ? (size_t)earned : EXTERNAL_LIMIT);

    size_t promoted = excess(old.filed, external->old_live);
    bool goes_on_marking_old = marking_old && !(collects & REGION_TRACED_OLD);
    store_relaxed(&external->kept, external->young_live + old.filed);
    store_relaxed(&external->old_due, promoted > room_of(external) / 2 && !goes_on_marking_old);
    store_relaxed(&external->old_overshoot, excess(promoted, room_of(external)));
    store_relaxed(&external->asked, false);
}

bool external_admit(external *external, size_t bytes) {
    _Atomic size_t *total = &external->bytes;
    for (size_t before = load_relaxed(total); bytes <= EXTERNAL_LIMIT - before;)
        if (!bytes || atomic_compare_exchange_weak_explicit(total, &before, before + bytes,
                                                            memory_order_relaxed, memory_order_relaxed))
            return true;
    return false;
}

void external_note_due(external *external, const weak_root *w) {
    add_relaxed(&external->backlog, weak_root_weight(w));
}

/* Half of its weight may be registered anew, so a backlog shrinks however fast the threads are. */
void external_note_finished(external *external, const weak_root *w) {
    subtract_relaxed(&external->bytes, w->reclaim.bytes);
    subtract_relaxed(&external->backlog, weak_root_weight(w));
    if (has_backlog(external))
        add_relaxed(&external->credit, (int64_t)weak_root_weight(w) / 2);
    else if (load_relaxed(&external->credit))
        store_relaxed(&external->credit, 0);
    add_relaxed(&external->finished, 1);
}

/* Doubling, so that a short wait ends promptly and a long one wakes seldom. Returns the time waited in all.
 */
static uint64_t sleep_on(uint64_t started, uint64_t limit) {
    uint64_t waited = now_ns() - started;
    thread_sleep(lesser(greater(waited, SHORTEST_SLEEP), excess(limit, waited)));
    return now_ns() - started;
}

static bool owes_sleep(const external *external, size_t weight) {
    double past = (double)overshoot(external), room = (double)room_of(external);
    if (past <= 0)
        return false;
    double owed = (double)pacing.owed_ns + FULL_PRICE_NS * past / room * (double)weight / room;
    pacing.owed_ns = owed < (double)LONGEST_WAIT ? (uint64_t)owed : LONGEST_WAIT;
    return pacing.owed_ns >= SHORTEST_SLEEP;
}

static void wait_for_sweep(external *external, uint64_t started) {
    control_wake(external->control); /* a forked child inherits the demand, but not the thread that it woke */
    while (sleep_on(started, pacing.owed_ns) < pacing.owed_ns && overshoot(external))
        continue;
    pacing.owed_ns = 0;
}

static bool may_register(external *external, size_t weight) {
    if (!has_backlog(external))
        return true;
    if (load_relaxed(&external->credit) <= 0)
        return false;
    subtract_relaxed(&external->credit, (int64_t)weight);
    return true;
}

static bool is_excused(size_t weight) {
    if (pacing.excuse_left < weight)
        return false;
    pacing.excuse_left -= weight;
    return true;
}

typedef struct vigil {
    uint64_t finished_before, finished_during;
    uint64_t progress_at; /* how long into the wait the latest was seen to finish */
    bool in_vain;
} vigil;

/* One callback may have been past the thread's lock already, so a single finish proves nothing; unless it
 * came late and they seldom finish at all. Then they are slow and not stuck, and waiting is just what is
 * needed. */
static void revise_excuse(const vigil *v, size_t weight) {
    bool brisk = v->finished_before - pacing.finished_before > 1;
    pacing.finished_before = v->finished_before;
    if (!brisk && v->progress_at >= LATE_FINISH)
        pacing.excuse = 0;
    uint64_t gained = excess(v->finished_during, 1);
    pacing.excuse = gained > pacing.excuse / weight ? 0 : pacing.excuse - gained * weight;
    if (!v->in_vain)
        return;
    size_t step = greater(weight, brisk ? BRISK_EXCUSE : 0);
    pacing.excuse_left = pacing.excuse = lesser(pacing.excuse + pacing.excuse / 2 + step, EXTERNAL_LIMIT);
}

static void wait_for_callbacks(external *external, size_t weight) {
    uint64_t started = now_ns();
    vigil v = {.finished_before = load_relaxed(&external->finished)};
    for (uint64_t waited = 0; !may_register(external, weight) && !v.in_vain && waited < LONGEST_WAIT;) {
        waited = sleep_on(started, LONGEST_WAIT);
        uint64_t finished = load_relaxed(&external->finished) - v.finished_before;
        v.progress_at = finished > v.finished_during ? waited : v.progress_at;
        v.finished_during = finished;
        v.in_vain = waited - v.progress_at >= PATIENCE;
    }
    revise_excuse(&v, weight);
}

void external_pace(external *external, size_t weight, bool in_callback) {
    bool old_due = load_relaxed(&external->old_due),
         wants_cycle = old_due || fresh_weight(external) > room_of(external) / 2;
    if (!wants_cycle && !has_backlog(external) && !load_relaxed(&external->old_overshoot))
        return;
    int caller_errno = errno;
    if (wants_cycle && !load_relaxed(&external->asked) &&
        !atomic_exchange_explicit(&external->asked, true, memory_order_relaxed))
        control_demand_cycle(external->control, old_due);
    bool outruns_cycles = owes_sleep(external, weight),
         outruns_callbacks = !may_register(external, weight) && !is_excused(weight) && !in_callback;
    if (outruns_cycles || outruns_callbacks) {
        uint64_t started = now_ns();
        attachment_begin_wait();
        if (outruns_callbacks)
            wait_for_callbacks(external, weight);
        if (outruns_cycles)
            wait_for_sweep(external, started);
        attachment_end_wait();
        stalls_add(external->stalls, now_ns() - started);
    }
    errno = caller_errno;
}
