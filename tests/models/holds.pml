/* evacuation/evacuation.c: pins and stack words, each of which holds one object while its neighbour leaves.
 *
 * Threads load, pin, unpin and forget the objects of one region, while the collector opens the set, pauses,
 * copies, updates the slots and releases the region. Every copy finds space here: copy.pml has the gate, and
 * the steps of a copy. Memory is sequentially consistent.
 *
 * Broken variants:
 *   FLAGS_BEFORE_COUNT     a thread looks at the region's flags before it counts its pin
 *   COUNT_BEFORE_FLAGS     the collector looks at the pins before it sets the flags
 *   STACKS_NOT_HELD        the pause takes no holds for stack words
 *   VERDICT_FROM_PINS      a copier asks whether the object is pinned now, not whether it was held
 *   HOLDS_AFTER_PAUSE      a pin takes a hold at any time */
#include "invariant.pml"

#define THREADS 2
#define OBJECTS 2

/* Addresses: the originals, then their copies. */
#define is_original(address) ((address) < OBJECTS)
#define identity(address) ((address) % OBJECTS)
#define NONE 255

INVARIANT what_is_held_stays;
INVARIANT copiers_agree;
INVARIANT what_stays_is_not_freed;
INVARIANT marks_are_left_clear;

bool taking_holds, in_set, holding, forwarding, released;
bit marks[OBJECTS];
byte pins[OBJECTS]; /* of the originals */
byte header[OBJECTS] = {0, 1};
byte slots[OBJECTS] = {0, 1};
byte stack[THREADS] = NONE;
bool busy[THREADS]; /* between safepoints */

/* Not in the code. */
bool left_in_place[OBJECTS]; /* by some copier */

inline hold(object) {
    marks[object] = 1;
    holding = true
}

inline hold_pin(object) {
    if
#ifndef HOLDS_AFTER_PAUSE
    :: !taking_holds
    :: taking_holds ->
#else
    :: true ->
#endif
        if
        :: in_set -> hold(object)
        :: else
        fi
    fi
}

inline pin(object) {
#ifdef FLAGS_BEFORE_COUNT
    hold_pin(object);
    pins[object]++
#else
    pins[object]++;
    hold_pin(object)
#endif
}

#ifdef VERDICT_FROM_PINS
#define is_held(object) (pins[object] || stack[0] == object || stack[1] == object)
#else
#define is_held(object) (holding && marks[object])
#endif

inline try_copy(object) {
    if
    :: header[object] != object
    :: else ->
        if
        :: is_held(object) -> left_in_place[object] = true
        :: else -> header[object] = object + OBJECTS
        fi
    fi;
    REQUIRE(copiers_agree, !left_in_place[object] || header[object] == object)
}

#define stays(address) (address == NONE || !is_original(address) || header[identity(address)] == address)

/* Each thread keeps one address on its stack, and one pinned address where the collector cannot see it. The
 * first thread pins, and the second is one more copier. */
active [THREADS] proctype mutator() {
    byte place, pinned = NONE;
end:
    do
    :: atomic { busy[_pid] = true; select(place : 0 .. OBJECTS - 1); stack[_pid] = NONE }
        if
        :: forwarding && in_set && is_original(slots[place]) ->
            try_copy(place);
            atomic { stack[_pid] = header[place]; busy[_pid] = false; place = 0 }
        :: else -> atomic { stack[_pid] = slots[place]; busy[_pid] = false; place = 0 }
        fi
    :: atomic {
            _pid == 0 && pinned == NONE && is_original(stack[_pid]) ->
            busy[_pid] = true;
            pinned = stack[_pid]
        }
        pin(pinned);
        busy[_pid] = false
    :: atomic { pinned != NONE -> pins[pinned]--; pinned = NONE }
    :: stack[_pid] = NONE
    :: atomic {
            REQUIRE(what_is_held_stays, stays(pinned) && stays(stack[_pid]));
            REQUIRE(marks_are_left_clear, !released || !holding && !marks[0] && !marks[1])
        }
    od
}

inline visit_pins() {
    for (i : 0 .. OBJECTS - 1) {
        if
        :: pins[i] -> hold(i)
        :: else
        fi
    }
}

inline handshake() {
    for (i : 0 .. THREADS - 1) {
        !busy[i]
    }
}

active proctype collector() {
    byte i;
    bool kept;

    taking_holds = true; /* evacuation_open_set */
#ifdef COUNT_BEFORE_FLAGS
    visit_pins();
    in_set = true;
#else
    in_set = true;
    visit_pins();
#endif

    atomic { /* the pause */
        !busy[0] && !busy[1];
#ifndef STACKS_NOT_HELD
        for (i : 0 .. THREADS - 1) {
            if
            :: is_original(stack[i]) -> hold(stack[i])
            :: else
            fi
        }
#endif
        taking_holds = false;
        forwarding = true
    }

    for (i : 0 .. OBJECTS - 1) { /* copy_region */
        try_copy(i)
    }
    handshake();
    for (i : 0 .. OBJECTS - 1) { /* update_slot */
        slots[i] = header[i]
    }
    forwarding = false;
    handshake();

    kept = holding; /* evacuation_release */
    if
    :: holding -> atomic { marks[0] = 0; marks[1] = 0 }
    :: else
    fi;
    holding = false;
    REQUIRE(what_stays_is_not_freed, kept || !is_original(slots[0]) && !is_original(slots[1]));
    in_set = false;
    released = true
}
