/* threads/fibers.c: suspended fibers against the snapshot and the holding of objects in place.
 *
 * A thread switches between its own stack and a fiber, moves the one reference to an object between the fiber's
 * stack and a slot, and may remove the fiber, while the collector runs two cycles. The slot has the SATB barrier,
 * and is read once in each marking. Memory is sequentially consistent: the orderings are ThreadSanitizer's job.
 *
 * Broken variants:
 *   WAKE_WITHOUT_READING   a due fiber is resumed without its stack being read
 *   PARK_WITHOUT_CAS       the collector parks a fiber with a plain store
 *   SUSPEND_WITHOUT_HOLD   a thread holds nothing for the fiber that it suspends
 *   REMOVE_WITHOUT_WAIT    a stack is freed while the collector may be reading it */
#include "invariant.pml"

#define CYCLES 2
#define PARKED 0

INVARIANT what_is_reachable_is_marked;
INVARIANT what_a_stack_holds_stays;
INVARIANT no_freed_stack_is_read;

byte epoch = 1, ran = PARKED;
bool listed, due, top, reading, pinned, taking_holds;
bool marking, marked, held;
bool on_stack, in_slot = true;
bool running, freed;
bool busy; /* the thread is between safepoints */

inline wake() {
    if
    :: ran != epoch ->
        d_step { was = ran; ran = epoch };
        if
        :: was == PARKED -> listed = true
#ifndef WAKE_WITHOUT_READING
        :: was != PARKED && top && on_stack && marking -> marked = true
#endif
        :: else
        fi
    :: else
    fi
}

active proctype thread() {
    byte was;
end:
    do
    :: atomic { !running && !freed -> busy = true };
        wake();
        top = false;
        atomic { running = true; busy = false; was = 0 }
    :: atomic { running -> busy = true };
        running = false;
        top = true;
#ifndef SUSPEND_WITHOUT_HOLD
        if
        :: taking_holds -> held = held || on_stack
        :: else
        fi;
#endif
        busy = false
    :: d_step { running && in_slot -> marked = marked || marking; in_slot = false; on_stack = true }
    :: d_step { running && on_stack -> in_slot = true; on_stack = false }
    :: atomic { !running && !freed -> busy = true };
        wake();
        top = false;
#ifndef REMOVE_WITHOUT_WAIT
        !reading;
#endif
        atomic { freed = true; on_stack = false; busy = false; was = 0 }
    od
}

inline read_stack() {
    reading = true;
    if
    :: top -> atomic { REQUIRE(no_freed_stack_is_read, !freed); found = on_stack }
    :: else -> found = false
    fi;
    reading = false
}

inline park() {
    seen = ran;
    if
    :: seen == epoch -> pinned = false; listed = true
    :: else ->
        read_stack();
        pinned = found;
#ifdef PARK_WITHOUT_CAS
        ran = PARKED
#else
        if
        :: d_step { ran == seen -> ran = PARKED }
        :: ran != seen -> listed = true
        fi
#endif
    fi
}

active proctype collector() {
    byte cycle, seen;
    bool found;
    for (cycle : 1 .. CYCLES) {
        d_step { /* the first pause */
            !busy;
            epoch++;
            due = listed;
            listed = false;
            ran = (running -> epoch : ran);
            marked = running && on_stack;
            marking = true
        };
        marked = marked || in_slot;
        if
        :: due -> park()
        :: else
        fi;
        marked = marked || pinned;
        atomic { /* the last handshake */
            !busy;
            REQUIRE(what_is_reachable_is_marked, marked || !(on_stack || in_slot));
            marking = false
        };
        taking_holds = true;
        held = held || pinned;
        !busy; /* a handshake, which saves each switch a fence */
        if
        :: listed -> read_stack(); held = held || found
        :: else
        fi;
        atomic { /* the second pause */
            !busy;
            REQUIRE(what_a_stack_holds_stays, held || running || !on_stack);
            taking_holds = false;
            held = false
        }
    }
}
