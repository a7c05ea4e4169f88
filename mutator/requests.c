/* The public calls that wait for the collector's thread to do something. */
#include "base/error.h"
#include "collector/collector.h"
#include "collector/observation/snapshot.h"
#include "collector/observation/type_usage.h"
#include "threads/attachment.h"

static void collect(tn_thread *t, tn_collection kind) {
    thread_check(t, "tn_collect");
    if (kind != TN_YOUNG && kind != TN_OLD && kind != TN_FULL)
        misuse("tn_collect", "%d is not TN_YOUNG, TN_OLD or TN_FULL", (int)kind);
    control_request(&t->collector->control, &(job){.kind = kind == TN_YOUNG ? JOB_YOUNG
                                                           : kind == TN_OLD ? JOB_GLOBAL
                                                                            : JOB_FULL});
}

void tn_collect(tn_thread *t, tn_collection kind) {
    STACK_CALL_CLEARED(collect, t, kind);
}

typedef struct verdict {
    tn_error *error;
    bool sound;
} verdict;

static void verify(tn_heap *collector, void *context) {
    verdict *v = context;
    v->sound = verify_heap(&collector->verifier, v->error);
}

bool tn_verify(tn_thread *t, tn_error *error) {
    thread_check(t, "tn_verify");
    verdict v = {.error = error};
    if (!control_request(&t->collector->control, &(job){.kind = JOB_ERRAND, .run = verify, .context = &v}))
        return fail(error, TN_ERROR_RESOURCE, "cannot start the collector's thread");
    return v.sound;
}

static void count_types(tn_heap *collector, void *query) {
    type_usage_count(&collector->heap, &collector->arena, query);
}

size_t tn_histogram(tn_thread *t, tn_type_usage *rows, size_t capacity) {
    thread_check(t, "tn_histogram");
    usage_query query = {.rows = rows, .capacity = capacity};
    tn_collect(t, TN_OLD);
    control_request(&t->collector->control,
                    &(job){.kind = JOB_ERRAND, .run = count_types, .context = &query});
    return query.types;
}

typedef struct snapshot_order {
    const char *path;
    snapshot *taken;
} snapshot_order;

static void write_snapshot(tn_heap *collector, void *context) {
    snapshot_order *order = context;
    graph_source source = {.heap = &collector->heap,
                           .world = &collector->world,
                           .roots = &collector->roots,
                           .fibers = &collector->fibers,
                           .marking = &collector->marking,
                           .arena = &collector->arena};
    order->taken = snapshot_take(&source, order->path);
}

bool tn_snapshot(tn_thread *t, const char *path, tn_error *error) {
    thread_check(t, "tn_snapshot");
    if (!path)
        return fail(error, TN_ERROR_FILE, "the snapshot's path is NULL");
    snapshot_order order = {.path = path};
    if (!control_request(&t->collector->control,
                         &(job){.kind = JOB_ERRAND, .run = write_snapshot, .context = &order}))
        return fail(error, TN_ERROR_RESOURCE, "cannot start the collector's thread");
    if (!order.taken)
        return fail(error, TN_ERROR_RESOURCE, "no memory for a snapshot");
    attachment_begin_wait();
    bool written = snapshot_commit(order.taken, error);
    attachment_end_wait();
    return written;
}
