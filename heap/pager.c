#include "heap/pager.h"

void pager_init(pager *p, heap *h, launcher *l) {
    p->heap = h;
    p->launcher = l;
    p->running = false;
    store_relaxed(&p->wanted, false);
    lock_init(&p->lock);
    condition_init(&p->wake);
}

static void *run(void *arg) {
    pager *p = arg;
    pthread_mutex_lock(&p->lock);
    while (!p->closing) {
        pthread_mutex_unlock(&p->lock);
        bool committed = commit_is_behind(p->heap) && commit_ahead(p->heap);
        pthread_mutex_lock(&p->lock);
        store_relaxed(&p->wanted, committed);
        while (!load_relaxed(&p->wanted) && !p->closing)
            condition_wait(&p->wake, &p->lock, NEVER);
    }
    pthread_mutex_unlock(&p->lock);
    return NULL;
}

/* If it cannot start, it stays wanted, and the threads take their own faults. */
void pager_wake(pager *p) {
    pthread_mutex_lock(&p->lock);
    store_relaxed(&p->wanted, true);
    if (!p->running && !p->closing)
        p->running = launcher_spawn(p->launcher, &p->thread, "tenure-pager", run, p);
    pthread_cond_signal(&p->wake);
    pthread_mutex_unlock(&p->lock);
}

void pager_finish(pager *p) {
    pthread_mutex_lock(&p->lock);
    p->closing = true;
    pthread_cond_signal(&p->wake);
    pthread_mutex_unlock(&p->lock);
    if (p->running)
        pthread_join(p->thread, NULL);
}
