#include "collector/reclaimer.h"

void reclaimer_init(tn_heap *c) {
    lock_init(&c->reclaimer.lock);
    condition_init(&c->reclaimer.wake);
    c->reclaimer.running = false;
}

static void *run_callbacks(void *arg) {
    tn_heap *c = arg;
    reclaimer *r = &c->reclaimer;
    pthread_mutex_lock(&r->lock);
    while (r->due || !r->closing) {
        watch *w = r->due;
        if (!w) {
            condition_wait(&r->wake, &r->lock, NEVER);
            continue;
        }
        r->due = w->next;
        watch taken = *w;
        watch_free(&c->watches, w);
        pthread_mutex_unlock(&r->lock);
        taken.reclaim.fn(taken.reclaim.data);
        pthread_mutex_lock(&r->lock);
    }
    pthread_mutex_unlock(&r->lock);
    return NULL;
}

/* Under the lock. */
static bool start(tn_heap *c) {
    reclaimer *r = &c->reclaimer;
    if (!r->running && !r->closing)
        r->running = thread_spawn(&r->thread, "tenure-reclaim", run_callbacks, c);
    return r->running && !r->closing;
}

bool reclaimer_start(tn_heap *c) {
    pthread_mutex_lock(&c->reclaimer.lock);
    bool running = start(c);
    pthread_mutex_unlock(&c->reclaimer.lock);
    return running;
}

bool reclaimer_has_work(tn_heap *c) {
    pthread_mutex_lock(&c->reclaimer.lock);
    bool due = c->reclaimer.due;
    pthread_mutex_unlock(&c->reclaimer.lock);
    return due;
}

void reclaimer_add(tn_heap *c, watch *w) {
    reclaimer *r = &c->reclaimer;
    pthread_mutex_lock(&r->lock);
    w->next = r->due;
    r->due = w;
    if (!w->next && start(c)) /* a forked child has to start it anew */
        pthread_cond_signal(&r->wake);
    pthread_mutex_unlock(&r->lock);
}

void reclaimer_finish(tn_heap *c) {
    reclaimer *r = &c->reclaimer;
    pthread_mutex_lock(&r->lock);
    r->closing = true;
    bool running = r->running;
    pthread_cond_signal(&r->wake);
    pthread_mutex_unlock(&r->lock);
    if (running)
        pthread_join(r->thread, NULL);
    pthread_mutex_lock(&r->lock);
    r->running = false;
    pthread_mutex_unlock(&r->lock);
    run_callbacks(c); /* any that came too late for the thread, or for which it could not be started */
}
