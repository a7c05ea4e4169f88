/* heap/buffer.c and mutator/scope.c: the colour of a run, and scopes, as one marking ends and the next
 * begins.
 *
 * A thread takes runs of eden or of an open region, and opens them without the heap's lock. It may fill one
 * as a scope, whose object its barrier may queue. The collector finishes a sweep, enrols the regions, and
 * takes the next snapshot. No handshake lies between the first two when the collection set is empty.
 *
 * Broken variants:
 *   FLAGS_RELAXED      the loads of the region's flags and of the heap's snapshots may pass each other
 *   BLACK_EDEN         a run in eden is black like any other
 *   SCOPE_GOES_ON      the first handshake leaves scopes open
 *   SCOPE_WHILE_GREY   a grey thread gives a scope a buffer */
#include "invariant.pml"

INVARIANT black_run_has_a_barrier;
INVARIANT eden_is_never_black;
INVARIANT white_run_is_read_with_the_stack;
INVARIANT reused_memory_is_not_scanned;

mtype = {OFF, GREY, ON};
mtype barriers = OFF, own_barriers = OFF;
bool asked, snapshots = true, flipped;
bool traced[2]; /* a region that was born before the flip, and one that is born after it */
bool in_scope, scope_is_white, queued;

#ifdef BLACK_EDEN
#define is_black (flags && snapshot)
#else
#define is_black (flags && snapshot && !eden)
#endif

#ifdef SCOPE_WHILE_GREY
#define may_open_scope true
#else
#define may_open_scope (own_barriers != GREY)
#endif

active proctype thread() {
    bool eden, flags, snapshot;
    bit region;
end:
    do
    :: d_step {
            asked ->
#ifndef SCOPE_GOES_ON
            in_scope = false;
#endif
            own_barriers = barriers;
            asked = false
        }
    :: atomic { /* free_space_take. The flip ends the use of the older eden, but not of the pools. */
            !in_scope;
            if
            :: eden = true; region = flipped
            :: eden = false; region = 0
            fi
        };
        if /* open_run */
        :: flags = traced[region]; snapshot = snapshots
#ifdef FLAGS_RELAXED
        :: snapshot = snapshots; flags = traced[region]
#endif
        fi;
        atomic {
            REQUIRE(black_run_has_a_barrier, !is_black || own_barriers != OFF);
            REQUIRE(eden_is_never_black, !is_black || !eden);
            REQUIRE(white_run_is_read_with_the_stack, is_black || !traced[region] || own_barriers != ON);
            if
            :: may_open_scope -> in_scope = true; scope_is_white = !is_black && region == 0
            :: skip
            fi
        }
    :: d_step { in_scope && scope_is_white && own_barriers != OFF -> queued = true }
    :: d_step { /* The scope ends clean. */
            in_scope ->
            REQUIRE(reused_memory_is_not_scanned, !queued);
            in_scope = false
        }
    :: d_step { !in_scope -> queued = false } /* What was queued stays where it is. */
    od
}

inline handshake(next) {
    d_step { barriers = next; asked = true };
    !asked
}

active proctype collector() {
    snapshots = false; /* regions_drop_snapshot */
    traced[0] = true;  /* regions_enrol */
    handshake(GREY);
    d_step { snapshots = true; flipped = true };
    handshake(ON)
}
