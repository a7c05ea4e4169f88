/* tn_map and tn_queue, from C, in a heap with the default options. */
#include "contender.h"

#include <tenure/collections.h>

typedef tn_thread *context;

static tn_heap *heap;
static const tn_type *payload_type;
static TN_REF(tn_map) map;
static TN_REF(tn_queue) queue;

static inline payload *box(context t, payload value) {
    payload *boxed = tn_new(t, payload_type);
    if (!boxed)
        check(false, "out of memory");
    *boxed = value;
    return boxed;
}

static inline bool unbox(const payload *boxed, payload *read) {
    if (boxed)
        *read = *boxed;
    return boxed;
}

static inline bool map_get(context t, key k, payload *read) {
    return unbox(tn_map_get(t, tn_load(t, &map), &k, sizeof k), read);
}

static inline void map_put(context t, key k, payload value) {
    if (!tn_map_put(t, tn_load(t, &map), &k, sizeof k, box(t, value)))
        check(false, "out of memory");
}

static inline void map_remove(context t, key k) {
    tn_map_remove(t, tn_load(t, &map), &k, sizeof k);
}

static inline void queue_push(context t, payload value) {
    if (!tn_queue_push(t, tn_load(t, &queue), box(t, value)))
        check(false, "out of memory");
}

static inline bool queue_pop(context t, payload *read) {
    return unbox(tn_queue_pop(t, tn_load(t, &queue)), read);
}

static inline void rest(context t) {
    (void)t;
}

#include "job.h"

void contender_open(void) {
    tn_error error;
    check((heap = tn_heap_create(NULL, &error)), error.message);
    check((payload_type = tn_type_define(heap, TN_LAYOUT(payload), &error)), error.message);
    tn_thread *t = tn_attach(heap);
    check(t && tn_root_add(t, &map, 1) && tn_root_add(t, &queue, 1), "out of memory");
    tn_store(t, &map, tn_map_new(t));
    tn_store(t, &queue, tn_queue_new(t));
    tn_detach(t);
}

void contender_run(job *j) {
    tn_thread *t = tn_attach(heap);
    check(t, "out of memory");
    run_job(t, j);
    tn_detach(t);
}

/* A heap is always part of the way to its next cycle, so a run must be long enough to have several. */
void contender_settle(void) {}
