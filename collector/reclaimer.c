#include "collector/reclaimer.h"

#include "base/error.h"
#include "base/own_threads.h"
#include "collector/pacing/external.h"

static _Thread_local const tn_heap *calling_back;

bool reclaimer_is_caller(const tn_heap *c) {
    return calling_back == c;
}

/* Under the lock. Returns the record, to be freed. */
static weak_root *finish_first(tn_heap *c) {
    reclaimer *r = &c->reclaimer;
    weak_root *w = r->first;
    r->first = w->next;
    r->busy = false;
    external_note_finished(c, w);
    if (add_relaxed(&r->finished, 1) + 1 == r->awaited) {
        r->awaited = 0;
        pthread_cond_broadcast(&r->caught_up);
    }
    return w;
}

/* A child keeps the thread only if a callback forked it. Otherwise, the one that was running is the parent's.
 */
void reclaimer_init(tn_heap *c) {
    reclaimer *r = &c->reclaimer;
    lock_init(&r->lock);
    condition_init(&r->wake);
    condition_init(&r->caught_up);
    r->awaited = 0;
    if (reclaimer_is_caller(c))
        return;
    store_relaxed(&r->running, false);
    if (r->busy)
        weak_root_free(&c->weak_roots, finish_first(c));
}

static void *run_callbacks(void *arg) {
    tn_heap *c = arg;
    reclaimer *r = &c->reclaimer;
    const tn_heap *outer = calling_back; /* a callback may destroy another heap */
    calling_back = c;
    pthread_mutex_lock(&r->lock);
    while (r->first || !load_relaxed(&r->closing)) {
        const weak_root *w = r->first;
        if (!w) {
            condition_wait(&r->wake, &r->lock, NEVER);
            continue;
        }
        r->busy = true;
        pthread_mutex_unlock(&r->lock);
        w->reclaim.fn(w->reclaim.data);
        pthread_mutex_lock(&r->lock);
        weak_root_free(&c->weak_roots,
                       finish_first(c)); /* under the lock, so that no fork finds it half done */
    }
    pthread_mutex_unlock(&r->lock);
    calling_back = outer;
    return NULL;
}

static bool is_open(const reclaimer *r) {
    return load_relaxed(&r->running) && !load_relaxed(&r->closing);
}

/* Under the lock. */
static bool start(tn_heap *c) {
    reclaimer *r = &c->reclaimer;
    if (!load_relaxed(&r->running) && !load_relaxed(&r->closing))
        store_relaxed(&r->running, thread_spawn(&r->thread, "tenure-reclaim", run_callbacks, c));
    return is_open(r);
}

bool reclaimer_start(tn_heap *c) {
    if (is_open(&c->reclaimer))
        return true;
    pthread_mutex_lock(&c->reclaimer.lock);
    bool running = start(c);
    pthread_mutex_unlock(&c->reclaimer.lock);
    return running;
}

bool reclaimer_has_work(tn_heap *c) {
    pthread_mutex_lock(&c->reclaimer.lock);
    bool due = c->reclaimer.first;
    pthread_mutex_unlock(&c->reclaimer.lock);
    return due;
}

void reclaimer_add(tn_heap *c, weak_root *w) {
    reclaimer *r = &c->reclaimer;
    external_note_due(c, w);
    w->next = NULL;
    pthread_mutex_lock(&r->lock);
    *(r->first ? &r->last->next : &r->first) = w;
    r->last = w;
    r->queued++;
    if (start(c) && r->first == w) /* a forked child has to start it anew */
        pthread_cond_signal(&r->wake);
    pthread_mutex_unlock(&r->lock);
}

void reclaimer_await(tn_heap *c) {
    reclaimer *r = &c->reclaimer;
    pthread_mutex_lock(&r->lock);
    for (uint64_t goal = r->queued; load_relaxed(&r->finished) < goal && start(c);) {
        r->awaited = r->awaited ? lesser(r->awaited, goal) : goal;
        condition_wait(&r->caught_up, &r->lock, NEVER);
    }
    pthread_mutex_unlock(&r->lock);
}

void reclaimer_finish(tn_heap *c) {
    reclaimer *r = &c->reclaimer;
    if (reclaimer_is_caller(c))
        misuse("tn_heap_destroy", "called from one of the heap's own callbacks");
    pthread_mutex_lock(&r->lock);
    store_relaxed(&r->closing, true);
    bool running = load_relaxed(&r->running);
    pthread_cond_signal(&r->wake);
    pthread_mutex_unlock(&r->lock);
    if (running)
        pthread_join(r->thread, NULL);
    pthread_mutex_lock(&r->lock);
    store_relaxed(&r->running, false);
    pthread_mutex_unlock(&r->lock);
    run_callbacks(c); /* any that came too late for the thread, or for which it could not be started */
}
