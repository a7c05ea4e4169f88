#include "collector/reclaimer.h"

#include "base/error.h"

static _Thread_local const reclaimer *calling_back;

bool reclaimer_is_caller(const reclaimer *reclaimer) {
    return calling_back == reclaimer;
}

/* Under the lock. Returns the record, to be freed. */
static weak_root *finish_first(reclaimer *reclaimer) {
    weak_root *w = reclaimer->first;
    reclaimer->first = w->next;
    reclaimer->busy = false;
    external_note_finished(reclaimer->external, w);
    if (add_relaxed(&reclaimer->finished, 1) + 1 == reclaimer->awaited) {
        reclaimer->awaited = 0;
        pthread_cond_broadcast(&reclaimer->caught_up);
    }
    return w;
}

static void init_locks(reclaimer *reclaimer) {
    lock_init(&reclaimer->lock);
    condition_init(&reclaimer->wake);
    condition_init(&reclaimer->caught_up);
}

void reclaimer_init(reclaimer *reclaimer, weak_root_table *weak_roots, external *external,
                    launcher *launcher) {
    *reclaimer = (struct reclaimer){.weak_roots = weak_roots, .external = external, .launcher = launcher};
    init_locks(reclaimer);
}

/* A child keeps the thread only if a callback forked it. Otherwise, the one that was running is the parent's.
 */
void reclaimer_restart_after_fork(reclaimer *reclaimer) {
    init_locks(reclaimer);
    reclaimer->awaited = 0;
    if (reclaimer_is_caller(reclaimer))
        return;
    store_relaxed(&reclaimer->running, false);
    if (reclaimer->busy)
        weak_root_free(reclaimer->weak_roots, finish_first(reclaimer));
}

static void *run_callbacks(void *arg) {
    reclaimer *reclaimer = arg;
    const struct reclaimer *outer = calling_back; /* a callback may destroy another heap */
    calling_back = reclaimer;
    pthread_mutex_lock(&reclaimer->lock);
    while (reclaimer->first || !load_relaxed(&reclaimer->closing)) {
        const weak_root *w = reclaimer->first;
        if (!w) {
            condition_wait(&reclaimer->wake, &reclaimer->lock, NEVER);
            continue;
        }
        reclaimer->busy = true;
        pthread_mutex_unlock(&reclaimer->lock);
        w->reclaim.fn(w->reclaim.data);
        pthread_mutex_lock(&reclaimer->lock);
        weak_root_free(reclaimer->weak_roots,
                       finish_first(reclaimer)); /* under the lock, so that no fork finds it half done */
    }
    pthread_mutex_unlock(&reclaimer->lock);
    calling_back = outer;
    return NULL;
}

static bool is_open(const reclaimer *reclaimer) {
    return load_relaxed(&reclaimer->running) && !load_relaxed(&reclaimer->closing);
}

/* Under the lock. */
static bool start(reclaimer *reclaimer) {
    if (!load_relaxed(&reclaimer->running) && !load_relaxed(&reclaimer->closing))
        store_relaxed(&reclaimer->running, launcher_spawn(reclaimer->launcher, &reclaimer->thread,
                                                          "tenure-reclaim", run_callbacks, reclaimer));
    return is_open(reclaimer);
}

bool reclaimer_start(reclaimer *reclaimer) {
    if (is_open(reclaimer))
        return true;
    pthread_mutex_lock(&reclaimer->lock);
    bool running = start(reclaimer);
    pthread_mutex_unlock(&reclaimer->lock);
    return running;
}

bool reclaimer_has_work(reclaimer *reclaimer) {
    pthread_mutex_lock(&reclaimer->lock);
    bool due = reclaimer->first;
    pthread_mutex_unlock(&reclaimer->lock);
    return due;
}

void reclaimer_add(reclaimer *reclaimer, weak_root *w) {
    external_note_due(reclaimer->external, w);
    w->next = NULL;
    pthread_mutex_lock(&reclaimer->lock);
    *(reclaimer->first ? &reclaimer->last->next : &reclaimer->first) = w;
    reclaimer->last = w;
    reclaimer->queued++;
    if (start(reclaimer) && reclaimer->first == w) /* a forked child has to start it anew */
        pthread_cond_signal(&reclaimer->wake);
    pthread_mutex_unlock(&reclaimer->lock);
}

void reclaimer_await(reclaimer *reclaimer) {
    pthread_mutex_lock(&reclaimer->lock);
    for (uint64_t due = reclaimer->queued; load_relaxed(&reclaimer->finished) < due && start(reclaimer);) {
        reclaimer->awaited = reclaimer->awaited ? lesser(reclaimer->awaited, due) : due;
        condition_wait(&reclaimer->caught_up, &reclaimer->lock, NEVER);
    }
    pthread_mutex_unlock(&reclaimer->lock);
}

void reclaimer_finish(reclaimer *reclaimer) {
    if (reclaimer_is_caller(reclaimer))
        misuse("tn_heap_destroy", "called from one of the heap's own callbacks");
    pthread_mutex_lock(&reclaimer->lock);
    store_relaxed(&reclaimer->closing, true);
    bool running = load_relaxed(&reclaimer->running);
    pthread_cond_signal(&reclaimer->wake);
    pthread_mutex_unlock(&reclaimer->lock);
    if (running)
        pthread_join(reclaimer->thread, NULL);
    pthread_mutex_lock(&reclaimer->lock);
    store_relaxed(&reclaimer->running, false);
    pthread_mutex_unlock(&reclaimer->lock);
    run_callbacks(
        reclaimer); /* any that came too late for the thread, or for which it could not be started */
}
