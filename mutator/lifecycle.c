/* Creating a heap, and destroying one however far its creation got. */
#include "base/error.h"
#include "base/limits.h"
#include "base/options/parse.h"
#include "collector/driver.h"
#include "collector/observation/profiling.h"
#include "collector/pacing/control.h"
#include "collector/pacing/planner.h"
#include "collector/reclaimer.h"
#include "collector/tenuring/demography.h"
#include "collector/tenuring/sampling.h"
#include "collector/verification/slips.h"
#include "heap/commit.h"
#include "heap/tables.h"
#include "heap/walk.h"
#include "marking/satb.h"
#include "mutator/fork.h"
#include "threads/attachment.h"

#include <stdlib.h>

#define DEFAULT_MIN_HEAP (4 * MIB)
#define LEAST_DEFAULT_MAX_HEAP (8 * MIB)

enum { MOST_DEFAULT_WORKERS = 32 };

static machine_limits read_limits(void) {
#ifdef TENURE_FAULTS
    const char *mock_root = getenv("TENURE_SYSTEM_ROOT");
    if (mock_root)
        return machine_limits_read(mock_root);
#endif
    return machine_limits_read("");
}

/* A size that nobody asked for is halved until the address space allows it. */
static bool reserve_heap(tn_heap *c, tn_error *error) {
    options *settings = &c->settings;
    machine_limits limits = settings->max_heap && settings->gc_threads ? (machine_limits){0} : read_limits();
    c->fits_workers_to_idle_cpus = !settings->gc_threads;
    if (!settings->gc_threads)
        settings->gc_threads = (unsigned)lesser(limits.cpus, MOST_DEFAULT_WORKERS);
    size_t least =
        settings->max_heap ? settings->max_heap : greater(settings->min_heap, LEAST_DEFAULT_MAX_HEAP);
    size_t fair = lesser(limits.memory / 2, address_space_left() / 3);
    size_t size = settings->max_heap ? least : greater(least, align_down(fair, GRANULE));
    if (!settings->min_heap)
        settings->min_heap = lesser(DEFAULT_MIN_HEAP, least);
    while (!heap_init(&c->heap, &c->arena, size, settings, error)) {
        if (c->heap.base || size == least)
            return false;
        size = greater(least, align_down(size / 2, GRANULE));
    }
    settings->max_heap = size;
    return true;
}

static void log_late(void *context, pid_t tid, const char *name, uint64_t late_ns) {
    tn_heap *c = context;
    log_late_thread(c->log, collector_time(c), tid, name, late_ns);
}

static bool open_files(tn_heap *c, tn_error *error) {
    const options *settings = &c->settings;
    return (!settings->advice[0] || advice_read(&c->sampling.advice, &c->arena, settings->advice, error)) &&
           (!settings->log[0] ||
            (c->log = event_log_open(&c->arena, settings, c->heap.region_size, error))) &&
           profiling_open(c, error);
}

static bool assemble(tn_heap *c, tn_error *error) {
    c->created_at = now_ns();
    world_init(&c->world);
    c->world.on_late = log_late;
    c->world.late_context = c;
    roots_init(&c->roots, &c->arena);
    pins_init(&c->pins, &c->arena);
    fibers_init(&c->fibers, &c->heap, &c->pins);
    weak_roots_init(&c->weak_roots, &c->heap);
    control_init(c, driver_run);
    pager_init(&c->pager, &c->heap);
    reclaimer_init(c);
    demography_init(c);
    bool reserved = reserve_heap(c, error);
    marking_init(&c->marking, &c->heap, &c->arena);
    if (!reserved)
        return false;
    meta_fit_malloc_to_address_space();
    if (!gang_init(&c->gang, &c->arena, c->settings.gc_threads) || !evacuation_init(&c->evacuation, &c->heap))
        return fail(error, TN_ERROR_RESOURCE, "no memory for the collector's tables");
    if (!open_files(c, error))
        return false;
    commit_minimum(&c->heap);
    planner_init(c);
    if (!control_start(c))
        return fail(error, TN_ERROR_RESOURCE, "cannot start the collector's thread");
    if (fork_enrol(c))
        return true;
    control_stop(c);
    return fail(error, TN_ERROR_RESOURCE, "no memory for the collector's tables");
}

static bool call_back(void *context, weak_root *w) {
    bool is_callback = w->kind == WEAK_ROOT_RECLAIM;
    if (is_callback)
        reclaimer_add(context, w);
    return is_callback;
}

/* The heap takes every object with it. */
static void run_last_callbacks(tn_heap *c) {
    weak_roots_visit(&c->weak_roots, REGION_OLD, call_back, c);
    reclaimer_finish(c);
}

static bool drop_sample(void *context, weak_root *w) {
    weak_root_free(context, w);
    return true;
}

/* The collector's thread has ended, or never began. */
static void dismantle(tn_heap *c) {
    pager_finish(&c->pager);
    gang_destroy(&c->gang);
    profiling_close(c);
    weak_roots_visit(&c->weak_roots, REGION_OLD, drop_sample, &c->weak_roots);
    event_log_close(c->log, collector_time(c));
    advice_free(&c->sampling.advice, &c->arena);
    evacuation_destroy(&c->evacuation);
    marking_destroy(&c->marking);
    fibers_destroy(&c->fibers);
    pins_destroy(&c->pins);
    roots_destroy(&c->roots);
    heap_destroy(&c->heap);
    meta_close(&c->arena);
    memory_release_owner(c, sizeof *c);
}

static tn_heap *create(const char *text, tn_error *error) {
    options settings;
    if (!options_parse(&settings, text, secure_getenv("TENURE_OPTIONS"), error))
        return NULL;
    tn_heap *c = memory_reserve_owner(sizeof *c); /* it holds the arena, so it cannot come from there */
    if (!c || !meta_open(&c->arena)) {
        memory_release_owner(c, sizeof *c);
        fail(error, TN_ERROR_RESOURCE, "no memory for a heap");
        return NULL;
    }
    c->settings = settings;
    c->arena.labels = settings.verify;
    if (assemble(c, error))
        return c;
    dismantle(c);
    return NULL;
}

tn_heap *tn_heap_create(const char *text, tn_error *error) {
    int cancellation = cancellation_suspend();
    tn_heap *c = create(text, error);
    cancellation_restore(cancellation);
    return c;
}

void collector_farewell(void *context, tn_thread *t) {
    tn_heap *c = context;
    scope_counts *departed = &c->world.departed_scopes, *own = &t->scopes.counts;
    add_relaxed(&departed->clean, load_relaxed(&own->clean));
    add_relaxed(&departed->dirty, load_relaxed(&own->dirty) + t->scopes.depth);
    add_relaxed(&departed->reclaimed, load_relaxed(&own->reclaimed));
    add_relaxed(&departed->wasted, load_relaxed(&own->wasted));
    fiber_end(t);
    thread_retire_buffers(NULL, t);
    satb_flush(&c->marking, t);
    evacuation_absorb(&c->evacuation, &t->copier);
}

void tn_heap_destroy(tn_heap *c) {
    if (!c || c->world.stranded) /* a forked child may be running the host's exit handlers */
        return;
    int cancellation = cancellation_suspend();
    tn_thread *self = attachment_to(&c->world);
    if (self) {
        thread_check(self, "tn_heap_destroy");
        attachment_close(self, collector_farewell, c);
    }
    attachment_begin_wait();
    run_last_callbacks(c); /* first, since one may attach, and need a cycle */
    pthread_mutex_lock(&c->world.lock);
    FOR_EACH_THREAD (t, &c->world)
        misuse("tn_heap_destroy", "thread %d is still attached", t->tid);
    pthread_mutex_unlock(&c->world.lock);
    fork_withdraw(c);
    control_stop(c);
    attachment_end_wait();
    run_last_callbacks(c); /* any that a callback registered just before that was refused */
    sampling_check_advice(c, true);
    FOR_EACH_REGION (r, &c->heap)
        if (c->settings.verify && region_flags(&c->heap, r))
            region_visit_objects(&c->heap, r, slips_check_object, shadow_of(c));
    dismantle(c);
    cancellation_restore(cancellation);
}
