/* An allocation that finds no room climbs a ladder: a young cycle, a global one, a full compaction, NULL.
 * Only a cycle that began after it arrived counts as a rung. If a small object finds no room, neither will
 * anyone's, so each rung stops the world; a large one waits alone until the compaction. */
#include "collector/pacing/control.h"

#include "base/fault.h"
#include "base/own_threads.h"
#include "heap/holes.h"
#include "heap/regions.h"
#include "threads/attachment.h"

void control_init(tn_heap *c, void *(*body)(void *)) {
    c->control.body = body;
    lock_init(&c->control.lock);
    condition_init(&c->control.wake);
    condition_init(&c->control.answered);
}

void control_fit_workers(tn_heap *c) {
    unsigned workers = c->settings.gc_threads;
    if (c->fits_workers_to_idle_cpus && !c->world.stopped)
        workers = (unsigned)greater(1, excess(workers, c->world.running));
    gang_want(&c->gang, workers);
}

void control_stop_world(tn_heap *c) {
    if (!c->world.stopped)
        world_stop(&c->world);
    control_fit_workers(c);
}

static bool is_small(const tn_heap *c, size_t size) {
    return size && size <= heap_small_limit(&c->heap);
}

bool control_has_room(tn_heap *c, space where, size_t size, bool last_resort) {
    heap *h = &c->heap;
    size_t room = regions_room(h, size);
    if (!is_small(c, size))
        return room;
    /* A cycle closes the regions being filled, so one or two are no room at all. */
    size_t enough = greater(3 * h->region_size, heap_capacity(h) / (last_resort ? 100 : 50));
    if (where == SPACE_EDEN && room < enough)
        room += gaps_fitting(h, size);
    return room >= enough || room + holes_fitting(h, where, size, enough - room) >= enough;
}

static bool has_room(tn_heap *c, const job *j) {
    if (j->kind == JOB_HOPELESS)
        regions_set_reserve(&c->heap, 0);
    return control_has_room(c, j->where, j->room, j->kind == JOB_HOPELESS);
}

void control_advance_jobs(tn_heap *c, job_kind completed) {
    pthread_mutex_lock(&c->control.lock);
    for (job *j = c->control.jobs; j; j = j->next) {
        if (!j->begun)
            continue;
        j->begun = false;
        if (j->room)
            j->kind = (job_kind)greater(j->kind, completed + 1U);
        j->succeeded = !j->room || has_room(c, j);
        j->decided = j->succeeded || j->kind == JOB_HOPELESS;
    }
    pthread_mutex_unlock(&c->control.lock);
}

bool control_answer_jobs(tn_heap *c) {
    bool starved = false;
    for (job **link = &c->control.jobs, *j; (j = *link);) {
        if (!j->decided && j->room)
            j->decided = j->succeeded = has_room(c, j);
        if (j->decided) {
            *link = j->next;
            j->done = true;
            pthread_cond_broadcast(&c->control.answered);
        } else {
            starved |= is_small(c, j->room);
            link = &j->next;
        }
    }
    store_relaxed(&c->control.has_jobs, c->control.jobs != NULL);
    return starved;
}

bool control_is_starved(tn_heap *c) {
    if (!load_relaxed(&c->control.has_jobs))
        return false;
    pthread_mutex_lock(&c->control.lock);
    bool starved = control_answer_jobs(c);
    pthread_mutex_unlock(&c->control.lock);
    return starved;
}

const job *control_begin_next_job(tn_heap *c) {
    job *chosen = c->control.jobs;
    for (job *j = chosen; j; j = j->next)
        if (j->room && (!chosen->room || j->kind > chosen->kind))
            chosen = j;
    for (job *j = c->control.jobs; j; j = j->next)
        j->begun = j == chosen || (chosen->kind != JOB_ERRAND && (j->room || j->kind == chosen->kind));
    return chosen;
}

/* Under the lock. Only in a forked child can the thread be missing. */
static bool wake_or_start(tn_heap *c) {
    if (!c->control.running)
        c->control.running = thread_spawn(&c->control.thread, "tenure", c->control.body, c);
    pthread_cond_signal(&c->control.wake);
    return c->control.running;
}

bool control_start(tn_heap *c) {
    pthread_mutex_lock(&c->control.lock);
    bool running = wake_or_start(c);
    pthread_mutex_unlock(&c->control.lock);
    return running;
}

void control_demand_cycle(tn_heap *c, bool old_too) {
    unsigned generations = REGION_YOUNG | (old_too ? REGION_OLD : 0);
    if (generations & ~atomic_fetch_or(&c->control.demanded, generations))
        control_start(c);
}

void control_stop(tn_heap *c) {
    pthread_mutex_lock(&c->control.lock);
    store_relaxed(&c->control.closing, true);
    pthread_cond_signal(&c->control.wake);
    bool running = c->control.running;
    pthread_mutex_unlock(&c->control.lock);
    if (running)
        pthread_join(c->control.thread, NULL);
}

void control_submit(tn_heap *c, job *j) {
    pthread_mutex_lock(&c->control.lock);
    j->done = load_relaxed(&c->control.closing) || !wake_or_start(c);
    if (!j->done) {
        job **link = &c->control.jobs;
        while (*link)
            link = &(*link)->next;
        *link = j;
        store_relaxed(&c->control.has_jobs, true);
    }
    pthread_mutex_unlock(&c->control.lock);
}

bool control_await(tn_heap *c, job *j) {
    pthread_mutex_lock(&c->control.lock);
    while (!j->done)
        condition_wait(&c->control.answered, &c->control.lock, NEVER);
    pthread_mutex_unlock(&c->control.lock);
    return j->succeeded;
}

bool control_request(tn_thread *t, job *j) {
    attachment_begin_wait();
    control_submit(t->collector, j);
    bool succeeded = control_await(t->collector, j);
    attachment_end_wait();
    return succeeded;
}

bool control_make_room(tn_thread *t, space where, size_t size) {
    tn_heap *c = t->collector;
    rare(RARE_STALL);
    uint64_t started = now_ns();
    bool made = control_request(t, &(job){.kind = JOB_YOUNG, .room = size, .where = where});
    collector_note_stall(c, now_ns() - started);
    if (!made) {
        rare(RARE_OUT_OF_MEMORY);
        log_out_of_memory(c->log, collector_time(c), size);
    }
    return made;
}
