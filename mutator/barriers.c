/* The barriers. A thread's barriers change only at its own safepoints, and none of these contains one.
 *
 *     load(slot):          value = *slot
 *                          if forwarding and value is in the collection set:
 *                              value = its copy, made now if need be;  CAS it into the slot
 *
 * So a thread holds only to-space pointers: whatever the stacks held at the pause that turned the barrier on
 * stays where it is. It follows that nothing writes to an object that may be copied, that no from-space
 * pointer is ever stored, and that pointers can be compared. Without it: A copies x and writes to the copy, B
 * reads the original.
 *
 *     store(slot, value):  if marking: mark *slot                          (snapshot at the beginning)
 *                          *slot = value
 *                          if value is not near the slot: see if it leaves a scope; if young, dirty the card
 *
 * The first line keeps every path that existed at the snapshot. Without it: a thread loads x from an object
 * that is not yet scanned, stores it in one that is, and clears the first; the trace never meets x. Two
 * racing stores may both mark the same old value and lose the one between, but a thread held that one, so it
 * was in the snapshot by another path, or is new. New objects are above TAMS and need no mark. heap/cards.h
 * argues the last. */
#include "base/error.h"
#include "base/fault.h"
#include "collector/collector.h"
#include "evacuation/copy.h"
#include "heap/cards.h"
#include "marking/satb.h"
#include "mutator/scope.h"

enum { SLOTS_BETWEEN_POLLS = 1024 };

void *tn_load_slow_(tn_thread *t, const void *place, void *loaded) {
    thread_check(t, "tn_load");
    uintptr_t value = (uintptr_t)loaded;
    if (RARELY(t->heap->poisons))
        slips_check_load(&t->collector->slips, t, place, value);
    fault_yield();
    if (!heap_holds(t->heap, value) || !(flags_at(t->heap, value) & REGION_IN_SET) || !t->barriers.forwarding)
        return loaded;
    uintptr_t current = reference_to(copy_object(&t->collector->evacuation, &t->copier, object_of(value)));
    fault_yield();
    if (current != value) /* if this fails, the slot has a newer value, which is in to-space */
        atomic_compare_exchange_strong_explicit((slot *)place, &value, current, memory_order_release,
                                                memory_order_relaxed);
    return stack_clear_pointer((void *)current, CLEAR_SHALLOW);
}

void tn_overwrite_slow_(tn_thread *t, void *previous) {
    thread_check(t, "tn_store");
    satb_keep(&t->collector->marking, t, (uintptr_t)previous);
}

static inline void remember(const tn_thread *t, uintptr_t place, uintptr_t value) {
    const heap *h = t->heap;
    if (!value || value & 1)
        return;
    if (RARELY(!heap_holds(h, value) || value % WORD)) {
        if (is_foreign(&t->collector->settings, t->heap, value))
            return;
        misuse("tn_store", "%p is a foreign pointer: not an object of this heap, NULL or an immediate%s",
               (void *)value, heap_contains(h, value) ? "" : "; to allow such words, set foreign=on");
    }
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
    if (RARELY(t->heap->poisons))
        slips_check_store(&t->collector->slips, t, (slot *)place, value);
    remember(t, place, value);
    if (!(value & 1))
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
bool(tn_cas)(tn_thread *t, void *place, const void *expected, const void *desired) {
    thread_check(t, "tn_cas");
    uintptr_t previous = (uintptr_t)expected;
    if (tn_load_(t, place) != expected ||
        !atomic_compare_exchange_strong_explicit((slot *)place, &previous, (uintptr_t)desired,
                                                 memory_order_acq_rel, memory_order_acquire))
        return false;
    if (t->barriers.traced)
        satb_keep(&t->collector->marking, t, previous);
    if (desired && ((uintptr_t)place ^ (uintptr_t)desired) >= t->head.near)
        tn_remember_slow_(t, place, desired);
    return true;
}

void tn_copy_refs(tn_thread *t, void *to, const void *from, size_t count) {
    thread_check(t, "tn_copy_refs");
    /* Volatile, so that both objects stay held at a poll whatever the compiler makes of the indices. */
    slot *volatile held_to = to;
    const slot *volatile held_from = from;
    bool backward = (uintptr_t)to - (uintptr_t)from < count * sizeof(slot);
    for (size_t done = 0; done < count; tn_poll(t)) {
        slot *target = held_to;
        const slot *source = held_from;
        for (size_t stop = lesser(count, done + SLOTS_BETWEEN_POLLS); done < stop; done++) {
            size_t i = backward ? count - 1 - done : done;
            tn_store_(t, &target[i], tn_load_(t, &source[i]));
        }
    }
}
