/* Reading a weak reference is the one way to reach an object that is not in the snapshot. To mark the target
 * would keep alive whatever a program looks at often. So the reader turns grey instead (stacks.h), and the
 * target lives only if the reader stores it, or still holds it when its stack is read at the end.
 *
 * A thread that has answered the round under way will not be read again if that is the last. It waits for the
 * outcome, which is no safepoint, since the collector needs nothing more of it. But it waits only so long for
 * another thread. After that, or after many rounds, it marks the target and so postpones the end. */
#include "marking/weak.h"

#include "base/fault.h"
#include "marking/satb.h"
#include "marking/termination.h"

#define LONGEST_WAIT (2 * MILLISECOND) /* from the start of a round */

enum { MOST_ROUNDS_OF_LOOKING = 32, REFERENCES_PER_SLICE = SLICE_WORK / OBJECT_WORK };

void weak_before_round(marking *m, uint64_t handshake, unsigned rounds_before) {
    store_relaxed(&m->looks_end, rounds_before < MOST_ROUNDS_OF_LOOKING ? now_ns() + LONGEST_WAIT : 0);
    atomic_store(&m->round, handshake);
}

static bool turn_grey(tn_thread *t) {
    rare(RARE_WEAK_LOOK);
    t->looked_at_unmarked = true;
    thread_load_grey(t);
    return true;
}

/* Once the trace has closed its marks are final, so they are read after its state. */
static bool revive(marking *m, tn_thread *t, uintptr_t object, unsigned traced) {
    if (!termination_postpone(m, traced))
        return bitmap_test(t->heap->marks, object);
    rare(RARE_WEAK_RESCUE);
    satb_shade(m, t, object);
    return true;
}

bool weak_may_have_unmarked(marking *m, tn_thread *t, uintptr_t object) {
    WITHOUT_PREEMPTION(t);
    unsigned traced = flags_at(t->heap, object) & t->barriers.traced;
    for (unsigned tries = 0;; tries++) {
        fault_yield();
        termination_state state = termination_of(m, traced);
        if (state == ENDING_OPEN)
            return turn_grey(t);
        bool answered = t->handshake >= atomic_load(&m->round);
        if (state == ENDING_CLOSED || now_ns() >= load_relaxed(&m->looks_end))
            return revive(m, t, object, traced);
        if (!answered)
            return turn_grey(t);
        back_off(tries);
    }
}

static void clear_if_dead(const trace *tr, uintptr_t reference) {
    if (!leads_to_unmarked(tr, load_relaxed((slot *)reference)))
        return;
    const shape *s = shape_of(&tr->marking->heap->types, header_of(object_of(reference)));
    for (uint64_t bits = s->slot_mask; bits; bits &= bits - 1)
        store_relaxed((slot *)first_bit_address(reference, bits), 0);
}

static size_t clearing_slice(slice_call call) {
    trace *tr = call.job;
    size_t count = 0;
    for (packet *p;
         count < REFERENCES_PER_SLICE && ((p = packet_list_pop(&tr->doubtful[DOUBTFUL_WEAK])) ||
                                          (p = packet_list_pop(&tr->doubtful[DOUBTFUL_EPHEMERONS])));) {
        for (size_t i = 0; i < p->count; i++)
            __builtin_prefetch((void *)p->entries[i]);
        for (size_t i = 0; i < p->count; i++)
            clear_if_dead(tr, p->entries[i]);
        count += p->count;
        packet_recycle(&tr->marking->packets, p);
    }
    return count * OBJECT_WORK;
}

void weak_clear(trace *tr, gang *g) {
    gang_finish(g, clearing_slice, tr);
    waiting_clear(&tr->waiting, tr->marking->packets.arena);
    tr->reviews = 0;
}
