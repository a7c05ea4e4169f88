/* threads/safepoint.c: handshakes, pauses and stops, against threads that block, unblock, attach and detach.
 *
 * Each inline is the C function of the same name, with one step for each access to a status word. The
 * collector asks for any sequence of things, and any deadline may pass at any moment. Condition variables
 * never wake by accident, so a lost wake-up shows as an invalid end state. Memory is sequentially consistent:
 * the orderings are ThreadSanitizer's job.
 *
 * Broken variants:
 *   UNBLOCK_WITHOUT_CAS   unblocking tests ASKED, and clears BLOCKED in a second step
 *   NEWCOMER_NOT_HELD     a thread that attaches during a pause may run
 *   ABANDON_QUIETLY       a muster that gives up its hold does not wake the threads that it releases */
#include "invariant.pml"

#ifndef THREADS
#define THREADS 2
#endif
#define BLOCKED 1
#define ASKED 2

INVARIANT served_only_while_blocked;
INVARIANT nobody_runs_in_a_pause;
INVARIANT everyone_is_served_once;
INVARIANT runs_with_the_barriers_in_force;
INVARIANT late_thread_holds_nobody_up;

mtype = { NOTHING, HANDSHAKE, MUSTER, PAUSE, STOP };

/* The world. Each request flips the barriers, so a thread that missed one has the wrong value. */
bool locked, stopped, holds_late;
mtype request = NOTHING;
byte pending;
bit in_force, next_barriers;
bool awaits_answers, awaits_release[THREADS];

byte status[THREADS];
bit barriers[THREADS];
bool attached[THREADS];
bool running[THREADS]; /* not in the code: the thread is using its own fields and the heap */

/* `i` is 0 between loops, so that it does not multiply the states. */
#define FOR_EACH_THREAD(body) \
    do \
    :: i < THREADS && attached[i] -> body; i++ \
    :: i < THREADS && !attached[i] -> i++ \
    :: else -> i = 0; break \
    od

#define lock() atomic { !locked -> locked = true }
#define unlock() locked = false
#define release(t) status[t] = status[t] & BLOCKED

inline serve(t) {
    atomic {
        REQUIRE(served_only_while_blocked, !running[t]);
        REQUIRE(everyone_is_served_once, barriers[t] != in_force);
        barriers[t] = in_force
    }
}

inline require_world_stopped() {
    atomic { FOR_EACH_THREAD(REQUIRE(nobody_runs_in_a_pause, !running[i])) }
}

inline serve_all() {
    require_world_stopped();
    in_force = next_barriers;
    FOR_EACH_THREAD(serve(i));
    require_world_stopped()
}

inline release_all(wake) {
    FOR_EACH_THREAD(release(i));
    atomic {
        request = NOTHING;
        FOR_EACH_THREAD(awaits_release[i] = awaits_release[i] && !wake)
    }
}

inline complete_pause() {
    serve_all();
    release_all(true)
}

inline ask_one(t) {
    if
    :: atomic { !(status[t] & BLOCKED) -> status[t] = status[t] | ASKED; pending++ }
    :: atomic { status[t] & BLOCKED -> status[t] = status[t] | ASKED }
        if
        :: request == HANDSHAKE -> serve(t); release(t)
        :: request == MUSTER -> release(t)
        :: request == MUSTER -> skip /* it was late, and is parked already */
        :: else
        fi
    fi
}

inline answer(t) {
    pending--;
    if
    :: request == HANDSHAKE -> serve(t); release(t)
    :: request == MUSTER && pending > 0 -> release(t)
    :: request == MUSTER && holds_late -> skip /* any thread may be one that was late */
    :: request == PAUSE && pending == 0 -> complete_pause()
    :: else
    fi;
    awaits_answers = awaits_answers && pending > 0
}

inline ask(kind) {
    request = kind;
    FOR_EACH_THREAD(ask_one(i))
}

/* Afterwards, `pending` says whether the deadline passed first. */
inline await_answers_until_deadline() {
    if
    :: pending > 0 ->
        atomic { awaits_answers = true; unlock() }
        awaits_answers = false; /* signalled or timed out; the step may come at any time */
        lock()
    :: else
    fi
}

/* The unlocking around report_late is one more such wait. */
inline await_answers_patiently() {
    await_answers_until_deadline();
    do
    :: pending > 0 ->
        atomic {
            FOR_EACH_THREAD(REQUIRE(late_thread_holds_nobody_up,
                                    status[i] != (BLOCKED | ASKED) && !awaits_release[i]));
            awaits_answers = true;
            unlock()
        }
        !awaits_answers;
        lock()
    :: else -> break
    od
}

inline muster() {
    holds_late = true;
    ask(MUSTER);
    await_answers_until_deadline();
    holds_late = false;
    if
    :: pending > 0 ->
        FOR_EACH_THREAD(status[i] = (status[i] & BLOCKED -> BLOCKED : status[i]));
#ifndef ABANDON_QUIETLY
        atomic { FOR_EACH_THREAD(awaits_release[i] = false) }
#endif
        await_answers_patiently()
    :: else
    fi
}

inline gather(kind) {
    do
    :: ask(kind);
        if
        :: pending == 0 && kind == PAUSE -> complete_pause()
        :: else
        fi;
        await_answers_until_deadline();
        if
        :: pending == 0 -> break
        :: else
        fi;
        release_all(true);
        pending = 0;
        muster()
    od
}

inline await_release(t) {
    do
    :: status[t] & ASKED ->
        atomic { awaits_release[t] = true; unlock() }
        !awaits_release[t];
        lock()
    :: else -> break
    od
}

inline safepoint_block(t) {
    running[t] = false;
    if
    :: atomic { status[t] == 0 -> status[t] = BLOCKED }
    :: status[t] != 0 ->
        lock();
        if
        :: atomic { status[t] & ASKED -> status[t] = status[t] | BLOCKED } answer(t)
        :: atomic { !(status[t] & ASKED) -> status[t] = status[t] | BLOCKED }
        fi;
        unlock()
    fi
}

inline safepoint_unblock(t) {
    if
#ifdef UNBLOCK_WITHOUT_CAS
    :: status[t] == BLOCKED -> status[t] = status[t] & ASKED
#else
    :: atomic { status[t] == BLOCKED -> status[t] = 0 }
#endif
    :: status[t] != BLOCKED ->
        lock();
        await_release(t);
        status[t] = 0;
        unlock()
    fi;
    running[t] = true
}

/* If no handshake is asking, safepoint() goes on to block. */
inline answer_handshake(t) {
    lock();
    if
    :: request == HANDSHAKE && status[t] == ASKED -> running[t] = false; answer(t); running[t] = true
    :: else
    fi;
    unlock()
}

inline world_add(t) {
    lock();
    atomic {
#ifdef NEWCOMER_NOT_HELD
        status[t] = BLOCKED;
#else
        status[t] = (request == PAUSE || request == STOP -> BLOCKED | ASKED : BLOCKED);
#endif
        barriers[t] = in_force;
        attached[t] = true;
        unlock()
    }
}

inline world_remove(t) {
    lock();
    await_release(t);
    atomic { attached[t] = false; barriers[t] = 0; unlock() }
}

active [THREADS] proctype mutator() {
    byte i;
    do
    :: world_add(_pid);
        do
        :: safepoint_unblock(_pid);
            REQUIRE(runs_with_the_barriers_in_force, barriers[_pid] == in_force || request == HANDSHAKE);
            if
            :: answer_handshake(_pid)
            :: skip
            fi;
            safepoint_block(_pid)
        :: world_remove(_pid); break
        :: goto gone /* it blocks for ever, and must never be waited for */
        od
    :: break
    od;
gone:
    skip
}

active proctype collector() {
    byte i;
    do
    :: lock();
        if
        :: !stopped -> /* world_handshake */
            atomic { next_barriers = !in_force; in_force = next_barriers; request = HANDSHAKE }
            ask(HANDSHAKE);
            await_answers_patiently();
            request = NOTHING
        :: !stopped -> /* world_pause */
            next_barriers = !in_force;
            gather(PAUSE)
        :: !stopped -> /* world_stop */
            gather(STOP);
            stopped = true
        :: stopped -> /* world_handshake or world_pause, within a stop */
            next_barriers = !in_force;
            serve_all()
        :: stopped -> /* world_resume */
            require_world_stopped();
            stopped = false;
            release_all(true)
        fi;
        atomic {
            FOR_EACH_THREAD(REQUIRE(everyone_is_served_once, barriers[i] == next_barriers));
            unlock()
        }
    :: !stopped -> break
    od
}
