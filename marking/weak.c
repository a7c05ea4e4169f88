/* Reading a weak reference is the one way to reach an object that is not in the snapshot, so it could give
 * marking more work after the last handshake. A state of weak access for each generation settles the race
 * without a pause, and without making the reader wait:
 *
 *     OPEN --- before each handshake ---> CLOSING --- the handshake brought no work ---> CLOSED
 *       ^                                    |
 *       +---- a reader found it unmarked ----+
 *
 * A reader that saw OPEN has marked the target before it answers the handshake. One that sees CLOSED knows
 * that the marks are final. Each reopening marks another object, so the collector wins in the end. */
#include "marking/weak.h"

#include "base/fault.h"
#include "marking/satb.h"

static unsigned closing(unsigned traced) {
    return traced;
}

static unsigned closed(unsigned traced) {
    return traced << 2;
}

bool weak_rescue(marking *m, tn_thread *t, uintptr_t target) {
    uintptr_t object = object_of(target);
    unsigned traced = flags_at(t->heap, object) & t->barriers.traced;
    if (!traced)
        return true;
    unsigned weak_access =
        atomic_load(&m->weak_access); /* before the mark, or a mark made in between would be missed */
    do {
        fault_yield();
        if (bitmap_test(t->heap->marks, object))
            return true;
        if (weak_access & closed(traced))
            return false;
    } while (weak_access & closing(traced) &&
             !atomic_compare_exchange_strong(&m->weak_access, &weak_access, weak_access & ~closing(traced)));
    rare(RARE_WEAK_RESCUE);
    satb_shade(m, t, object);
    return true;
}

void weak_begin_closing(trace *tr) {
    atomic_store(&tr->marking->weak_access, closing(tr->collects));
}

bool weak_try_close(trace *tr) {
    unsigned untouched = closing(tr->collects);
    return atomic_compare_exchange_strong(&tr->marking->weak_access, &untouched, closed(tr->collects));
}

void weak_reopen(trace *tr) {
    atomic_store(&tr->marking->weak_access, 0);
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
