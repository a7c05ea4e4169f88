/* The public calls with which an operator sees and steers a running heap. */
#include "base/error.h"
#include "collector/collector.h"
#include "collector/observation/heap_profile.h"
#include "collector/steering.h"
#include "heap/commit.h"
#include "heap/free_space.h"
#include "threads/attachment.h"

/* A cycle can copy only as much as there is room for, and what threads allocate meanwhile outlives it. */
enum { MOST_CYCLES_TO_SHRINK = 3 };

static bool collect_all(tn_heap *collector) {
    return control_request(&collector->control, &(job){.kind = JOB_GLOBAL});
}

static void do_nothing(tn_heap *collector, void *context) {
    (void)collector, (void)context;
}

/* The collector's thread adopts the options before it takes up an errand. */
static void await_sizes(tn_heap *collector) {
    heap *h = &collector->heap;
    control_request(&collector->control, &(job){.kind = JOB_ERRAND, .run = do_nothing});
    for (unsigned cycles = 0;
         cycles < MOST_CYCLES_TO_SHRINK && heap_capacity(h) > collector->settings.max_heap; cycles++)
        collect_all(collector);
    commit_up_to_minimum(h);
}

static bool set_options(tn_heap *collector, const char *text, tn_error *error) {
    change_result result = steering_change(collector, text, /*just_marked=*/false, error);
    if (result == CHANGE_NEEDS_MARKING) {
        collect_all(collector);
        result = steering_change(collector, text, /*just_marked=*/true, error);
    }
    if (result == CHANGE_REFUSED)
        return false;
    control_announce_change(&collector->control);
    if (result == CHANGE_RESIZES)
        await_sizes(collector);
    return true;
}

bool tn_heap_set(tn_heap *collector, const char *text, tn_error *error) {
    if (collector->world.stranded)
        attachment_refuse_stranded("tn_heap_set");
    int cancellation = cancellation_suspend();
    attachment_begin_wait();
    bool changed = set_options(collector, text, error);
    attachment_end_wait();
    cancellation_restore(cancellation);
    return changed;
}

void tn_on_pressure(tn_heap *collector, void (*fn)(void *data, uint64_t live, uint64_t limit), void *data) {
    if (collector->world.stranded) /* no callback will ever run */
        return;
    attachment_begin_wait();
    pressure_set_callback(&collector->pressure, fn, data);
    control_announce_change(&collector->control);
    attachment_end_wait();
}

static void find_candidates(tn_heap *collector, void *some_are_left) {
    *(bool *)some_are_left = old_candidates_live(&collector->evacuation) > 0;
}

static void give_back(tn_heap *collector, void *committed) {
    free_space_release_all(&collector->heap);
    commit_release_all(&collector->heap);
    meta_purge(&collector->arena);
    *(size_t *)committed = load_relaxed(&collector->heap.committed);
}

size_t tn_trim(tn_thread *t) {
    thread_check(t, "tn_trim");
    tn_heap *collector = t->collector;
    size_t before = load_relaxed(&collector->heap.committed), after = before;
    bool is_sparse = true;
    for (unsigned cycles = 0; is_sparse && cycles < MOST_CYCLES_TO_SHRINK && collect_all(collector); cycles++)
        control_request(&collector->control,
                        &(job){.kind = JOB_ERRAND, .run = find_candidates, .context = &is_sparse});
    control_request(&collector->control, &(job){.kind = JOB_ERRAND, .run = give_back, .context = &after});
    return excess(before, after);
}

bool tn_heap_profile(tn_heap *collector, const char *path, tn_error *error) {
    if (collector->world.stranded)
        attachment_refuse_stranded("tn_heap_profile");
    if (!path)
        return fail(error, TN_ERROR_FILE, "the heap profile's path is NULL");
    int cancellation = cancellation_suspend();
    attachment_begin_wait();
    bool written = steering_check_output(&collector->settings, path, "heap profile", error) &&
                   heap_profile_write(&collector->sampler, &collector->arena,
                                      collector->settings.sample_interval, path, error);
    attachment_end_wait();
    cancellation_restore(cancellation);
    return written;
}
