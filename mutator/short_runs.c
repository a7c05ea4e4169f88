#include "mutator/short_runs.h"

#include "collector/collector.h"
#include "heap/walk.h"
#include "threads/attachment.h"

#define PATIENCE (2000 * MILLISECOND) /* then some thread is not polling, and may be waiting for this one */
#define NAP (300 * MICROSECOND)       /* a fraction of a checked cycle */

enum { FIRST_WAITS = 16, WAITS_PER_DOUBLING = 4, LAST_WAIT = 1 << 16 };

/* It may have been destroyed since, but not if this thread is still attached to it. */
static _Thread_local tn_heap *latest_heap;

void short_runs_await_cycle(tn_heap *collector, uint64_t count) {
    latest_heap = collector;
    bool is_due = count <= FIRST_WAITS || count >> __builtin_ctzll(count) < 2 * WAITS_PER_DOUBLING;
    if (!is_due || count > LAST_WAIT || load_relaxed(&collector->short_runs_gave_up))
        return;
    uint64_t deadline = now_ns() + PATIENCE;
    /* The first may have begun already. */
    uint64_t wanted = load_relaxed(&collector->recorder.young_cycles) + 2;
    attachment_begin_wait();
    while (load_relaxed(&collector->recorder.young_cycles) < wanted &&
           !load_relaxed(&collector->short_runs_gave_up)) {
        thread_sleep(NAP);
        if (now_ns() > deadline)
            store_relaxed(&collector->short_runs_gave_up, true);
    }
    attachment_end_wait();
}

/* Not the roots: those among main's locals are gone. */
static void check_objects(tn_heap *collector, void *context) {
    (void)context;
    world_stop(&collector->world);
    world_retire_buffers(&collector->world, collector->world.barriers);
    FOR_EACH_REGION (r, &collector->heap)
        if (region_flags(&collector->heap, r))
            region_visit_objects(&collector->heap, r, slips_check_object, shadow_of(collector));
    world_resume(&collector->world, /*counted=*/false);
}

/* Not beside other threads, which may never stop. */
__attribute__((destructor)) static void check_at_exit(void) {
    const attachment *a = latest_heap ? attachment_search(&latest_heap->world) : NULL;
    tn_thread *t = a && !load_relaxed(&a->idle) ? a->thread : NULL;
    if (!t)
        return;
    pthread_mutex_lock(&t->world->lock);
    bool alone = world_has_only(t->world, t);
    pthread_mutex_unlock(&t->world->lock);
    if (alone)
        control_request(&t->collector->control, &(job){.kind = JOB_ERRAND, .run = check_objects});
}
