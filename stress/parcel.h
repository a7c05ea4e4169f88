/* Parcels: objects that check themselves, so that threads can share them with no model and no lock. They
 * form chains with one label, whose positions fall to 0 and whose last link is made from the label: an
 * immediate, or a foreign word. */
#pragma once

#include "stress/allocate.h"

enum { LONGEST_NAP_US = 4000, MARK_BITS = 6 };

typedef struct parcel {
    uint64_t label, position;
    uint64_t hash; /* taken at birth, or 0 */
    TN_REF(struct parcel) next;
    uint64_t words[];
} parcel;

typedef TN_REF(parcel) parcel_slot;

static inline size_t parcel_bytes(size_t length) {
    return sizeof(parcel) + length * sizeof(uint64_t);
}

/* Returns a parcel of `length` words in front of `rest`, or NULL. With no rest, it starts a chain. */
parcel *parcel_new(worker *w, site where, uint64_t label, size_t length, parcel *rest);
void parcel_relabel(parcel *p, uint64_t label); /* data fields only; for a parcel that nobody else has */
void parcel_check(const parcel *p, uint64_t label);

/* A chain of small parcels with at least `bytes` in all. Shorter, or NULL, if the heap refuses. */
parcel *chain_new(worker *w, site where, uint64_t label, size_t bytes);
void chain_check(worker *w, parcel *head, uint64_t label);
void chain_check_slot(worker *w, parcel_slot *slot); /* whichever chain is there, if any */

/* The pointer to a chain, with the mark that its label decides; and the check of one that may have it. */
parcel *chain_marked(parcel *head);
void chain_check_marked(worker *w, parcel *word);

/* An array of slots for parcels. */
parcel_slot *tray_new(worker *w, site where, size_t length);

void litter(worker *w); /* allocates a little garbage, over whatever was freed last */
void dawdle(worker *w); /* more of that, and now and then a nap as a blocked thread */
