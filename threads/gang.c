#include "threads/gang.h"

#include "base/fault.h"
#include "base/own_threads.h"
#include "threads/safepoint.h"

#define STACK_FOR_SLICE (40 * KIB) /* with room to spare */
#define LEFT_BY_SLICE (16 * KIB)   /* a tracer, which is full of pointers, and its frames */
#define IDLE_RETRY (250 * MICROSECOND)

/* A job's state is one word, so that it can be closed only while no helper is in it. */
enum {
    OPEN = 1,
    FRUITFUL = 2, /* a helper did some work, and so may have made more, since the collector last looked */
    AWAITED = 4,  /* the collector sets it under the lock before it sleeps, and the next to leave wakes it */
    HELPER = 8    /* for each that is doing a slice */
};

bool gang_init(gang *g, meta_arena *arena, unsigned size) {
    g->arena = arena;
    g->size = size;
    gang_restart_after_fork(g);
    g->workers = meta_alloc(arena, size * sizeof *g->workers);
    return g->workers;
}

void gang_restart_after_fork(gang *g) {
    g->started = g->wanted = 1;
    lock_init(&g->lock);
    condition_init(&g->work_posted);
    condition_init(&g->slice_ended);
}

void gang_destroy(gang *g) {
    if (!g->workers)
        return;
    pthread_mutex_lock(&g->lock);
    g->closing = true;
    pthread_cond_broadcast(&g->work_posted);
    pthread_mutex_unlock(&g->lock);
    for (unsigned i = 1; i < g->started; i++)
        pthread_join(g->workers[i].thread, NULL);
    meta_free(g->arena, g->workers, g->size * sizeof *g->workers);
}

/* Workers point into their table, so they all end, and those that are wanted start again. */
void gang_resize(gang *g, unsigned size) {
    worker *workers = size == g->size ? NULL : meta_alloc(g->arena, size * sizeof *workers);
    if (!workers)
        return;
    gang_destroy(g);
    g->workers = workers;
    g->size = size;
    g->started = g->wanted = 1;
    g->closing = false;
}

static size_t do_slice(gang *g, slice_function *slice, void *job, copier *c) {
    size_t done = slice((slice_call){job, c});
    store_relaxed(&g->may_have_work, done > 0);
    if (done) {
        add_relaxed(&g->work, done);
        if ((uintptr_t)c - (uintptr_t)g->workers < g->size * sizeof *g->workers) /* a worker's copier */
            add_relaxed(&g->credit, (int64_t)done);
        gang_note_progress(g);
    }
    return done;
}

/* A slice that must wait for a processor holds up the end of its job, hence the limit on helpers. */
static size_t help(gang *g, copier *c) {
    unsigned state = load_relaxed(&g->state);
    do
        if (!(state & OPEN) || state / HELPER >= g->size)
            return 0;
    while (!atomic_compare_exchange_weak(&g->state, &state, state + HELPER));
    size_t done = do_slice(g, g->slice, g->job, c);
    while (!atomic_compare_exchange_weak(&g->state, &state,
                                         ((state - HELPER) & ~(unsigned)AWAITED) | (done ? FRUITFUL : 0)))
        continue;
    if (state & AWAITED) {
        pthread_mutex_lock(&g->lock);
        pthread_cond_signal(&g->slice_ended);
        pthread_mutex_unlock(&g->lock);
    }
    return done;
}

static bool is_invited(const gang *g, const worker *w) {
    return load_relaxed(&g->state) & OPEN && w < g->workers + g->wanted;
}

static void *work(void *arg) {
    worker *self = arg;
    gang *g = self->gang;
    uint64_t counted_cpu = 0;
    pthread_mutex_lock(&g->lock);
    while (!g->closing) {
        if (is_invited(g, self)) {
            pthread_mutex_unlock(&g->lock);
            size_t done = help(g, &self->copier);
            pthread_mutex_lock(&g->lock);
            if (done)
                continue;
        }
        uint64_t cpu = thread_cpu_ns();
        add_relaxed(&g->cpu_ns, cpu - counted_cpu);
        counted_cpu = cpu;
        if (!g->closing) /* others' slices may yet make more work, and they do not signal it */
            condition_wait(&g->work_posted, &g->lock, is_invited(g, self) ? now_ns() + IDLE_RETRY : NEVER);
    }
    pthread_mutex_unlock(&g->lock);
    return NULL;
}

void gang_want(gang *g, unsigned workers) {
    for (; g->started < lesser(workers, g->size); g->started++) {
        worker *added = &g->workers[g->started];
        added->gang = g;
        if (!thread_spawn(&added->thread, "tenure-worker", work, added))
            break;
    }
    pthread_mutex_lock(&g->lock);
    g->wanted = (unsigned)lesser(workers, g->started);
    if (load_relaxed(&g->state) & OPEN)
        pthread_cond_broadcast(&g->work_posted);
    pthread_mutex_unlock(&g->lock);
}

static void open_job(gang *g, slice_function *slice, void *job) {
    pthread_mutex_lock(&g->lock);
    g->slice = slice;
    g->job = job;
    atomic_store(&g->state, OPEN);
    if (g->wanted > 1)
        pthread_cond_broadcast(&g->work_posted);
    pthread_mutex_unlock(&g->lock);
}

/* Waits until no helper is busy, or one of these flags is set. */
static void await_helpers(gang *g, unsigned unless) {
    pthread_mutex_lock(&g->lock);
    for (unsigned state; (state = atomic_load(&g->state)) >= HELPER && !(state & unless);)
        if (atomic_compare_exchange_weak(&g->state, &state, state | AWAITED))
            condition_wait(&g->slice_ended, &g->lock, NEVER);
    pthread_mutex_unlock(&g->lock);
}

static void close_job(gang *g) {
    atomic_fetch_and(&g->state, ~(unsigned)OPEN);
    await_helpers(g, 0);
    store_relaxed(&g->may_have_work, false);
}

/* After a slice of the collector's found nothing. Work only comes from work, so the job is finished if no
 * helper is busy and none has done anything since before that slice. */
static bool is_finished(gang *g) {
    await_helpers(g, FRUITFUL);
    if (atomic_compare_exchange_strong(&g->state, &(unsigned){OPEN}, 0))
        return true;
    atomic_fetch_and(&g->state, ~(unsigned)FRUITFUL);
    return false;
}

bool gang_run(gang *g, slice_function *slice, void *job, interruption *interrupted, void *context) {
    copier *own = &g->workers[0].copier;
    for (unsigned slices = 0; slices < GANG_SLICES_ALONE; slices++)
        if (!do_slice(g, slice, job, own))
            return true;
    open_job(g, slice, job);
    while (!interrupted || !interrupted(context)) {
        fault_yield();
        if (!do_slice(g, slice, job, own) && is_finished(g))
            return true;
    }
    close_job(g);
    return false;
}

size_t gang_assist(gang *g, tn_thread *t) {
    if (!load_relaxed(&g->may_have_work) || !stack_has_room(&t->stack, STACK_FOR_SLICE))
        return 0;
    size_t done = help(g, &t->copier);
    if (done) {
        rare(RARE_ASSIST);
        stack_clear(/*result=*/0, LEFT_BY_SLICE);
    }
    return done;
}
