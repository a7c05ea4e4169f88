/* While the backlog is past its room, a thread that registers a callback takes credit that finished callbacks
 * have earned, or waits for some. It may hold a lock that they want, so the wait has two limits, which both
 * grow with the backlog: one for its own weight, and one for the callback that is running. */
#include "collector/pacing/external.h"

#include "policies/pacing.h"
#include "threads/attachment.h"

#define SHORTEST_SLEEP (100 * MICROSECOND)

static bool has_backlog(const external *external) {
    return load_relaxed(&external->backlog) > load_relaxed(&external->room);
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
    bool had_backlog = has_backlog(external);
    add_relaxed(&external->backlog, weak_root_weight(w));
    if (!had_backlog && has_backlog(external))
        store_relaxed(&external->progress_at, now_ns());
}

/* Half of its weight may be registered anew, so a backlog shrinks however fast the threads are. */
void external_note_finished(external *external, const weak_root *w) {
    subtract_relaxed(&external->bytes, w->reclaim.bytes);
    subtract_relaxed(&external->backlog, weak_root_weight(w));
    if (has_backlog(external)) {
        add_relaxed(&external->credit, (int64_t)weak_root_weight(w) / 2);
        store_relaxed(&external->progress_at, now_ns());
    } else if (load_relaxed(&external->credit)) {
        store_relaxed(&external->credit, 0);
    }
}

static bool may_register(external *external, size_t weight) {
    if (!has_backlog(external))
        return true;
    if (load_relaxed(&external->credit) <= 0)
        return false;
    subtract_relaxed(&external->credit, (int64_t)weight);
    return true;
}

static bool seems_stuck(const external *external) {
    return (double)excess(now_ns(), load_relaxed(&external->progress_at)) >
           pacing_backlog_patience_ns(load_relaxed(&external->backlog), load_relaxed(&external->room));
}

void external_await_callbacks(external *external, tn_thread *t, size_t weight) {
    if (may_register(external, weight) || seems_stuck(external))
        return;
    double *owed_ns = &t->pacing.callbacks_ns;
    *owed_ns +=
        pacing_backlog_wait_ns(weight, load_relaxed(&external->backlog), load_relaxed(&external->room));
    if (*owed_ns < (double)SHORTEST_SLEEP)
        return;
    uint64_t started = now_ns(), waited = 0;
    attachment_begin_wait();
    do { /* ever longer, so that a short wait ends promptly and a long one wakes seldom */
        thread_sleep(greater(waited / 8, SHORTEST_SLEEP));
        waited = now_ns() - started;
    } while ((double)waited < *owed_ns && !may_register(external, weight) && !seems_stuck(external));
    attachment_end_wait();
    *owed_ns = 0;
    stalls_add(external->stalls, now_ns() - started);
}
