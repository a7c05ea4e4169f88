/* evacuation/evacuation.c and copy.c: the start of moving, one thread at a time.
 *
 * One object of the collection set is in a slot. Threads load, pin, unpin and forget it, and store it in
 * regions that they take, while the collector opens the set, turns the load barrier on, copies, updates and
 * releases. The second thread comes and goes, and may begin parked. Every copy finds space here: copy.pml has
 * the steps of a copy, and fibers.pml the fibers. A hold is relaxed, so it reaches the copiers only when its
 * thread next releases: as it leaves the region or answers. The pin's count and the flags are sequentially
 * consistent.
 *
 * Broken variants:
 *   FLAGS_BEFORE_COUNT    a thread looks at the region's flags before it counts its pin
 *   COUNT_BEFORE_FLAGS    the collector looks at the pins before it sets the flags
 *   NEVER_HOLDING         a barrier copies as soon as it is on
 *   ALLOW_WITHOUT_CAS     copying is allowed while a holder is inside
 *   EPOCH_BEFORE_STACKS   the epoch that updating skips begins before the handshake
 *   HOLDS_AT_ANY_TIME     a pin takes a hold whenever the region is in the set */
#include "invariant.pml"

#define THREADS 2

INVARIANT what_is_held_stays;
INVARIANT from_space_is_unreachable;
INVARIANT marks_are_left_clear;

mtype = {NOTHING, ORIGINAL, COPY, HOLD, FINISH, RELEASE};
mtype header = ORIGINAL, slot = ORIGINAL, skipped_slot = NOTHING, on_stack[THREADS] = NOTHING, request;
bool started, taking_holds, in_set, holding, held, new_epoch, released;
bool forwarding, own_forwarding[THREADS], awake[THREADS], asked[THREADS], hold_in_flight[THREADS];
bool pinned, parked_pin;
byte inside;

#define publish_hold() held = held || hold_in_flight[_pid]; hold_in_flight[_pid] = false

inline hold_pin() {
    if
#ifdef HOLDS_AT_ANY_TIME
    :: true ->
#else
    :: taking_holds && !own_forwarding[_pid] ->
#endif
        hold_in_flight[_pid] = hold_in_flight[_pid] || in_set
    :: else
    fi
}

inline try_copy() {
    if
    :: held
    :: else -> header = COPY
    fi
}

inline copy_object() {
    if
    :: header == COPY || held
    :: else ->
        inside++;
        if
        :: holding -> hold_in_flight[_pid] = true
        :: else -> try_copy()
        fi;
        d_step { publish_hold(); inside-- }
    fi
}

active [THREADS] proctype thread() {
    started;
end:
    do
    :: d_step { !awake[_pid] -> awake[_pid] = true; own_forwarding[_pid] = forwarding }
    :: d_step {
            asked[_pid] ->
            held = held || request == HOLD && on_stack[_pid] == ORIGINAL;
            publish_hold();
            own_forwarding[_pid] = forwarding;
            asked[_pid] = false
        }
    :: d_step {
            _pid == 1 && awake[_pid] && !asked[_pid] ->
            on_stack[_pid] = NOTHING;
            parked_pin = false;
            awake[_pid] = false
        }
    :: d_step { awake[_pid] && slot == COPY -> on_stack[_pid] = COPY }
    :: d_step { awake[_pid] && slot == ORIGINAL && !own_forwarding[_pid] -> on_stack[_pid] = ORIGINAL }
    :: awake[_pid] && slot == ORIGINAL && own_forwarding[_pid] -> copy_object(); on_stack[_pid] = header
    :: d_step { awake[_pid] -> on_stack[_pid] = NOTHING }
    :: d_step { awake[_pid] && new_epoch -> skipped_slot = on_stack[_pid] }
    :: _pid == 0 && !pinned && on_stack[_pid] == ORIGINAL ->
#ifdef FLAGS_BEFORE_COUNT
        hold_pin();
        pinned = true
#else
        pinned = true;
        hold_pin()
#endif
    :: d_step { _pid == 0 && pinned -> pinned = false; on_stack[_pid] = ORIGINAL }
    od
}

inline handshake(which) {
    d_step { request = which; forwarding = which != RELEASE; asked[0] = awake[0]; asked[1] = awake[1] };
    !asked[0] && !asked[1]
}

#define visit_pins() held = held || pinned || parked_pin

active proctype collector() {
    atomic {
        if
        :: on_stack[1] = ORIGINAL; parked_pin = true
        :: skip
        fi;
        awake[0] = true;
        started = true
    };

    taking_holds = true; /* evacuation_open_set */
#ifndef NEVER_HOLDING
    holding = true;
#endif
#ifdef COUNT_BEFORE_FLAGS
    visit_pins();
    in_set = true;
#else
    in_set = true;
    visit_pins();
#endif
#ifdef EPOCH_BEFORE_STACKS
    new_epoch = true;
#endif
    handshake(HOLD);

    taking_holds = false; /* evacuation_begin */
    new_epoch = true;
#ifdef ALLOW_WITHOUT_CAS
    holding = false;
#else
    d_step { !inside -> holding = false };
#endif
    try_copy();
    handshake(FINISH);
    slot = header;
    handshake(RELEASE);

    d_step { /* evacuation_release */
        REQUIRE(from_space_is_unreachable,
                header == ORIGINAL && held || slot == COPY && skipped_slot != ORIGINAL);
        held = false
    };
    d_step { in_set = false; released = true }
}

#define is_in_use (pinned || on_stack[0] == ORIGINAL || on_stack[1] == ORIGINAL)
#define has_hold (held || hold_in_flight[0] || hold_in_flight[1])

active proctype observer() {
end:
    if
    :: d_step { header == COPY && (is_in_use || has_hold) -> REQUIRE(what_is_held_stays, false) }
    :: d_step { released && has_hold -> REQUIRE(marks_are_left_clear, false) }
    fi
}
