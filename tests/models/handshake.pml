/* threads/world.c and threads/safepoint.c: the status word, through handshakes, stops and parking.
 *
 * Threads attach, poll, block, wake and detach, and may be preempted. The collector asks for any number of
 * handshakes and stops, gives stops up, and parks blocked threads. Each inline is the C function of the same
 * name. A status is read with acquire and changed with release, so the model's memory is sequentially
 * consistent.
 *
 * Broken variants:
 *   WAKE_WITHOUT_CAS        a thread that has seen itself merely blocked wakes with a plain store
 *   NEWCOMER_NOT_STOPPED    a thread that joins the list ignores a stop
 *   UNPARK_KEEPS_BARRIERS   a parked thread wakes with the barriers that it had
 *   LEAVE_WHILE_ASKED       a thread detaches without answering
 *   PARK_PREEMPTED          a thread is parked in its signal handler */
#include "invariant.pml"

#define THREADS 2

#define BLOCKED 1
#define ASKED 2
#define SERVED 4
#define STOPPED 8
#define PARKED 16

/* The second thread is never detached, preempted or parked, which keeps the search small. */
#define is_versatile(t) (t == 0)

INVARIANT thread_has_one_owner;
INVARIANT nobody_runs_in_a_stop;
INVARIANT threads_have_the_barriers;
INVARIANT nobody_waits_for_ever;

byte status[THREADS], pending;
bool awake[THREADS], was_preempted[THREADS];
bool locked, stopping, asks_to_stop, stopped;
bit barriers, own_barriers[THREADS];

/* Not in the code. */
bool running[THREADS], in_request;
byte finished;

#define held_by_stop (stopping -> STOPPED : 0)

inline world_enlist(t) {
#ifdef UNPARK_KEEPS_BARRIERS
    own_barriers[t] = (status[t] & PARKED -> own_barriers[t] : barriers);
#else
    own_barriers[t] = barriers;
#endif
    awake[t] = true;
#ifdef NEWCOMER_NOT_STOPPED
    status[t] = BLOCKED
#else
    status[t] = BLOCKED | held_by_stop
#endif
}

inline answer_handshake(afterwards) {
    d_step { was_preempted[_pid] = false; own_barriers[_pid] = barriers };
    status[_pid] = afterwards;
    pending--
}

inline block_after_request() {
    if
    :: asks_to_stop -> d_step { !locked -> status[_pid] = BLOCKED | held_by_stop; pending-- }
    :: else -> answer_handshake(BLOCKED)
    fi
}

inline block() {
    if
    :: d_step { !status[_pid] -> running[_pid] = false; status[_pid] = BLOCKED }
    :: d_step { status[_pid] -> running[_pid] = false }; block_after_request()
    fi
}

inline unblock_quickly() {
#ifdef WAKE_WITHOUT_CAS
    status[_pid] == BLOCKED;
#endif
    d_step {
#ifndef WAKE_WITHOUT_CAS
        status[_pid] == BLOCKED;
#endif
        REQUIRE(thread_has_one_owner, !(status[_pid] & SERVED));
        status[_pid] = 0;
        running[_pid] = true
    }
}

/* It waits only while it is SERVED or STOPPED, or for the lock: never for another thread's answer. */
inline rejoin() {
    do
    :: d_step { status[_pid] & PARKED && !locked -> world_enlist(_pid) }
    :: d_step { status[_pid] == (BLOCKED | ASKED) -> status[_pid] = ASKED }; block_after_request()
    :: unblock_quickly(); break
    od;
    skip
}

#ifdef LEAVE_WHILE_ASKED
#define may_leave true
#else
#define may_leave (!status[_pid])
#endif

active [THREADS] proctype thread() {
    do
    :: d_step { !awake[_pid] && !status[_pid] && !locked -> world_enlist(_pid) } /* It attaches. */
    :: d_step { running[_pid] && status[_pid] == ASKED && !asks_to_stop -> running[_pid] = false };
        answer_handshake(0);
        running[_pid] = true
    :: running[_pid] -> block()
    :: status[_pid] & BLOCKED -> rejoin()
    :: d_step { /* It detaches. */
            is_versatile(_pid) && running[_pid] && !locked && may_leave ->
            running[_pid] = false;
            awake[_pid] = false;
            status[_pid] = 0
        }
    :: d_step { /* safepoint_yield */
            is_versatile(_pid) && running[_pid] && status[_pid] == ASKED ->
            running[_pid] = false;
            was_preempted[_pid] = true
        };
        status[_pid] = BLOCKED | ASKED;
        unblock_quickly()
    :: !running[_pid] -> break /* It stays blocked, or away, for good. */
    od;
    finished++
}

inline ask_one(t) {
    if
    :: d_step { awake[t] -> pending++ }; status[t] = status[t] | ASKED
    :: !awake[t]
    fi
}

inline ask() {
    ask_one(0);
    ask_one(1);
    locked = false
}

/* One turn of visit_blocked. Only the collector holds the lock for more than one step. */
inline answer_for(t) {
    d_step { awake[t] && status[t] == (BLOCKED | ASKED) -> status[t] = BLOCKED | SERVED };
    d_step {
        REQUIRE(thread_has_one_owner, !running[t]);
        own_barriers[t] = (asks_to_stop -> own_barriers[t] : barriers);
        pending--
    };
    status[t] = BLOCKED | held_by_stop
}

inline await_answers() {
    do
    :: answer_for(0)
    :: answer_for(1)
    :: !pending -> break
    od;
    skip
}

#ifdef PARK_PREEMPTED
#define may_park(t) true
#else
#define may_park(t) (!was_preempted[t])
#endif

inline park(t) {
    d_step { awake[t] && status[t] == BLOCKED -> status[t] = BLOCKED | SERVED };
    if
    :: d_step { may_park(t) -> awake[t] = false; status[t] = BLOCKED | PARKED }
    :: status[t] = BLOCKED
    fi
}

inline release_all() {
    d_step { locked = true; stopping = false; stopped = false };
    status[0] = status[0] & ~STOPPED;
    d_step { status[1] = status[1] & ~STOPPED; locked = false }
}

active proctype collector() {
    do
    :: d_step { locked = true; in_request = true; asks_to_stop = false; barriers = !barriers };
        ask();
        await_answers();
        in_request = false
    :: d_step { locked = true; asks_to_stop = true; stopping = true };
        ask();
        do
        :: answer_for(0)
        :: answer_for(1)
        :: d_step { !pending -> stopped = true };
            if
            :: d_step { status[0] & PARKED -> world_enlist(0) } /* world_unpark_all */
            :: d_step { /* a handshake in the stop */
                    barriers = !barriers;
                    own_barriers[0] = (awake[0] -> barriers : own_barriers[0]);
                    own_barriers[1] = (awake[1] -> barriers : own_barriers[1])
                }
            :: skip
            fi;
            release_all();
            break
        :: pending -> release_all(); await_answers(); break /* Its patience has run out. */
        od;
        skip
    :: park(0)
    :: break
    od;
    finished++
}

#define is_stale(t) (awake[t] && own_barriers[t] != barriers)

active proctype observer() {
end:
    if
    :: d_step { stopped && (running[0] || running[1]) -> REQUIRE(nobody_runs_in_a_stop, false) }
    :: d_step { !in_request && (is_stale(0) || is_stale(1)) -> REQUIRE(threads_have_the_barriers, false) }
    :: timeout -> REQUIRE(nobody_waits_for_ever, finished == THREADS + 1)
    fi
}
