/* threads/fibers.c and mutator/switching.c: a fiber that moves between threads, against marking and moving.
 *
 * Two threads take turns to run a fiber, and either may remove it. It moves the one reference to an object
 * between its stack and a slot, while the collector runs two cycles. The slot has the barriers, and is read
 * once in each marking. A thread tests `taking_holds` with no fence after it has stored `top`, so the model
 * lets the test come first. fiber_parking.pml has objects that are newer than the snapshot.
 *
 * Broken variants:
 *   WAKE_WITHOUT_READING     a due fiber is resumed without its stack being read
 *   SUSPEND_WITHOUT_NOTING   a grey thread notes nothing for the fiber that it suspends
 *   SUSPEND_WITHOUT_HOLD     a thread holds nothing for the fiber that it suspends
 *   VISIT_WITHOUT_HANDSHAKE  the collector holds for the list before every thread has seen `taking_holds`
 *   REMOVE_WITHOUT_WAIT      a stack is freed while the collector may be reading it */
#include "invariant.pml"

#define THREADS 2
#define CYCLES 2
#define PARKED 0
#define NOBODY THREADS

INVARIANT what_is_reachable_is_marked;
INVARIANT what_a_stack_holds_stays;
INVARIANT no_freed_stack_is_read;

mtype = {OFF, GREY, ON, FORWARDING};
mtype barriers = OFF, own_barriers[THREADS] = OFF;
bool asked[THREADS];
byte epoch = 1, ran = PARKED, owner = NOBODY;
bool listed, due, top, reading, pinned, taking_holds, freed;
bool marked, held, on_stack, in_slot = true;

#define is_grey (own_barriers[_pid] == GREY)
#define is_marking (is_grey || own_barriers[_pid] == ON)
#define is_forwarding (own_barriers[_pid] == FORWARDING)

inline wake() {
    now = epoch;
    if
    :: ran != now ->
        if
        :: d_step { ran == PARKED -> ran = now }; listed = true
        :: d_step { ran != PARKED -> ran = now };
#ifndef WAKE_WITHOUT_READING
            marked = marked || top && on_stack && is_marking
#endif
        fi
    :: else
    fi;
    d_step { top = false; now = 0 }
}

inline suspend() {
    if
    :: top = true; wants_holds = taking_holds
    :: wants_holds = taking_holds; top = true
    fi;
    if
    :: is_grey ->
        now = epoch;
        ran = now;
#ifndef SUSPEND_WITHOUT_NOTING
        marked = marked || on_stack
#endif
    :: else
    fi;
    d_step {
#ifndef SUSPEND_WITHOUT_HOLD
        held = held || wants_holds && !is_forwarding && on_stack;
#endif
        wants_holds = false;
        now = 0;
        owner = NOBODY
    }
}

active [THREADS] proctype thread() {
    byte now;
    bool wants_holds;
end:
    do
    :: d_step {
            asked[_pid] ->
            if
            :: owner == _pid && is_grey -> marked = marked || on_stack; ran = epoch
            :: owner == _pid && barriers == FORWARDING -> held = held || on_stack
            :: else
            fi;
            own_barriers[_pid] = barriers;
            asked[_pid] = false
        }
    :: d_step { owner == NOBODY && !freed -> owner = _pid }; wake()
    :: owner == _pid -> suspend()
    :: d_step {
            owner == _pid && in_slot ->
            marked = marked || is_marking;
            held = held || is_forwarding;
            in_slot = false;
            on_stack = true
        }
    :: d_step { owner == _pid && on_stack -> marked = marked || is_grey; in_slot = true; on_stack = false }
    :: d_step { _pid == 0 && owner == NOBODY && !freed -> owner = _pid }; /* tn_fiber_remove */
        wake();
#ifndef REMOVE_WITHOUT_WAIT
        !reading;
#endif
        d_step { freed = true; on_stack = false; owner = NOBODY }
    od
}

inline handshake(next) {
    d_step { barriers = next; asked[0] = true; asked[1] = true };
    !asked[0] && !asked[1]
}

inline read_stack() {
    reading = true;
    if
    :: top -> d_step { REQUIRE(no_freed_stack_is_read, !freed); found = on_stack }
    :: else
    fi;
    reading = false
}

inline park() {
    seen = ran;
    if
    :: seen == epoch -> pinned = false; listed = true
    :: else ->
        read_stack();
        d_step { pinned = found; marked = marked || found; found = false };
        if
        :: d_step { ran == seen -> ran = PARKED }
        :: ran != seen -> listed = true
        fi
    fi;
    d_step { seen = 0; due = false }
}

active proctype collector() {
    byte cycle, seen;
    bool found;
    for (cycle : 1 .. CYCLES) {
        handshake(GREY);
        epoch++;
        d_step { due = listed; listed = false };
        handshake(ON);
        if
        :: due -> park()
        :: else
        fi;
        marked = marked || in_slot;
        marked = marked || pinned;
        handshake(ON);
        REQUIRE(what_is_reachable_is_marked, marked || !(on_stack || in_slot));
        handshake(OFF);

        d_step { marked = false; taking_holds = true; held = pinned };
#ifndef VISIT_WITHOUT_HANDSHAKE
        handshake(OFF);
#endif
        if
        :: listed -> read_stack(); d_step { held = held || found; found = false }
        :: else
        fi;
        handshake(FORWARDING);
        d_step { REQUIRE(what_a_stack_holds_stays, held || !on_stack); taking_holds = false };
        handshake(OFF);
        held = false
    }
}
