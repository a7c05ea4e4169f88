/* marking/marking.c and marking/weak.c: the end of a marking, against barriers, pins and weak reads.
 *
 * Every thread has answered the snapshot. One object is a weak target, and may also be in a slot or pinned.
 * Threads load, store, exchange, pin and forget it, while the collector scans the roots and runs rounds. It is not
 * enough that the object ends up marked: unless it is scanned, its children are lost. Memory is sequentially
 * consistent.
 *
 * Broken variants:
 *   SHADE_WITHOUT_REVIVING   a thread that has answered a round marks the object without failing that round
 *   EXCHANGE_ALONE           the same, in a program with no weak reads and no pins
 *   READER_NOT_GREY          a thread that reads an unmarked target stays as it was
 *   GREY_STORE_UNSHADED      a grey thread does not shade what it stores
 *   GREY_PIN_UNNOTED         a grey thread does not note what it pins
 *   UNPIN_UNNOTED            unpinning notes nothing
 *   GREY_WHILE_CLOSING       a reader treats CLOSING as OPEN */
#include "invariant.pml"

#define THREADS 2

#ifdef EXCHANGE_ALONE
#define SHADE_WITHOUT_REVIVING
#define SLOTS_ONLY true
#else
#define SLOTS_ONLY false
#endif

/* Only the first thread reads the weak reference or pins, which keeps the search small. */
#define may_turn_grey (_pid == 0 && !SLOTS_ONLY)

INVARIANT what_is_reachable_is_scanned;

mtype = {OPEN, CLOSING, REVIVED, CLOSED};
mtype access = OPEN;
bool started, slot, pinned, noted, marked, queued, scanned;
bool asked[THREADS], grey[THREADS], on_stack[THREADS], in_packet[THREADS];

#define revive() access = (access == CLOSING -> REVIVED : access)

inline shade() {
    if
    :: marked
    :: else ->
#ifndef SHADE_WITHOUT_REVIVING
        revive();
#endif
        d_step { in_packet[_pid] = in_packet[_pid] || !marked; marked = true }
    fi
}

inline shade_if(condition) {
    if
    :: condition -> shade()
    :: else
    fi
}

#ifdef GREY_STORE_UNSHADED
#define shades_new_value false
#else
#define shades_new_value (value && grey[_pid])
#endif

#ifdef GREY_WHILE_CLOSING
#define is_open(state) (state != CLOSED)
#else
#define is_open(state) (state == OPEN)
#endif

inline read_weak() {
    seen = access;
    if
    :: marked -> on_stack[_pid] = true
    :: !marked && is_open(seen) ->
#ifndef READER_NOT_GREY
        grey[_pid] = true;
#endif
        on_stack[_pid] = true
    :: !marked && !is_open(seen) /* It gets NULL, or waits and reads again. */
    :: !marked && (seen == CLOSING || seen == REVIVED) -> /* Its deadline has passed. */
        if
        :: d_step { access != CLOSED -> revive() }; shade(); on_stack[_pid] = true
        :: access == CLOSED
        fi
    fi;
    seen = 0
}

active [THREADS] proctype thread() {
    bool value, previous;
    mtype seen;
    started;
end:
    do
    :: d_step {
            asked[_pid] ->
            queued = queued || in_packet[_pid];
            noted = noted || grey[_pid] && on_stack[_pid];
            in_packet[_pid] = false;
            grey[_pid] = false;
            asked[_pid] = false
        }
    :: d_step { slot && !on_stack[_pid] -> on_stack[_pid] = true }
    :: d_step { on_stack[_pid] -> on_stack[_pid] = false }
    :: atomic { if :: value = on_stack[_pid] :: value = false fi };
        if
        :: shade_if(slot || shades_new_value); slot = value /* tn_store */
        :: d_step { previous = slot; slot = value }; shade_if(previous || shades_new_value) /* tn_cas */
        fi;
        d_step { value = false; previous = false }
    :: may_turn_grey && !on_stack[_pid] -> read_weak()
    :: d_step { may_turn_grey && on_stack[_pid] && !pinned -> pinned = true };
#ifndef GREY_PIN_UNNOTED
        noted = noted || grey[_pid]
#endif
    :: d_step { pinned -> pinned = false; on_stack[_pid] = true };
#ifndef UNPIN_UNNOTED
        noted = true
#endif
    od
}

#define trace() d_step { queued = queued || !marked; marked = true }

inline drain() {
    if
    :: d_step { noted -> noted = false }; trace()
    :: !noted
    fi;
    d_step { scans = scans || queued; scanned = scanned || queued; queued = false }
}

active proctype collector() {
    bool scans;
    atomic {
        if
        :: slot = true
        :: pinned = !SLOTS_ONLY
        :: skip
        fi;
        started = true
    };
    if
    :: slot -> trace()
    :: else
    fi;
    if
    :: pinned -> trace()
    :: else
    fi;
    drain();
    do
    :: d_step { scans = false; access = CLOSING };
        asked[0] = true;
        asked[1] = true;
        !asked[0] && !asked[1];
        drain();
        if
        :: d_step { !scans && access == CLOSING -> access = CLOSED }; break
        :: scans || access != CLOSING
        :: access = OPEN /* An old marking yields. */
        fi
    od;
    atomic { /* This step may come at any later time. */
        access == CLOSED;
        REQUIRE(what_is_reachable_is_scanned, scanned || !(slot || pinned || on_stack[0] || on_stack[1]))
    }
}
