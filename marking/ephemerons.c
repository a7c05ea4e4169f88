/* A tracer that meets an ephemeron with an unmarked key lists it, and marks neither key nor value. Each time
 * that the trace runs dry, a review goes through the list and greys the values of the keys marked since.
 *
 * A few reviews settle most heaps, but a chain would need one for each link. So after those few, a review
 * files what is left by key instead. From then on tracers look up every object that they scan, and grey the
 * values that wait for it. Each ephemeron is thus reviewed a bounded number of times, in whatever order they
 * come.
 *
 * No key slips between the two. A review runs while no tracer does, so a key that it finds unmarked has not
 * been scanned; and whoever marks it later, a thread's barrier included, has it scanned by a tracer that
 * begins later.
 *
 * A thread reads a value only once it has the key, by the protocol in weak.c. The collector may not have
 * got to the value yet, and another trace may clear the slot with no barrier, so the thread greys the value
 * too; unless it is grey itself, and will be read again. */
#include "marking/ephemerons.h"

#include "heap/own_types.h"
#include "marking/tracer.h"

enum { PLAIN_REVIEWS = 6 };

typedef struct review {
    tracer tracer;
    bool files, released;
} review;

static bool stays_doubtful(void *context, uintptr_t reference) {
    review *r = context;
    trace *tr = r->tracer.trace;
    ephemeron *e = (ephemeron *)reference;
    uintptr_t key = slot_value(&e->key);
    tr->ephemerons_reviewed++;
    if (leads_to_unmarked(tr, key) && (!r->files || waiting_add(&tr->waiting, tr->marking->packets.arena,
                                                                reference_to(object_of(key)), reference)))
        return true;
    tracer_visit_slot(&r->tracer, (slot *)&e->key); /* if there was no memory to file it */
    tracer_visit_slot(&r->tracer, (slot *)&e->value);
    r->released = true;
    return false;
}

bool ephemerons_review(trace *tr) {
    packet_list *listed = &tr->doubtful[DOUBTFUL_EPHEMERONS];
    if (!load_relaxed(&listed->count))
        return false;
    review r;
    r.files = tr->reviews == PLAIN_REVIEWS;
    r.released = false;
    tr->reviews += !r.files;
    tracer_begin(&r.tracer, tr);
    /* Once filed, all that is left to do for one is to clear it. */
    packet_list_filter(listed, r.files ? &tr->doubtful[DOUBTFUL_WEAK] : listed, stays_doubtful, &r);
    tracer_end(&r.tracer);
    return r.released;
}
