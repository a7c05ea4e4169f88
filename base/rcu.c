#include "base/rcu.h"

#include "base/system.h"

#include <stdlib.h>
#include <time.h>
#include <urcu/urcu-bp.h>

/* Weak, so that they work too when only the host is built with ThreadSanitizer. */
extern void __tsan_acquire(void *address) __attribute__((weak));
extern void __tsan_release(void *address) __attribute__((weak));

static void declare_release(void *address) {
    if (__tsan_release)
        __tsan_release(address);
}

static void declare_acquire(void *address) {
    if (__tsan_acquire)
        __tsan_acquire(address);
}

enum { BATCH = 256 };

/* It comes from malloc, not the arena, because a stalled grace period can make it outlive its heap. */
struct reaper {
    pthread_mutex_t lock; /* guards all the rest */
    pthread_cond_t wake;
    meta_arena *arena;
    retiree *gathering, *waiting;
    size_t gathered;
    pthread_t thread;
    bool running, closed, orphaned;
    unsigned readers; /* counted only in a forked child */

    /* Its address stands for the grace period. The lock's would not do: ThreadSanitizer lets an unlock
     * replace whatever was released there meanwhile. */
    char read_sections;
};

/* A forked child may have inherited liburcu's locks held. Its fork handlers would prevent that, but they are
 * the host's to call, and a second call deadlocks. So in a child, readers are counted instead. */
static bool in_forked_child;

static void note_fork(void) {
    in_forked_child = true;
}

__attribute__((constructor)) static void watch_for_forks(void) {
    pthread_atfork(NULL, NULL, note_fork);
}

static void free_blocks(reaper *r, retiree **list) {
    while (*list) {
        retiree *block = *list;
        *list = block->next;
        meta_free(r->arena, block, block->size);
    }
}

static void *reap(void *arg) {
    reaper *r = arg;
    pthread_mutex_lock(&r->lock);
    while (!r->closed) {
        if (r->gathered < BATCH) {
            condition_wait(&r->wake, &r->lock, NEVER);
            continue;
        }
        r->waiting = r->gathering;
        r->gathering = NULL;
        r->gathered = 0;
        pthread_mutex_unlock(&r->lock);
        urcu_bp_synchronize_rcu();
        declare_acquire(&r->read_sections);
        pthread_mutex_lock(&r->lock);
        free_blocks(r, &r->waiting);
    }
    bool orphaned = r->orphaned;
    r->running = false;
    pthread_mutex_unlock(&r->lock);
    if (orphaned)
        free(r);
    return NULL;
}

reaper *reaper_create(meta_arena *arena) {
    reaper *r = calloc(1, sizeof *r);
    if (r) {
        r->arena = arena;
        lock_init(&r->lock);
        condition_init(&r->wake);
    }
    return r;
}

/* Returns false if the thread is stuck behind a host's reader, and will free the reaper itself. */
static bool join_or_orphan(reaper *r) {
    struct timespec limit;
    clock_gettime(CLOCK_REALTIME, &limit);
    limit.tv_sec += 1;
    if (pthread_timedjoin_np(r->thread, NULL, &limit) == 0)
        return true;
    pthread_detach(r->thread);
    pthread_mutex_lock(&r->lock);
    bool stuck = r->orphaned = r->running;
    pthread_mutex_unlock(&r->lock);
    return !stuck;
}

void reaper_destroy(reaper *r) {
    if (!r)
        return;
    pthread_mutex_lock(&r->lock);
    r->closed = true;
    free_blocks(r, &r->gathering);
    free_blocks(r, &r->waiting);
    bool running = r->running;
    pthread_cond_signal(&r->wake);
    pthread_mutex_unlock(&r->lock);
    if (!running || join_or_orphan(r))
        free(r);
}

void reaper_retire(reaper *r, retiree *block, size_t size) {
    pthread_mutex_lock(&r->lock);
    *block = (retiree){.next = r->gathering, .size = size};
    r->gathering = block;
    if (in_forked_child) {
        if (!r->readers)
            free_blocks(r, &r->gathering);
    } else if (++r->gathered % BATCH == 0) {
        if (!r->running)
            r->running = thread_spawn(&r->thread, "tenure-rcu", reap, r);
        pthread_cond_signal(&r->wake);
    }
    pthread_mutex_unlock(&r->lock);
}

static void count_reader(reaper *r, bool entering) {
    pthread_mutex_lock(&r->lock);
    r->readers = entering ? r->readers + 1 : r->readers - 1;
    pthread_mutex_unlock(&r->lock);
}

void rcu_enter(reaper *r) {
    if (in_forked_child)
        count_reader(r, true);
    else
        urcu_bp_read_lock();
}

void rcu_leave(reaper *r) {
    declare_release(&r->read_sections);
    if (in_forked_child)
        count_reader(r, false);
    else
        urcu_bp_read_unlock();
}

void rcu_before_fork(reaper *r) {
    pthread_mutex_lock(&r->lock);
}

void rcu_after_fork(reaper *r, bool in_child) {
    pthread_mutex_unlock(&r->lock);
    if (in_child) {
        condition_init(&r->wake);
        r->running = false;
    }
}

void queue_init(queue *q) {
    cds_wfcq_init(&q->head, &q->tail);
}

void queue_add(queue *q, queue_link *link) {
    cds_wfcq_node_init(link);
    declare_release(link);
    cds_wfcq_enqueue(&q->head, &q->tail, link);
}

queue_link *queue_take(queue *q) {
    queue_link *link =
        cds_wfcq_empty(&q->head, &q->tail) ? NULL : cds_wfcq_dequeue_blocking(&q->head, &q->tail);
    if (link)
        declare_acquire(link);
    return link;
}
