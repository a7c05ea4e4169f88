/* An allocation that finds no room climbs a ladder: a young cycle, a global one, a full compaction, NULL.
 * Only a cycle that began after it arrived counts as a rung. If a small object finds no room, neither will
 * anyone's, so each rung stops the world; a large one waits alone until the compaction. */
#include "collector/pacing/control.h"

#include "base/fault.h"
#include "heap/free_space.h"
#include "heap/regions.h"
#include "threads/attachment.h"

static void init_locks(control *control) {
    lock_init(&control->lock);
    condition_init(&control->wake);
    condition_init(&control->answered);
}

void control_init(control *control, const options *settings, heap *heap, world *world, gang *gang,
                  const journal *journal, stalls *stalls, bool fits_workers_to_idle_cpus) {
    *control = (struct control){.settings = settings,
                                .heap = heap,
                                .world = world,
                                .gang = gang,
                                .journal = journal,
                                .stalls = stalls,
                                .fits_workers_to_idle_cpus = fits_workers_to_idle_cpus};
    init_locks(control);
}

void control_restart_after_fork(control *control) {
    init_locks(control);
    control->running = false;
    control->jobs = NULL;
    control_forget_wanted_cycle(control);
}

void control_fit_workers(control *control) {
    unsigned workers = control->settings->gc_threads;
    if (control->fits_workers_to_idle_cpus && !control->world->stopped)
        workers = (unsigned)greater(1, excess(workers, control->world->running));
    gang_want(control->gang, workers);
}

void control_stop_world(control *control) {
    if (!control->world->stopped)
        world_stop(control->world);
    control_fit_workers(control);
}

static bool is_small(const control *control, size_t size) {
    return size && size <= heap_small_limit(control->heap);
}

bool control_has_room(control *control, size_t size, bool last_resort) {
    heap *h = control->heap;
    size_t room = regions_room(h, size);
    if (!is_small(control, size))
        return room;
    size_t enough = last_resort ? greater(size, heap_capacity(h) / 100)
                                : greater(3 * h->region_size, heap_capacity(h) / 50);
    room = align_down(room, h->region_size);
    return room >= enough || room + free_space_fitting(h, size, enough - room) >= enough;
}

static bool has_room(control *control, const job *j) {
    if (j->kind == JOB_HOPELESS)
        regions_set_reserve(control->heap, 0);
    return control_has_room(control, j->room, j->kind == JOB_HOPELESS);
}

void control_advance_jobs(control *control, job_kind completed) {
    pthread_mutex_lock(&control->lock);
    for (job *j = control->jobs; j; j = j->next) {
        if (!j->begun)
            continue;
        j->begun = false;
        if (j->room)
            j->kind = (job_kind)greater(j->kind, completed + 1U);
        j->succeeded = !j->room || has_room(control, j);
        j->decided = j->succeeded || j->kind == JOB_HOPELESS;
    }
    pthread_mutex_unlock(&control->lock);
}

bool control_answer_jobs(control *control) {
    bool starved = false;
    for (job **link = &control->jobs, *j; (j = *link);) {
        if (!j->decided && j->room)
            j->decided = j->succeeded = has_room(control, j);
        if (j->decided) {
            *link = j->next;
            j->done = true;
            pthread_cond_broadcast(&control->answered);
        } else {
            starved |= is_small(control, j->room);
            link = &j->next;
        }
    }
    store_relaxed(&control->has_jobs, control->jobs != NULL);
    return starved;
}

bool control_is_starved(control *control) {
    if (!load_relaxed(&control->has_jobs))
        return false;
    pthread_mutex_lock(&control->lock);
    bool starved = control_answer_jobs(control);
    pthread_mutex_unlock(&control->lock);
    return starved;
}

const job *control_begin_next_job(control *control) {
    job *chosen = control->jobs;
    for (job *j = chosen; j; j = j->next)
        if (j->room && (!chosen->room || j->kind > chosen->kind))
            chosen = j;
    for (job *j = control->jobs; j; j = j->next)
        j->begun = j == chosen || (chosen->kind != JOB_ERRAND && (j->room || j->kind == chosen->kind));
    return chosen;
}

/* Under the lock. Only in a forked child can the thread be missing. */
static bool wake_or_start(control *control) {
    if (!control->running)
        control->running =
            launcher_spawn(control->launcher, &control->thread, "tenure", control->body, control->argument);
    pthread_cond_signal(&control->wake);
    return control->running;
}

bool control_wake(control *control) {
    pthread_mutex_lock(&control->lock);
    bool running = wake_or_start(control);
    pthread_mutex_unlock(&control->lock);
    return running;
}

bool control_start(control *control, launcher *launcher, void *(*body)(void *), void *argument) {
    control->launcher = launcher;
    control->body = body;
    control->argument = argument;
    return control_wake(control);
}

void control_demand_cycle(control *control, bool old_too) {
    unsigned generations = REGION_YOUNG | (old_too ? REGION_OLD : 0);
    if (generations & ~atomic_fetch_or(&control->demanded, generations))
        control_wake(control);
}

void control_stop(control *control) {
    pthread_mutex_lock(&control->lock);
    store_relaxed(&control->closing, true);
    pthread_cond_signal(&control->wake);
    bool running = control->running;
    pthread_mutex_unlock(&control->lock);
    if (running)
        pthread_join(control->thread, NULL);
}

void control_submit(control *control, job *j) {
    pthread_mutex_lock(&control->lock);
    j->done = load_relaxed(&control->closing) || !wake_or_start(control);
    if (!j->done) {
        job **link = &control->jobs;
        while (*link)
            link = &(*link)->next;
        *link = j;
        store_relaxed(&control->has_jobs, true);
    }
    pthread_mutex_unlock(&control->lock);
}

bool control_await(control *control, job *j) {
    pthread_mutex_lock(&control->lock);
    while (!j->done)
        condition_wait(&control->answered, &control->lock, NEVER);
    pthread_mutex_unlock(&control->lock);
    return j->succeeded;
}

bool control_withdraw(control *control, job *j) {
    job **link = &control->jobs;
    while (*link && *link != j)
        link = &(*link)->next;
    if (*link && (j->begun || j->decided))
        return false;
    if (*link)
        *link = j->next;
    return true;
}

bool control_request(control *control, job *j) {
    attachment_begin_wait();
    control_submit(control, j);
    bool succeeded = control_await(control, j);
    attachment_end_wait();
    return succeeded;
}

bool control_make_room(control *control, size_t size) {
    rare(RARE_STALL);
    uint64_t started = now_ns();
    bool made = control_request(control, &(job){.kind = JOB_YOUNG, .room = size});
    stalls_add(control->stalls, now_ns() - started);
    if (!made) {
        rare(RARE_OUT_OF_MEMORY);
        log_out_of_memory(control->journal->log, journal_time(control->journal), size);
    }
    return made;
}
