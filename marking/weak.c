/* Reading a weak reference is the one way to reach an object that is not in the snapshot, so it could give
 * marking more work after the last handshake. A gate for each generation settles the race without a pause,
 * and without making the reader wait:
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
    unsigned gate = atomic_load(&m->gate); /* before the mark, or a mark made in between would be missed */
    do {
        fault_yield();
        if (bitmap_test(t->heap->marks, object))
            return true;
        if (gate & closed(traced))
            return false;
    } while (gate & closing(traced) &&
             !atomic_compare_exchange_strong(&m->gate, &gate, gate & ~closing(traced)));
    rare(RARE_WEAK_RESCUE);
    satb_shade(m, t, object);
    return true;
}

void weak_begin_closing(trace *tr) {
    atomic_store(&tr->marking->gate, closing(tr->decides));
}

bool weak_try_close(trace *tr) {
    unsigned untouched = closing(tr->decides);
    return atomic_compare_exchange_strong(&tr->marking->gate, &untouched, closed(tr->decides));
}

void weak_reopen(trace *tr) {
    atomic_store(&tr->marking->gate, 0);
}

void weak_clear(trace *tr) {
    marking *m = tr->marking;
    for (packet *p; (p = packet_list_pop(&tr->weak)); packet_recycle(&m->packets, p)) {
        for (size_t i = 0; i < p->count; i++) {
            slot *place = (slot *)p->entries[i];
            uintptr_t target = load_relaxed(place);
            if (target && is_unmarked(m->heap, object_of(target), tr->decides))
                store_relaxed(place, 0);
        }
    }
}
