/* Reading a weak reference is the one way to reach an object that is not in the snapshot, so it could give
 * marking more work after the last round. The reader postpones the end like any thread that marks; and if it
 * is too late for that, the marks are final. */
#include "marking/weak.h"

#include "base/fault.h"
#include "marking/satb.h"
#include "marking/termination.h"

bool weak_rescue(marking *m, tn_thread *t, uintptr_t target) {
    uintptr_t object = object_of(target);
    unsigned traced = flags_at(t->heap, object) & t->barriers.traced;
    if (!is_unmarked(t->heap, object, traced))
        return true;
    fault_yield();
    if (!termination_postpone(m, traced))
        return bitmap_test(t->heap->marks, object);
    rare(RARE_WEAK_RESCUE);
    satb_shade(m, t, object);
    return true;
}

static bool clear_if_dead(void *context, uintptr_t reference) {
    const trace *tr = context;
    slot *slots = (slot *)reference;
    if (!leads_to_unmarked(tr, load_relaxed(slots)))
        return false;
    const shape *s = shape_of(&tr->marking->heap->types, header_of(object_of(reference)));
    for (uint64_t bits = s->slot_mask; bits; bits &= bits - 1)
        store_relaxed((slot *)first_bit_address(reference, bits), 0);
    return false;
}

void weak_clear(trace *tr) {
    packet_pool *pool = &tr->marking->packets;
    packet_list_filter(pool, &tr->doubtful[DOUBTFUL_WEAK], NULL, clear_if_dead, tr);
    packet_list_filter(pool, &tr->doubtful[DOUBTFUL_EPHEMERONS], NULL, clear_if_dead, tr);
    waiting_clear(&tr->waiting, pool->arena);
    tr->reviews = 0;
}
