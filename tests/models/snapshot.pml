/* collector/cycle.c, marking/stacks.c and mutator/barriers.c: the start of a marking, one thread at a time.
 *
 * There is one object, which may be on the stacks, in a slot that the trace reads once, in a slot of a black
 * object that it never reads, or pinned; or it is yet to be allocated. Threads move it between those places,
 * while the collector turns the barrier on, flips, reads the stacks and traces. The second thread may begin
 * parked or detached, and come and go at any step. A blocked thread is one that answers at once. Slots are
 * loaded with acquire and stored with release, and the handshakes order the rest. buffers.pml has the colour
 * of runs, and fibers.pml the fibers.
 *
 * Broken variants:
 *   STORE_WITHOUT_EXCHANGE   a grey thread loads what it overwrites, and stores a step later
 *   GREY_STORE_UNSHADED      a grey thread does not shade what it stores
 *   FLIP_BEFORE_BARRIERS     objects are born black before every thread has its barrier on
 *   FLIP_AFTER_READING       objects are born white after a stack has been read
 *   LEAVE_WITHOUT_NOTING     a thread that was parked drops its pins unnoted as it detaches */
#include "invariant.pml"

#define THREADS 2
#define TRACED 0
#define BLACK 1

INVARIANT what_is_reachable_is_marked;

mtype = {OFF, GREY, ON};
mtype barriers = OFF, own_barriers[THREADS] = OFF;
bool started, flipped, awake[THREADS], asked[THREADS];
bool allocated, marked; /* A note counts as a mark. */
bool slots[2], on_stack[THREADS], pinned, parked_pin;

#define is_on (own_barriers[_pid] != OFF)
#ifdef GREY_STORE_UNSHADED
#define shades_new_value false
#else
#define shades_new_value (own_barriers[_pid] == GREY && value)
#endif

#ifdef STORE_WITHOUT_EXCHANGE
#define exchanges false
#else
#define exchanges (own_barriers[_pid] == GREY)
#endif

inline store(place) {
    atomic { if :: value = on_stack[_pid] :: value = false fi };
    marked = marked || shades_new_value;
    if
    :: d_step { exchanges -> previous = slots[place]; slots[place] = value }
    :: d_step { !exchanges -> previous = slots[place] }; slots[place] = value
    fi;
    d_step { marked = marked || is_on && previous; value = false; previous = false }
}

active [THREADS] proctype thread() {
    bool value, previous;
    started;
end:
    do
    :: d_step { !awake[_pid] -> awake[_pid] = true; own_barriers[_pid] = barriers }
    :: d_step {
            asked[_pid] ->
            if
            :: own_barriers[_pid] == GREY -> /* stacks_read_at_snapshot */
                marked = marked || on_stack[_pid];
                parked_pin = parked_pin && _pid != 1
            :: else
            fi;
            own_barriers[_pid] = barriers;
            asked[_pid] = false
        }
    :: d_step { /* It detaches. */
            _pid == 1 && awake[_pid] && !asked[_pid] ->
#ifndef LEAVE_WITHOUT_NOTING
            marked = marked || is_on && parked_pin;
#endif
            parked_pin = false;
            on_stack[_pid] = false;
            awake[_pid] = false
        }
    :: d_step { awake[_pid] && !allocated -> allocated = true; on_stack[_pid] = true; marked = flipped }
    :: d_step { awake[_pid] && (slots[TRACED] || slots[BLACK] || pinned) -> on_stack[_pid] = true }
    :: d_step { awake[_pid] -> on_stack[_pid] = false }
    :: awake[_pid] -> store(TRACED)
    :: awake[_pid] && flipped -> store(BLACK)
    :: d_step { _pid == 0 && on_stack[_pid] && !pinned -> pinned = true };
        marked = marked || own_barriers[_pid] == GREY
    :: d_step { _pid == 0 && pinned -> pinned = false };
        marked = marked || is_on
    od
}

inline handshake(next) {
    d_step { barriers = next; asked[0] = awake[0]; asked[1] = awake[1] };
    !asked[0] && !asked[1]
}

active proctype collector() {
    atomic {
        if
        :: allocated = true; on_stack[1] = true; parked_pin = true
        :: skip
        fi;
        awake[0] = true;
        started = true
    };
#ifdef FLIP_BEFORE_BARRIERS
    flipped = true;
#endif
    handshake(GREY);
#ifndef FLIP_AFTER_READING
    flipped = true;
#endif
    handshake(ON);
    flipped = true;
    marked = marked || slots[TRACED];
    marked = marked || pinned || parked_pin;
    handshake(ON);
    REQUIRE(what_is_reachable_is_marked,
            marked || !(slots[TRACED] || slots[BLACK] || pinned || on_stack[0] || on_stack[1]))
}
