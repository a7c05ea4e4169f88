/* The barriers. A thread's barriers change only at its own safepoints, and none of these contains one.
 *
 *     load(slot):          value = *slot
 *                          if forwarding and value is in the collection set:
 *                              value = its copy, made now if need be;  CAS it into the slot
 *
 * So a thread holds only to-space pointers: whatever its stack held when it turned the barrier on stays where
 * it is, and so does whatever it loads until all the others have. It follows that nothing writes to an object
 * that may be copied, that no from-space pointer is stored once copying has begun, and that pointers can be
 * compared. Without it: A copies x and writes to the copy, B reads the original.
 *
 *     store(slot, value):  if marking: mark *slot                          (snapshot at the beginning)
 *                          if the thread is grey: mark value               (marking/stacks.h)
 *                          *slot = value
 *                          if value is not near the slot: see if it leaves a scope; if young, dirty the card
 *
 * The first line keeps every path that existed at the snapshot. Without it: a thread loads x from an object
 * that is not yet scanned, stores it in one that is, and clears the first; the trace never meets x. Two
 * racing stores may both mark the same old value and lose the one between, but a thread held that one, so it
 * was in the snapshot by another path, or is new. New objects need no mark.
 *
 * Without the second: a thread whose stack is not yet read stores x in a new object, and drops it; the trace
 * meets x in neither. heap/cards.h argues the last. */
#include "base/error.h"
#include "base/fault.h"
#include "collector/collector.h"
#include "evacuation/copy.h"
#include "heap/cards.h"
#include "marking/satb.h"
#include "mutator/scope.h"

#include <errno.h>

__attribute__((noinline)) static uintptr_t resolve(tn_thread *t, slot *place, uintptr_t value) {
    WITHOUT_PREEMPTION(t);
    if (RARELY(t->heap->poisons))
        slips_check_load(&t->collector->slips, t, place, value);
    fault_yield();
    if (!heap_holds(t->heap, value) || !(flags_at(t->heap, value) & REGION_IN_SET) || !t->barriers.forwarding)
        return value;
    int caller_errno = errno; /* room for the copy may take system calls */
    uintptr_t current =
        reference_moved(value, copy_object(&t->collector->evacuation, &t->copier, object_of(value)));
    errno = caller_errno;
    fault_yield();
    if (current != value) /* if this fails, the slot has a newer value, which is in to-space */
        atomic_compare_exchange_strong_explicit(place, &value, current, memory_order_release,
                                                memory_order_relaxed);
    return current;
}

void *tn_load_slow_(tn_thread *t, const void *place, void *loaded) {
    thread_check(t, "tn_load");
    const heap *h = t->heap;
    uintptr_t value = (uintptr_t)loaded;
    if (!h->poisons && heap_holds(h, value) && is_known_to_stay(h, object_of(value)))
        return loaded;
    return stack_clear_pointer((void *)resolve(t, (slot *)place, value), CLEAR_SHALLOW);
}

/* With verify=on, a value that is no object is left for the store to refuse. */
static inline void keep_new_value(tn_thread *t, const void *value) {
    if (!thread_is_grey(t) ||
        RARELY(t->heap->poisons && !slips_is_object(&t->collector->slips, (uintptr_t)value)))
        return;
    satb_keep(&t->collector->marking, t, (uintptr_t)value);
}

/* Before the snapshot, another thread may have no barrier yet, and may store between a load here and a store.
 */
void tn_overwrite_slow_(tn_thread *t, void *place, const void *value) {
    thread_check(t, "tn_store");
    keep_new_value(t, value);
    uintptr_t previous;
    if (RARELY(t->barriers.before_snapshot)) {
        previous = atomic_exchange_explicit((slot *)place, (uintptr_t)value, memory_order_acq_rel);
    } else {
        previous = atomic_load_explicit((slot *)place, memory_order_acquire);
        atomic_store_explicit((slot *)place, (uintptr_t)value, memory_order_release);
    }
    satb_keep(&t->collector->marking, t, previous);
}

static inline void remember(tn_thread *t, uintptr_t place, uintptr_t value) {
    const heap *h = t->heap;
    if (refers_to_nothing(value))
        return;
    if (RARELY(!heap_holds(h, value))) {
        if (is_foreign(&t->collector->settings, t->heap, value))
            return;
        misuse("tn_store", "%p is a foreign pointer: not an object of this heap, NULL or an immediate%s",
               (void *)value, heap_contains(h, value) ? "" : "; to allow such words, set foreign=on");
    }
    WITHOUT_PREEMPTION(t);
    fault_yield();
    if (place - h->base >= h->span)
        roots_note_store(&t->collector->roots, place);
    else if (card_needed(h, place, value))
        card_dirty(h, place);
}

__attribute__((noinline)) static void remember_in_scope(tn_thread *t, uintptr_t place, uintptr_t value) {
    thread_check(t, "tn_store");
    if (!value)
        return;
    WITHOUT_PREEMPTION(t);
    if (RARELY(t->heap->poisons))
        slips_check_store(&t->collector->slips, t, (slot *)place, value);
    remember(t, place, value);
    if (!refers_to_nothing(value))
        scope_check_escape(t, value, place);
}

void tn_remember_slow_(tn_thread *t, void *place, const void *value) {
    if (t->unscoped_runner == thread_identity())
        remember(t, (uintptr_t)place, (uintptr_t)value);
    else
        remember_in_scope(t, (uintptr_t)place, (uintptr_t)value);
}

void *(tn_load)(tn_thread *t, const void *place) {
    return tn_load_(t, place);
}

void(tn_store)(tn_thread *t, void *place, const void *value) {
    tn_store_(t, place, value);
}

/* The load leaves no from-space pointer in the slot, and none can come back, so the CAS compares like with
 * like. */
static inline bool replace(tn_thread *t, void *place, const void *loaded, const void *desired) {
    uintptr_t previous = (uintptr_t)loaded;
    if (t->barriers.traced)
        keep_new_value(t, desired);
    if (!atomic_compare_exchange_strong((slot *)place, &previous, (uintptr_t)desired))
        return false;
    if (t->barriers.traced)
        satb_keep(&t->collector->marking, t, previous);
    tn_remember_(t, place, desired);
    return true;
}

bool(tn_cas)(tn_thread *t, void *place, const void *expected, const void *desired) {
    thread_check(t, "tn_cas");
    return tn_load_(t, place) == expected && replace(t, place, expected, desired);
}

void *(tn_exchange)(tn_thread *t, void *place, const void *value) {
    thread_check(t, "tn_exchange");
    for (;;) {
        void *previous = tn_load_(t, place);
        if (replace(t, place, previous, value))
            return previous;
    }
}
