/* Creating a heap, and destroying one however far its creation got. */
#include "base/error.h"
#include "base/limits.h"
#include "base/options/defaults.h"
#include "base/options/parse.h"
#include "collector/collector.h"
#include "collector/driver.h"
#include "collector/steering.h"
#include "heap/commit.h"
#include "heap/tables.h"
#include "heap/walk.h"
#include "mutator/fork.h"
#include "threads/attachment.h"

#include <stdlib.h>

enum { MOST_DEFAULT_GROWTH = 8 }; /* of max_heap, as a container's limit is raised */

/* Resolves the defaults. A size that nobody asked for is halved until the address space allows it. */
static bool reserve_heap(tn_heap *collector, tn_error *error) {
    steering_state *s = &collector->steering;
    options *settings = &collector->settings;
    bool may_grow = !s->given.max_heap && !address_space_is_limited();
    for (uint64_t most = address_space_left() / 3;; most = settings->max_heap / 2, may_grow = false) {
        *settings = options_resolve(&s->given, &s->limits, most);
        size_t reach =
            may_grow ? lesser(MOST_DEFAULT_GROWTH * settings->max_heap, s->limits.installed / 2) : 0;
        if (heap_init(&collector->heap, &collector->arena, settings, reach, error))
            break;
        if (collector->heap.base || settings->max_heap == options_least_max_heap(&s->given))
            return false;
    }
    s->most_default = greater(settings->max_heap, collector->heap.span / 2);
    s->accepted = *settings;
    control_set_processors(&collector->control, s->limits.cpus, !s->given.gc_threads);
    return true;
}

static void log_late(void *context, pid_t tid, const char *name, uint64_t late_ns) {
    tn_heap *collector = context;
    log_late_thread(collector->journal.log, journal_time(&collector->journal), tid, name, late_ns);
}

/* A heap that is full has passed its goal, though that may be the same size. */
static bool is_past_goal(void *context) {
    const heap *h = &((tn_heap *)context)->heap;
    return heap_footprint(h) > load_relaxed(&h->commit_goal) ||
           heap_free(h) < heap_reserve(h) + h->region_size;
}

static bool is_awaited(void *context) {
    return control_has_jobs(&((tn_heap *)context)->control);
}

/* Both outputs are checked before either is emptied. */
static bool open_files(tn_heap *collector, tn_error *error) {
    const options *settings = &collector->settings;
    return advising_read(&collector->lifetimes.advising, settings->advice, error) &&
           steering_check_output(settings, settings->profile, "profile", error) &&
           steering_open_log(collector, settings, 0, error) &&
           profiling_open(&collector->profiler, &collector->sampler, settings->profile, error);
}

/* Hands each of the collector's modules its collaborators, the lowest first. None of them is used yet. */
static void connect_modules(tn_heap *collector) {
    const options *settings = &collector->settings;
    heap *h = &collector->heap;
    world *w = &collector->world;
    shadow *s = shadow_of(collector);
    collector->plain_pointers = (plain_pointers){.shadow = s, .world = w, .warnings = &collector->warnings};
    collector->slips = (slips){.settings = settings, .shadow = s, .warnings = &collector->warnings};
    collector->burial =
        (burial){.settings = settings, .shadow = s, .plain_pointers = &collector->plain_pointers};
    collector->verifier = (verifier){.settings = settings,
                                     .heap = h,
                                     .world = w,
                                     .roots = &collector->roots,
                                     .fibers = &collector->fibers,
                                     .shadow = s};

    recorder_init(&collector->recorder, collector, h, w, &collector->gang, &collector->journal,
                  &collector->stalls);

    control_init(&collector->control, settings, h, w, &collector->gang, &collector->journal,
                 &collector->stalls);
    pacer_init(&collector->pacer, h, w, &collector->weak_roots, &collector->gang, &collector->control,
               &collector->stalls);
    collector->external = (external){.stalls = &collector->stalls};
    collector->planner = (planner){.settings = settings,
                                   .heap = h,
                                   .world = w,
                                   .roots = &collector->roots,
                                   .marking = &collector->marking,
                                   .evacuation = &collector->evacuation,
                                   .weak_roots = &collector->weak_roots,
                                   .control = &collector->control,
                                   .pacer = &collector->pacer,
                                   .external = &collector->external};
    planner_init(&collector->planner, &collector->stalls);
    pressure_init(&collector->pressure, settings, &collector->planner.estimates, &collector->launcher);

    sampler_init(&collector->sampler, h, &collector->arena, &collector->weak_roots);
    lifetimes_init(&collector->lifetimes, settings, h, &collector->journal, &collector->sampler,
                   &collector->profiler, &collector->planner);
    reclaimer_init(&collector->reclaimer, &collector->weak_roots, &collector->external, &collector->launcher);
}

static bool assemble(tn_heap *collector, tn_error *error) {
    collector->journal.created_at = now_ns();
    steering_init(&collector->steering, &collector->settings);
    world_init(&collector->world, &collector->settings,
               (lateness){log_late, is_past_goal, is_awaited, collector});
    roots_init(&collector->roots, &collector->arena);
    handles_init(&collector->handles, &collector->roots);
    collector->aging = (aging){.heap = &collector->heap, .settings = &collector->settings};
    pins_init(&collector->pins, &collector->arena);
    fibers_init(&collector->fibers, &collector->heap, &collector->pins);
    weak_roots_init(&collector->weak_roots, &collector->heap);
    launcher_init(&collector->launcher);
    pager_init(&collector->pager, &collector->heap, &collector->launcher);
    connect_modules(collector);
    bool reserved = reserve_heap(collector, error);
    marking_init(&collector->marking, &collector->heap, &collector->pins, &collector->arena);
    if (!reserved)
        return false;
    meta_fit_malloc_to_address_space();
    if (!gang_init(&collector->gang, &collector->arena, collector->settings.gc_threads) ||
        !evacuation_init(&collector->evacuation, &collector->heap))
        return fail(error, TN_ERROR_RESOURCE, "no memory for the collector's tables");
    if (!open_files(collector, error))
        return false;
    commit_minimum(&collector->heap);
    planner_start(&collector->planner);
    lifetimes_revise(&collector->lifetimes);
    if (!control_start(&collector->control, &collector->launcher, driver_run, collector))
        return fail(error, TN_ERROR_RESOURCE, "cannot start the collector's thread");
    if (fork_enrol(collector))
        return true;
    control_stop(&collector->control);
    return fail(error, TN_ERROR_RESOURCE, "no memory for the collector's tables");
}

static bool call_back(void *context, weak_root *w) {
    bool is_callback = w->kind == WEAK_ROOT_RECLAIM;
    if (is_callback)
        reclaimer_add(context, w);
    return is_callback;
}

/* The heap takes every object with it. */
static void run_last_callbacks(tn_heap *collector) {
    weak_roots_visit(&collector->weak_roots, REGION_OLD, call_back, &collector->reclaimer);
    reclaimer_finish(&collector->reclaimer);
}

/* The collector's thread has ended, or never began. */
static void dismantle(tn_heap *collector) {
    pager_finish(&collector->pager);
    launcher_finish(&collector->launcher);
    gang_destroy(&collector->gang);
    profiling_close(&collector->profiler);
    event_log_close(collector->journal.log, journal_time(&collector->journal));
    lifetimes_destroy(&collector->lifetimes);
    sampler_destroy(&collector->sampler);
    evacuation_destroy(&collector->evacuation);
    marking_destroy(&collector->marking);
    fibers_destroy(&collector->fibers);
    pins_destroy(&collector->pins);
    handles_destroy(&collector->handles);
    roots_destroy(&collector->roots);
    heap_destroy(&collector->heap);
    meta_close(&collector->arena);
    memory_release_owner(collector, sizeof *collector);
}

static tn_heap *create(const char *text, tn_error *error) {
    options settings;
    if (!options_parse(&settings, text, secure_getenv("TENURE_OPTIONS"), error))
        return NULL;
    /* It holds the arena, so it cannot come from there. */
    tn_heap *collector = memory_reserve_owner(sizeof *collector);
    if (!collector || !meta_open(&collector->arena)) {
        memory_release_owner(collector, sizeof *collector);
        fail(error, TN_ERROR_RESOURCE, "no memory for a heap");
        return NULL;
    }
    collector->settings = settings;
    collector->arena.labels = settings.verify;
    if (assemble(collector, error))
        return collector;
    dismantle(collector);
    return NULL;
}

tn_heap *tn_heap_create(const char *text, tn_error *error) {
    CALLER_WITHOUT_PREEMPTION();
    int cancellation = cancellation_suspend();
    tn_heap *collector = create(text, error);
    cancellation_restore(cancellation);
    return collector;
}

void tn_heap_destroy(tn_heap *collector) {
    if (!collector || collector->world.stranded) /* a forked child may be running the host's exit handlers */
        return;
    CALLER_WITHOUT_PREEMPTION();
    int cancellation = cancellation_suspend();
    tn_thread *self = attachment_to(&collector->world);
    if (self) {
        thread_check(self, "tn_heap_destroy");
        attachment_close(self, collector_farewell, collector);
    }
    attachment_begin_wait();
    pressure_finish(&collector->pressure);
    run_last_callbacks(collector); /* first, since one may attach, and need a cycle */
    pid_t attached = attachment_any_in_use(&collector->world);
    if (attached)
        misuse("tn_heap_destroy", "thread %d is still attached", attached);
    fork_withdraw(collector);
    control_stop(&collector->control);
    attachment_end_wait();
    run_last_callbacks(collector); /* any that a callback registered just before that was refused */
    attachment_expel_idle(&collector->world, collector_farewell, collector);
    advising_warn(&collector->lifetimes.advising);
    FOR_EACH_REGION (r, &collector->heap)
        if (collector->settings.verify && region_flags(&collector->heap, r))
            region_visit_objects(&collector->heap, r, slips_check_object, shadow_of(collector));
    dismantle(collector);
    cancellation_restore(cancellation);
}
