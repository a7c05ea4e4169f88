/* An allocation that finds no room climbs a ladder: a young cycle, a global one, a full compaction, NULL.
 * Only a cycle that began after it arrived counts as a rung. If a small object finds no room, neither will
 * anyone's, so each rung stops the world; a large one waits alone until the compaction. That is the
 * last resort before NULL, and one that made no room is not repeated until something has changed. */
#include "collector/pacing/control.h"

#include "base/fault.h"
#include "heap/free_space.h"
#include "heap/regions.h"
#include "threads/attachment.h"
#include "threads/pins.h"

static void init_locks(control *control) {
    lock_init(&control->lock);
    condition_init(&control->wake);
    condition_init(&control->answered);
}

void control_init(control *control, const options *settings, heap *heap, world *world, gang *gang,
                  const journal *journal, stalls *stalls) {
    *control = (struct control){.settings = settings,
                                .heap = heap,
                                .world = world,
                                .gang = gang,
                                .journal = journal,
                                .stalls = stalls};
    init_locks(control);
}

void control_restart_after_fork(control *control) {
    init_locks(control);
    control->running = false;
    control->jobs = NULL;
    control_forget_wanted_cycle(control);
}

void control_set_processors(control *control, unsigned processors, bool fits_workers_to_idle_cpus) {
    store_relaxed(&control->processors, processors);
    control->fits_workers_to_idle_cpus = fits_workers_to_idle_cpus;
}

pacing_limits control_worker_limits(const control *control) {
    return (pacing_limits){.processors = control->processors,
                           .most_workers = control->settings->gc_threads,
                           .uses_all_workers = !control->fits_workers_to_idle_cpus};
}

void control_fit_workers(control *control) {
    pacing_limits limits = control_worker_limits(control);
    gang_want(control->gang,
              pacing_workers(&limits, control->world->stopped ? 0 : load_relaxed(&control->world->running)));
}

void control_stop_world(control *control) {
    if (!control->world->stopped)
        world_stop(control->world);
    control_fit_workers(control);
}

static bool is_small(const control *control, size_t size) {
    return size && size <= heap_small_limit(control->heap);
}

static size_t least_room(const heap *h) {
    return heap_capacity(h) / 100;
}

bool control_has_room(control *control, size_t size, bool last_resort) {
    heap *h = control->heap;
    size_t room = regions_room(h, size);
    if (!is_small(control, size))
        return room;
    size_t enough = greater(last_resort ? size : 3 * h->region_size, least_room(h));
    room = align_down(room, h->region_size);
    return room >= enough || room + free_space_fitting(h, size, enough - room) >= enough;
}

static bool has_room(control *control, const job *j) {
    bool last_resort = j->kind >= JOB_FULL;
    if (last_resort)
        regions_set_reserve(control->heap, 0);
    return control_has_room(control, j->room, last_resort);
}

static size_t pinned_regions(const heap *h) {
    size_t count = 0;
    FOR_EACH_REGION (r, h)
        count += region_flags(h, r) && region_has_pins(r);
    return count;
}

static bool compaction_is_futile(const control *control) {
    return control->futile.live && pinned_regions(control->heap) >= control->futile.pinned_regions;
}

void control_advance_jobs(control *control, job_kind completed, size_t live) {
    if (live + least_room(control->heap) / 2 < control->futile.live)
        control_forget_futility(control);
    pthread_mutex_lock(&control->lock);
    for (job *j = control->jobs; j; j = j->next) {
        if (!j->begun)
            continue;
        j->begun = false;
        if (j->room)
            j->kind = (job_kind)greater(j->kind, completed + 1U);
        j->succeeded = !j->room || has_room(control, j);
        bool is_small_one = is_small(control, j->room);
        if (is_small_one && j->kind == JOB_HOPELESS) {
            control->futile.live = j->succeeded ? 0 : live;
            control->futile.pinned_regions = pinned_regions(control->heap);
        }
        j->decided = j->succeeded || j->kind == JOB_HOPELESS ||
                     (is_small_one && j->kind == JOB_FULL && compaction_is_futile(control));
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

void control_stop(control *control) {
    pthread_mutex_lock(&control->lock);
    store_relaxed(&control->closing, true);
    pthread_cond_signal(&control->wake);
    bool running = control->running;
    pthread_mutex_unlock(&control->lock);
    if (running)
        pthread_join(control->thread, NULL);
}

void control_announce_change(control *control) {
    pthread_mutex_lock(&control->lock);
    control->has_news = true;
    pthread_cond_signal(&control->wake);
    pthread_mutex_unlock(&control->lock);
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
        add_relaxed(&control->refusals, 1);
        log_out_of_memory(control->journal->log, journal_time(control->journal), size);
    }
    return made;
}
