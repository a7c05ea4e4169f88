/* The barrier sets the mark bit itself and records only what it newly marked. So packets hold no duplicates,
 * are bounded by the live objects, and never name an object that a young cycle could free or move: a young
 * trace does not end until it has taken them all, and an old object in the snapshot stays put until the old
 * trace has ended. */
#include "marking/satb.h"

#include "base/fault.h"
#include "marking/termination.h"
#include "marking/tracer.h"

void satb_shade(marking *m, tn_thread *t, uintptr_t object) {
    WITHOUT_PREEMPTION(t);
    termination_postpone(m, flags_at(t->heap, object) & REGION_TRACED);
    if (!bitmap_claim(t->heap->marks, object))
        return;
    fault_yield();
    if (!t->overwritten && !(t->overwritten = packet_obtain(&m->packets, /*bounded=*/true))) {
        rare(RARE_SATB_OVERFLOW);
        tracer_overflow(m, object);
        return;
    }
    t->overwritten->entries[t->overwritten->count++] = object;
    if (t->overwritten->count == PACKET_CAPACITY)
        satb_flush(m, t);
}

void satb_flush(void *context, tn_thread *t) {
    marking *m = context;
    if (t->overwritten)
        packet_list_push(&m->overwritten, t->overwritten);
    t->overwritten = NULL;
}
