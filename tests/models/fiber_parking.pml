/* threads/fibers.c: parking a fiber, when the epochs advance while it runs.
 *
 * A thread resumes and suspends a fiber, which allocates one object and keeps it. The collector takes a
 * snapshot and parks the fiber. It cannot resolve a word in a region born after the heap's epoch advanced, so
 * a fiber that holds one must stay in the list. Memory is sequentially consistent.
 *
 * Broken variants:
 *   SUSPEND_WITHOUT_STAMP   a grey thread leaves `ran` alone when it suspends the fiber
 *   HEAP_EPOCH_FIRST        the heap's epoch advances before the fibers'
 *   ANSWER_WITHOUT_STAMP    the second handshake leaves the running fiber's `ran` alone
 *   PARK_WITHOUT_CAS        the collector parks the fiber with a plain store */
#include "invariant.pml"

#define PARKED 0

INVARIANT parked_fiber_is_covered_by_pins;

mtype = {NOTHING, TRACED, FRESH, FIRST, SECOND};
mtype object = NOTHING, asked = NOTHING;
byte epoch = 1, ran = PARKED;
bool flipped, grey, running, listed, pinned;

active proctype thread() {
    byte now, was;
end:
    do
    :: d_step { asked == FIRST -> grey = true; asked = NOTHING }
    :: asked == SECOND ->
#ifndef ANSWER_WITHOUT_STAMP
        ran = (running -> epoch : ran);
#endif
        grey = false;
        asked = NOTHING
    :: !running ->
        now = epoch;
        d_step { was = ran; ran = now };
        listed = listed || was == PARKED;
        d_step { running = true; now = 0; was = 0 }
    :: running && object == NOTHING -> object = (flipped -> FRESH : TRACED)
    :: running ->
#ifndef SUSPEND_WITHOUT_STAMP
        if
        :: grey -> now = epoch; ran = now
        :: else
        fi;
#endif
        d_step { running = false; now = 0 }
    od
}

inline handshake(which) {
    asked = which;
    asked == NOTHING
}

active proctype collector() {
    byte seen;
    bool due;
    handshake(FIRST);
#ifdef HEAP_EPOCH_FIRST
    flipped = true;
    epoch++;
#else
    epoch++;
    flipped = true;
#endif
    d_step { due = listed; listed = false };
    handshake(SECOND);
    seen = ran;
    if
    :: due && seen != epoch ->
        pinned = !running && object == TRACED;
#ifdef PARK_WITHOUT_CAS
        ran = PARKED
#else
        d_step { listed = listed || ran != seen; ran = (ran == seen -> PARKED : ran) }
#endif
    :: else -> listed = listed || due
    fi;
    REQUIRE(parked_fiber_is_covered_by_pins, ran != PARKED || object == NOTHING || pinned)
}
