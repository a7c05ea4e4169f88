/* With verify=on, each word of the heap has a shadow word that says what it is:
 *
 *     a header     the object's fate, and its identity: its site and a serial number
 *     a slot       the identity of what a barrier last stored there
 *     data         the distance back to the header
 *     remains      the same, in an object that has died or moved
 *
 * A copy takes its shadow along, and so keeps its identity. The collector can therefore update a slot without
 * telling the shadow, and a slot that disagrees with its shadow was written behind the barriers' back.
 *
 * A shadow word is written by whoever may write its heap word, and is published in the same way. */
#pragma once

#include "base/address_map.h"
#include "heap/heap.h"

typedef enum fate { FATE_UNKNOWN, FATE_ALIVE, FATE_DIED, FATE_MOVED, FATE_SCOPE_ENDED } fate;

typedef struct shadow {
    const heap *heap;
    _Atomic uint64_t *words; /* NULL unless verifying */
    _Atomic uint64_t births; /* any thread adds to it */
    bitmap ever_fixed;       /* the words that a pinned or immovable object has had; any thread sets them */

    pthread_mutex_t lock; /* guards the rest */
    address_map outside;  /* the shadows of slots that are not in the heap */
    address_map excused;  /* where the program's other stacks begin, and where they end */
    bool forgetful;       /* there was no memory for a slot's */
} shadow;

/* The object that is at an address, or was there last. */
typedef struct occupant {
    uintptr_t object;
    fate fate;
    const site *site; /* or NULL */
} occupant;

bool shadow_open(shadow *s, const heap *h);
void shadow_close(shadow *s);

uint64_t shadow_add(shadow *s, uintptr_t object, const site *from); /* returns the count of objects so far */
void shadow_copy(const shadow *s, uintptr_t copy, uintptr_t object, size_t size);
void shadow_slide(const shadow *s, uintptr_t destination, uintptr_t object, size_t size); /* downward */
void shadow_bury(const shadow *s, uintptr_t object, size_t size, fate end);

/* The program may now keep plain pointers to the object there anywhere, and need never clear them. They
 * outlast the object and the next to have its memory, so this is remembered by address, and for good. */
void shadow_note_fixed(const shadow *s, uintptr_t address);

static inline bool shadow_covers(const shadow *s, uintptr_t address) {
    return address - s->heap->base < s->heap->span;
}

/* These take an address that it covers. Slots and data are those of live objects. */
occupant shadow_occupant(const shadow *s, uintptr_t address);
bool shadow_is_object(const shadow *s, uintptr_t address);                    /* the header of a live one */
uintptr_t shadow_next_object(const shadow *s, uintptr_t from, uintptr_t end); /* the first such, or `end` */
bool shadow_is_slot(const shadow *s, uintptr_t address);
bool shadow_is_data(const shadow *s, uintptr_t address);

/* After a barrier has stored something other than NULL, in the heap or outside it. */
void shadow_note_store(shadow *s, const slot *place);

/* Whether a barrier may have stored `value`. It is exact only while no other thread is inside one. */
bool shadow_agrees(shadow *s, const slot *place, uintptr_t value);

/* Whether a barrier may ever have stored at this address outside the heap. */
bool shadow_knows_outside(shadow *s, uintptr_t address);

/* Notes memory that is or was a stack, where stale pointers are to be expected. If its end is not known,
 * `end` is 0. Does nothing unless verifying. */
void shadow_excuse(shadow *s, uintptr_t start, uintptr_t end);
