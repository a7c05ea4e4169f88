/* The public calls that hold or follow an object from outside: roots, pins and callbacks. */
#include "base/error.h"
#include "collector/collector.h"
#include "marking/satb.h"
#include "marking/stacks.h"
#include "mutator/arguments.h"
#include "mutator/scope.h"
#include "threads/attachment.h"

#include <errno.h>

bool tn_root_add(tn_thread *t, void *slots, size_t count) {
    thread_check(t, "tn_root_add");
    WITHOUT_PREEMPTION(t);
    if (!slots || (uintptr_t)slots % WORD || (uintptr_t)slots - t->heap->base < t->heap->span)
        misuse("tn_root_add", "%p is not the address of aligned slots outside the heap", slots);
    if (count > (UINTPTR_MAX - (uintptr_t)slots) / WORD)
        misuse("tn_root_add", "%zu slots do not fit in memory; is it a negative number?", count);
    return roots_add(&t->collector->roots, slots, count);
}

static void keep_removed_root(void *context, slot *place) {
    tn_thread *t = context;
    satb_keep(&t->collector->marking, t, atomic_load_explicit(place, memory_order_acquire));
}

/* To the snapshot, removing a root or a pin is overwriting it. */
void tn_root_remove(tn_thread *t, void *slots) {
    thread_check(t, "tn_root_remove");
    WITHOUT_PREEMPTION(t);
    if (!roots_remove(&t->collector->roots, slots, t->barriers.traced ? keep_removed_root : NULL, t))
        misuse("tn_root_remove", "the slots at %p are not a root", slots);
}

void *tn_handle_new_(tn_thread *t, const void *value) {
    thread_check(t, "tn::root");
    WITHOUT_PREEMPTION(t);
    if (RARELY(!t->handles.count) && !handles_refill(&t->collector->handles, &t->handles))
        return NULL;
    slot *handle = handle_list_pop(&t->handles);
    tn_store_(t, (void *)handle, value);
    return (void *)handle;
}

void tn_handle_free_(tn_thread *t, void *handle) {
    thread_check(t, "tn::root");
    WITHOUT_PREEMPTION(t);
    tn_store_(t, handle, NULL);
    handle_list_push(&t->handles, handle);
    if (RARELY(t->handles.count >= 2 * HANDLE_BATCH))
        handles_spill(&t->collector->handles, &t->handles, HANDLE_BATCH);
}

bool tn_pin(tn_thread *t, void *object) {
    uintptr_t word = checked_object(t, object, "tn_pin");
    WITHOUT_PREEMPTION(t);
    if (!pins_add(&t->collector->pins, t->heap, word))
        return false;
    if (RARELY(thread_is_grey(t)))
        stacks_note_word(&t->collector->marking, t, word);
    evacuation_hold_pin(&t->collector->evacuation, t, word);
    scope_check_escape(t, word, 0);
    if (RARELY(t->collector->settings.verify))
        shadow_note_fixed(shadow_of(t->collector), word_held_by(word));
    return true;
}

void tn_unpin(tn_thread *t, void *object) {
    thread_check(t, "tn_unpin");
    WITHOUT_PREEMPTION(t);
    if (!pins_remove(&t->collector->pins, t->heap, (uintptr_t)object))
        misuse("tn_unpin", "%p is not pinned", object);
    if (t->barriers.traced)
        stacks_note_word(&t->collector->marking, t, (uintptr_t)object);
}

static void pace_callback(tn_thread *t, size_t weight) {
    tn_heap *collector = t->collector;
    int caller_errno = errno;
    thread_unload_buffer(t);
    pacer_charge_external(&collector->pacer, t, weight);
    thread_load_buffer(t);
    if (!reclaimer_is_caller(&collector->reclaimer))
        external_await_callbacks(&collector->external, t, weight);
    errno = caller_errno;
}

static bool add_callback(tn_thread *t, void *object, void (*fn)(void *), void *data, size_t bytes,
                         const char *call) {
    tn_heap *collector = t->collector;
    uintptr_t reference = checked_object(t, object, call);
    WITHOUT_PREEMPTION(t);
    if (!fn || reference % WORD)
        misuse(call, "it needs the start of an object, and a function");
    if (bytes > EXTERNAL_LIMIT)
        misuse(call, "%zu bytes is more than any object can own; is it a negative number?", bytes);
    weak_root *w = reclaimer_start(&collector->reclaimer)
                       ? weak_root_create(&collector->weak_roots, object_of(reference), WEAK_ROOT_RECLAIM)
                       : NULL;
    if (!w || !external_admit(&collector->external, bytes)) {
        weak_root_free(&collector->weak_roots, w);
        return false;
    }
    w->reclaim.fn = fn;
    w->reclaim.data = data;
    w->reclaim.bytes = bytes;
    size_t weight = weak_root_weight(w);
    if (bytes)
        add_relaxed(&shape_of(&t->heap->types, header_of(w->object))->type->outside, bytes);
    weak_roots_add(&collector->weak_roots, w);
    scope_check_escape(t, reference, 0);
    pace_callback(t, weight);
    tn_keep(object); /* or the callback could run before this returns */
    return true;
}

bool tn_on_reclaim(tn_thread *t, void *object, void (*fn)(void *), void *data) {
    return add_callback(t, object, fn, data, 0, "tn_on_reclaim");
}

bool tn_on_reclaim_sized(tn_thread *t, void *object, void (*fn)(void *), void *data, size_t bytes) {
    return add_callback(t, object, fn, data, bytes, "tn_on_reclaim_sized");
}

static void do_nothing(tn_heap *collector, void *context) {
    (void)collector;
    (void)context;
}

/* A weak reference reads as NULL a little before the callbacks of its target are due. So the cycle under way
 * must end first, which an errand waits for. */
void tn_reclaim_wait(tn_thread *t) {
    thread_check(t, "tn_reclaim_wait");
    tn_heap *collector = t->collector;
    if (reclaimer_is_caller(&collector->reclaimer))
        return;
    int caller_errno = errno;
    if (weak_roots_have_callbacks(&collector->weak_roots))
        control_request(&t->collector->control, &(job){.kind = JOB_ERRAND, .run = do_nothing});
    attachment_begin_wait();
    reclaimer_await(&collector->reclaimer);
    attachment_end_wait();
    errno = caller_errno;
}
