/* evacuation/copy.c: copying against self-forwarding, in one region of the collection set.
 *
 * Threads load objects through the barrier, write to them and store them, while the collector copies the
 * region, shakes hands, updates the slots and releases it. Any copy may find no space. Each inline is the C
 * function of the same name, with one step for each shared access. Memory is sequentially consistent: the
 * orderings are ThreadSanitizer's job. What comes before copying is allowed is in holds.pml.
 *
 * Broken variants:
 *   COPIERS_NOT_AWAITED    an object is used in place while others are still copying
 *   FORWARD_WITHOUT_CAS    a copy is installed with a plain store
 *   HEAL_WITHOUT_CAS       the load barrier repairs its slot with a plain store
 *   NO_HANDSHAKE           updating starts while threads may still be copying */
#include "invariant.pml"

#define THREADS 2
#define OBJECTS 2
#define CLOSED 128

/* Addresses: the originals, then each process's buffer, with room for a copy of each. */
#define ADDRESSES (OBJECTS * (THREADS + 2))
#define in_set(address) ((address) < OBJECTS)
#define identity(address) ((address) % OBJECTS)
#define own_copy(object) (OBJECTS * (_pid + 1) + (object))
#define UNUSED 255

INVARIANT object_has_one_address;
INVARIANT no_write_while_being_copied;
INVARIANT no_write_is_lost;
INVARIANT no_store_is_lost;
INVARIANT from_space_is_unreachable;

byte copiers; /* the region's count, and CLOSED */
byte header[OBJECTS] = {0, 1}; /* where the object is: itself until it is forwarded */
bit field[ADDRESSES];
byte slots[OBJECTS] = {0, 1};
bool in_barrier[THREADS];

/* Not in the code. */
byte home[OBJECTS] = UNUSED;   /* the address that the program has seen */
byte mid_copy[OBJECTS];        /* how many are between reading the body and their CAS */
bit written[OBJECTS];          /* what the field should hold */
byte stored[OBJECTS] = {0, 1}; /* which object each slot should hold */

inline require_home(address) {
    atomic {
        REQUIRE(object_has_one_address,
                home[identity(address)] == UNUSED || home[identity(address)] == address);
        REQUIRE(no_write_is_lost, field[address] == written[identity(address)]);
        home[identity(address)] = address
    }
}

/* copiers_enter is a CAS loop, so it takes effect in one step. */
#define copiers_enter atomic { !(copiers & CLOSED) -> copiers++ }

inline copiers_leave(close) {
    if
    :: close -> copiers = copiers | CLOSED
    :: else
    fi;
    copiers--
}

/* Sets `copy` to the one that won, or to `object` if there was no space. */
inline try_copy(object) {
    copy = header[object];
    if
    :: copy != object
    :: copy == object /* no space */
    :: copy == object ->
        atomic { field[own_copy(object)] = field[object]; mid_copy[object]++ }
        atomic {
            mid_copy[object]--;
#ifdef FORWARD_WITHOUT_CAS
            header[object] = own_copy(object);
#else
            header[object] = (header[object] == object -> own_copy(object) : header[object]);
#endif
            copy = header[object]
        }
    fi
}

inline copy_object(object) {
    copy = header[object];
    if
    :: copy == object ->
        if
        :: copiers_enter; try_copy(object); copiers_leave(copy == object)
        :: copiers & CLOSED
        fi
    :: else
    fi;
    if
    :: copy == object ->
#ifndef COPIERS_NOT_AWAITED
        copiers == CLOSED; /* copiers_await_none */
#endif
        copy = header[object]
    :: else
    fi
}

inline repair_slot() {
    slots[place] = (slots[place] == value -> copy : slots[place])
}

/* tn_load_slow_. Leaves the result in `copy`. */
inline load() {
    atomic { in_barrier[_pid] = true; value = slots[place]; copy = value }
    if
    :: in_set(value) ->
        copy_object(value);
#ifdef HEAL_WITHOUT_CAS
        slots[place] = copy
#else
        repair_slot()
#endif
    :: else
    fi;
    atomic { require_home(copy); in_barrier[_pid] = false; value = 0 }
}

active [THREADS] proctype mutator() {
    byte place, value, copy;
    do
    :: select(place : 0 .. OBJECTS - 1);
        load();
        atomic {
            if
            :: REQUIRE(no_write_while_being_copied, !in_set(copy) || mid_copy[identity(copy)] == 0);
                field[copy] = 1;
                written[identity(copy)] = 1
            :: slots[0] = copy; stored[0] = identity(copy)
            fi;
            place = 0;
            copy = 0
        }
    :: break
    od
}

active proctype collector() {
    byte place, value, copy;
    bool failed, region_kept;

    if /* copy_region */
    :: copiers_enter;
        for (value : 0 .. OBJECTS - 1) {
            if
            :: copiers & CLOSED -> failed = true
            :: else -> try_copy(value); failed = copy == value
            fi;
            if
            :: failed -> break
            :: else
            fi
        }
        copiers_leave(failed)
    :: copiers & CLOSED
    fi;

#ifndef NO_HANDSHAKE
    for (place : 0 .. THREADS - 1) {
        !in_barrier[place]
    }
#endif
    region_kept = (copiers & CLOSED) != 0; /* update_begin */

    for (place : 0 .. OBJECTS - 1) { /* update_slot */
        value = slots[place];
        if
        :: in_set(value) -> copy = header[value]; repair_slot()
        :: else
        fi
    }

    atomic {
        for (place : 0 .. OBJECTS - 1) {
            value = slots[place];
            REQUIRE(no_store_is_lost, identity(value) == stored[place]);
            REQUIRE(from_space_is_unreachable, !in_set(value) || region_kept && header[value] == value);
            require_home(value)
        }
    }
}
