/* marking/termination.h, weak.c and ambiguous.c: the end of a marking, against barriers, pins and weak reads.
 *
 * Every thread has answered the snapshot. One object is a weak target, and may also be in a slot or pinned.
 * Threads load, store, pin and forget it, while the collector scans the roots and runs rounds. It is not
 * enough that the object ends up marked: unless it is scanned, its children are lost. The second thread comes
 * and goes. To keep the search small, either both threads use the slot, or the first pins and the second
 * notes other words in the same region. The state and the round are sequentially consistent. A weak read's
 * relaxed load of the mark may be stale, and its deadline may pass at any time.
 *
 * Broken variants:
 *   SHADE_WITHOUT_POSTPONING   a thread that has answered a round marks the object without failing that round
 *   READER_NOT_GREY            a thread that looks at an unmarked target stays as it was
 *   LOOK_AFTER_ANSWERING       a thread that has answered the round under way still looks
 *   GREY_PIN_UNNOTED           a grey thread does not note what it pins
 *   UNPIN_UNNOTED              unpinning notes nothing
 *   NOTE_AFTER_ANSWERING       a thread that has answered the round under way still notes words */
#include "invariant.pml"

#define THREADS 2
#define READER 0
#define VISITOR 1

INVARIANT what_is_reachable_is_scanned;

mtype = {OPEN, CLOSING, POSTPONED, CLOSED};
mtype state = OPEN;
bool started, uses_pins, slot, pinned, marked, queued, scanned;
bool word_noted, region_noted, region_listed;
bool awake[THREADS] = true, asked[THREADS], grey, on_stack[THREADS], in_packet[THREADS];

/* These stand for the counts of handshakes. A round is due from when it is announced until it is asked. */
bool round_is_due, answered[THREADS] = true;

#define postpone() state = (state == CLOSING -> POSTPONED : state)

inline shade() {
#ifndef SHADE_WITHOUT_POSTPONING
    postpone();
#endif
    d_step { in_packet[_pid] = in_packet[_pid] || !marked; marked = true }
}

inline shade_if(condition) {
    if
    :: (condition) && !marked -> shade()
    :: else
    fi
}

/* note_card, for the object or for a neighbour. */
inline note(is_object) {
    word_noted = word_noted || is_object;
    if
    :: d_step { !region_noted -> region_noted = true }; region_listed = true
    :: region_noted
    fi
}

/* stacks_note_word */
inline note_outside_handshake(is_object) {
#ifdef NOTE_AFTER_ANSWERING
    note(is_object)
#else
    if
    :: state != OPEN -> if :: answered[_pid] :: else -> note(is_object) fi
    :: else -> note(is_object)
    fi
#endif
}

inline look() {
    d_step {
#ifndef READER_NOT_GREY
        grey = true;
#endif
        on_stack[_pid] = true
    }
}

#ifdef LOOK_AFTER_ANSWERING
#define may_look true
#else
#define may_look (!answered[_pid])
#endif

/* weak_may_have. To wait is to do nothing, and read again. */
inline read_weak() {
    if
    :: d_step { marked -> on_stack[_pid] = true }
    :: state == OPEN -> look()
    :: state == CLOSING || state == POSTPONED -> if :: may_look -> look() :: else fi
    :: state != OPEN -> /* revive */
        if
        :: d_step { state != CLOSED -> postpone() }; shade(); on_stack[_pid] = true
        :: state == CLOSED -> on_stack[_pid] = marked
        fi
    fi
}

#define flush() queued = queued || in_packet[_pid]; in_packet[_pid] = false
#define shades_new_value (value && _pid == READER && grey)

active [THREADS] proctype thread() {
    bool value, previous;
    started;
end:
    do
    :: asked[_pid] ->
        if
        :: _pid == READER && grey && on_stack[_pid] -> note(true)
        :: else
        fi;
        d_step { flush(); grey = grey && _pid != READER; answered[_pid] = true; asked[_pid] = false }
    :: d_step { awake[_pid] && slot && !on_stack[_pid] -> on_stack[_pid] = true }
    :: d_step { on_stack[_pid] -> on_stack[_pid] = false }
    :: atomic { awake[_pid] && !uses_pins; if :: value = on_stack[_pid] :: value = false fi };
        shade_if(shades_new_value);
        previous = slot;
        d_step { slot = value; value = false };
        shade_if(previous);
        previous = false
    :: _pid == READER && !on_stack[_pid] -> read_weak()
    :: d_step { _pid == READER && uses_pins && on_stack[_pid] && !pinned -> pinned = true };
#ifndef GREY_PIN_UNNOTED
        if
        :: grey -> note_outside_handshake(true)
        :: else
        fi
#endif
    :: d_step { _pid == READER && pinned -> pinned = false; on_stack[_pid] = true };
#ifndef UNPIN_UNNOTED
        note_outside_handshake(true)
#endif
    :: _pid == VISITOR && uses_pins && awake[_pid] -> note_outside_handshake(false)
    :: d_step { _pid == VISITOR && !asked[_pid] -> flush(); on_stack[_pid] = false; awake[_pid] = false }
    :: d_step { !awake[_pid] -> awake[_pid] = true; answered[_pid] = !round_is_due }
    od
}

#define trace_if(condition) queued = queued || (condition) && !marked; marked = marked || (condition)

inline drain() {
    if
    :: d_step { region_listed -> region_listed = false };
        region_noted = false;
        d_step { trace_if(word_noted); word_noted = false }
    :: !region_listed
    fi;
    d_step { scans = scans || queued; scanned = scanned || queued; queued = false }
}

active proctype collector() {
    bool scans;
    atomic {
        if
        :: uses_pins = true
        :: uses_pins = true; pinned = true
        :: skip
        :: slot = true
        fi;
        started = true
    };
    d_step { trace_if(slot) };
    d_step { trace_if(pinned) };
    drain();
    do
    :: d_step { scans = false; round_is_due = true; answered[0] = false; answered[1] = false };
        state = CLOSING;
        d_step { round_is_due = false; asked[0] = awake[0]; asked[1] = awake[1] };
        !asked[0] && !asked[1];
        drain();
        if
        :: d_step { !scans && state == CLOSING -> state = CLOSED }; break
        :: scans || state != CLOSING
        :: state = OPEN /* An old marking yields. */
        fi
    od;
    state == CLOSED -> /* This step may come at any later time. */
    REQUIRE(what_is_reachable_is_scanned, scanned || !(slot || pinned || on_stack[0] || on_stack[1]))
}
