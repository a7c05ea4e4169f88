/* collector/old_cycle.c and marking/stacks.c: an old marking that young cycles interrupt.
 *
 * The old snapshot has been taken. One old object is a weak target, and may be in an old slot that the trace
 * has yet to read, or be the value of an ephemeron with a young key. A thread may keep it on its stack or in
 * a young object, which the old trace never reads. Young cycles read the stack, take the thread's packet,
 * park the thread and clear the ephemeron. The two traces share the thread's greyness, its packet and the
 * word of termination.h, whose races are in termination.pml. The handshakes order everything here.
 *
 * Broken variants:
 *   NOTES_ONLY_YOUNG       a young cycle ends a thread's greyness, but notes only its young words
 *   DROPS_OLD_ENTRIES      a young trace does not hand on the old objects in a packet
 *   STATE_WITHOUT_FLAGS    a reader takes the young trace's state for the old one's
 *   VALUE_UNSHADED         reading an ephemeron's value shades nothing */
#include "invariant.pml"

INVARIANT what_is_reachable_is_scanned;
INVARIANT live_target_is_not_refused;

mtype = {NONE, YOUNG, OLD, SNAPSHOT, ROUND, SWEEP};
mtype asked = NONE, ending = NONE;
bool started, closed, postponed, answered;
bool old_slot, young_slot, ephemeron, on_stack, parked, grey;
bool marked, noted, in_packet, handed_over, old_grey, scanned;

#ifdef STATE_WITHOUT_FLAGS
#define is_ending (ending != NONE)
#else
#define is_ending (ending == OLD)
#endif

#ifdef NOTES_ONLY_YOUNG
#define notes_old (ending == OLD)
#else
#define notes_old true
#endif

inline shade_if(condition) {
    if
    :: (condition) && !marked -> postponed = postponed || ending == OLD; in_packet = true; marked = true
    :: else
    fi
}

active proctype thread() {
    started;
end:
    do
    :: d_step {
            asked != NONE ->
            if
            :: asked == SNAPSHOT || asked == ROUND && grey ->
                noted = noted || on_stack && notes_old;
                grey = false
            :: else
            fi;
            if
            :: asked == ROUND -> handed_over = handed_over || in_packet; in_packet = false; answered = true
            :: else
            fi;
            asked = NONE
        }
    :: d_step { parked -> parked = false }
    :: d_step { !parked && (old_slot || young_slot) -> on_stack = true }
    :: d_step { !parked -> on_stack = false }
    :: d_step { !parked -> shade_if(old_slot); old_slot = false }
    :: d_step { !parked -> shade_if(young_slot || on_stack && grey); young_slot = on_stack }
    :: d_step { /* tn_ephemeron_value */
            !parked && ephemeron ->
            on_stack = true;
#ifndef VALUE_UNSHADED
            shade_if(!grey)
#endif
        }
    :: d_step { /* tn_weak_get */
            !parked;
            if
            :: marked -> on_stack = true
            :: !marked && is_ending && closed -> REQUIRE(live_target_is_not_refused, ending == OLD)
            :: !marked && is_ending && !closed && answered -> shade_if(true); on_stack = true
            :: else -> grey = true; on_stack = true
            fi
        }
    od
}

inline handshake(which) {
    asked = (parked -> NONE : which);
    asked == NONE
}

inline round(which) {
    d_step { ending = which; postponed = false; answered = parked; asked = (parked -> NONE : ROUND) };
    asked == NONE
}

#define trace_if(condition) old_grey = old_grey || (condition) && !marked; marked = marked || (condition)

inline young_cycle() {
    handshake(SNAPSHOT);
    if /* It has slept through an earlier cycle, whose round took its packet. */
    :: d_step { !in_packet && !grey && (noted || marked || !on_stack) -> parked = true }
    :: skip
    fi;
    round(YOUNG);
    d_step {
#ifndef DROPS_OLD_ENTRIES
        old_grey = old_grey || handed_over;
#endif
        handed_over = false;
        closed = true
    };
    if
    :: ephemeron = false
    :: skip
    fi;
    handshake(SWEEP);
    d_step { ending = NONE; closed = false }
}

inline drain() {
    d_step { trace_if(old_slot || ephemeron) };
    d_step {
        trace_if(noted);
        scans = old_grey || handed_over;
        scanned = scanned || scans;
        noted = false;
        old_grey = false;
        handed_over = false
    }
}

active proctype collector() {
    bool scans;
    atomic {
        if
        :: old_slot = true
        :: ephemeron = true
        :: skip
        fi;
        started = true
    };
    do
    :: young_cycle()
    :: drain();
        round(OLD);
        drain();
        if
        :: d_step { !scans && !postponed -> closed = true }; break
        :: ending = NONE
        fi
    od;
    closed -> /* This step may come at any later time. */
    REQUIRE(what_is_reachable_is_scanned, scanned || !(old_slot || young_slot || ephemeron || on_stack))
}
