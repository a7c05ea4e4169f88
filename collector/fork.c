/* tn_fork. The process is copied between cycles, with the world stopped and our locks held, so the child
 * inherits a heap at rest. The world stops before the host's fork handlers run, since a running thread that
 * waited for one of their locks would never reach a safepoint. Our own handlers are registered at load time,
 * which puts them closest to the fork, so the host's may still read statistics. */
#include "collector/control.h"
#include "collector/reclaimer.h"
#include "threads/attachment.h"

#include <errno.h>
#include <unistd.h>

typedef struct forking {
    tn_thread *thread;
    job job;
    bool at_rest, copied; /* under the control lock */
} forking;

static _Thread_local forking *under_way;

static void stand_still(tn_heap *c, void *context) {
    forking *f = context;
    world_stop(&c->world);
    pthread_mutex_lock(&c->control.lock);
    f->at_rest = true;
    pthread_cond_broadcast(&c->control.answered);
    while (!f->copied)
        condition_wait(&c->control.wake, &c->control.lock, NEVER);
    pthread_mutex_unlock(&c->control.lock);
    world_resume(&c->world, false);
}

/* The locks that a blocked or unattached thread, or one of ours, may still take. */
static void for_each_lock(tn_heap *c, int (*act)(pthread_mutex_t *)) {
    act(&c->demography.lock);
    act(&c->world.lock);
    act(&c->gang.lock);
    act(&c->reclaimer.lock);
    act(&c->heap.types.lock);
}

static void prepare(void) {
    forking *f = under_way;
    if (!f)
        return;
    tn_heap *c = f->thread->collector;
    pthread_mutex_lock(&c->control.lock);
    for_each_lock(c, pthread_mutex_lock);
    rcu_before_fork(c->reaper);
}

static void resume_parent(void) {
    forking *f = under_way;
    if (!f)
        return;
    tn_heap *c = f->thread->collector;
    rcu_after_fork(c->reaper, false);
    for_each_lock(c, pthread_mutex_unlock);
    f->copied = true;
    pthread_cond_signal(&c->control.wake);
    pthread_mutex_unlock(&c->control.lock);
    control_await(c, &f->job);
}

static void bury_other_threads(tn_heap *c, const tn_thread *survivor) {
    for (tn_thread *t = thread_after(&c->world, &c->world.threads), *next; t; t = next) {
        next = thread_after(&c->world, &t->in_world);
        if (t != survivor) {
            collector_farewell(c, t);
            cds_list_del(&t->in_world);
            attachment_free(t);
        }
    }
}

static void adopt_child(void) {
    forking *f = under_way;
    if (!f)
        return;
    tn_heap *c = f->thread->collector;
    rcu_after_fork(c->reaper, true);
    for_each_lock(c, pthread_mutex_unlock);
    pthread_mutex_unlock(&c->control.lock);

    /* The conditions remember waiters that do not exist here. */
    control_init(c);
    c->control.running = false;
    c->control.jobs = NULL;
    condition_init(&c->world.answered);
    condition_init(&c->world.released);
    gang_restart_after_fork(&c->gang);
    reclaimer_init(c);
    event_log_abandon(c->log);
    c->log = NULL;

    bury_other_threads(c, f->thread);
    attachment_keep_only(f->thread);
    world_resume(&c->world, false);
}

__attribute__((constructor)) static void register_handlers(void) {
    pthread_atfork(prepare, resume_parent, adopt_child);
}

static void bring_to_rest(tn_heap *c, forking *f) {
    control_submit(c, &f->job);
    pthread_mutex_lock(&c->control.lock);
    while (!f->at_rest && !f->job.done)
        condition_wait(&c->control.answered, &c->control.lock, NEVER);
    pthread_mutex_unlock(&c->control.lock);
}

pid_t tn_fork(tn_thread *t) {
    thread_check(t, "tn_fork");
    forking f = {.thread = t, .job = {.kind = JOB_ERRAND, .run = stand_still, .context = &f}};
    attachment_begin_wait();
    bring_to_rest(t->collector, &f);
    under_way = &f;
    pid_t child = f.at_rest ? fork() : -1;
    int cause = f.at_rest ? errno : EAGAIN;
    under_way = NULL;
    if (child == 0) { /* either is tried again when it is next needed */
        if (t->collector->reclaimer.due)
            reclaimer_start(t->collector);
        control_start(t->collector);
    }
    attachment_end_wait();
    errno = cause;
    return child;
}
