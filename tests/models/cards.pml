/* heap/cards.h: the cards, and the sets of regions that summarise them.
 *
 * One region has one card with two slots. Threads store young objects in the first. The second belongs to a
 * copy that a thread's load barrier makes, and points at from-space until it is updated. The region begins
 * young or old. REFINED counts as PENDING here. Nothing orders the store barrier's writes, so the slot may be
 * written after its card, and the region noted before it.
 *
 * Broken variants:
 *   RAISE_TRUSTS_CARD     a copier notes the region only if it finds the card CLEAN
 *   DIRTIED_NOT_KEPT      preparing forgets a dirtied region whose cards it finds CLEAN
 *   PROMOTION_UNNOTED     promotion does not add the region to SET_DIRTIED
 *   SCAN_LOWERS_DIRTY     a scan lowers a DIRTY card */
#include "invariant.pml"

INVARIANT young_targets_are_found;
INVARIANT from_space_is_updated;

#define THREADS 2
#define CLEAN 0
#define PENDING 1
#define DIRTY 2

byte card;
bool started, old, dirtied, remembered;
bool stored, copied; /* each slot points at a young object */
bool stale;          /* the copy's slot points at from-space */
bool shaded;         /* the marking knows of what is in the first slot, or a barrier has seen to it */
bool copying, marking, asked[THREADS];

inline note_region() {
    if
    :: old ->
        if
        :: !dirtied -> dirtied = true
        :: else
        fi
    :: else
    fi
}

inline dirty_card() {
    if
    :: card == DIRTY
    :: else ->
        if
        :: card = DIRTY; note_region()
        :: note_region(); card = DIRTY
        fi
    fi
}

inline write_slot() {
    d_step { stored = true; shaded = has_barrier }
}

inline raise_card() {
#ifdef RAISE_TRUSTS_CARD
    if
    :: card == CLEAN -> note_region()
    :: else
    fi;
#else
    note_region();
#endif
    d_step { card = (card == CLEAN -> PENDING : card) }
}

active [THREADS] proctype thread() {
    bool has_barrier;
    started;
end:
    do
    :: d_step { asked[_pid] -> has_barrier = marking; asked[_pid] = false }
    :: write_slot(); dirty_card()
    :: dirty_card(); write_slot()
    :: d_step { copying && !copied -> copied = true; stale = true }; raise_card()
    od
}

inline handshake() {
    d_step { asked[0] = true; asked[1] = true };
    !asked[0] && !asked[1]
}

inline prepare() {
    if
    :: dirtied || remembered ->
        keep = dirtied;
        if
        :: keep -> dirtied = false
        :: else
        fi;
#ifdef DIRTIED_NOT_KEPT
        keep = false;
#endif
        if
        :: old && card != CLEAN -> keep = true; d_step { card = (card == DIRTY -> PENDING : card) }
        :: else
        fi;
        d_step { remembered = keep; keep = false }
    :: else
    fi
}

#ifdef SCAN_LOWERS_DIRTY
#define may_lower(state) true
#else
#define may_lower(state) (state != DIRTY)
#endif

/* Either phase's scan. Whatever it reads, it marks or updates. */
inline scan() {
    if
    :: !old || dirtied || remembered -> seen = card
    :: else
    fi;
    if
    :: seen != CLEAN ->
        d_step { keep = stored || copied; shaded = true; stale = false };
        d_step {
            card = (!keep && may_lower(seen) && card == seen -> CLEAN : card);
            keep = false;
            seen = CLEAN
        }
    :: else
    fi
}

active proctype collector() {
    byte seen;
    bool keep;
    atomic {
        if
        :: old = true
        :: skip
        fi;
        started = true
    };
    do
    :: prepare();
        d_step { marking = true; shaded = false };
        handshake();
        handshake();
        if
        :: old -> scan(); REQUIRE(young_targets_are_found, shaded || !stored)
        :: else
        fi;
        marking = false;
        handshake();
        if
        :: !old ->
            old = true;
#ifndef PROMOTION_UNNOTED
            dirtied = true
#endif
        :: skip
        fi;
        if
        :: handshake();
            copying = true;
            copying = false;
            handshake();
            scan();
            REQUIRE(from_space_is_updated, !stale);
            handshake()
        :: skip
        fi;
        if /* The targets are promoted. */
        :: d_step { stored = false; copied = false }
        :: skip
        fi
    od
}
