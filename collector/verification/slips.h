/* With verify=on: checks a program's calls against the heap's shadow, and names the rule that it broke.
 *
 * What is certainly a slip aborts. What only looks like one gets a warning, and only with continuous=on. */
#pragma once

#include "base/options/options.h"
#include "collector/verification/warnings.h"
#include "heap/shadow.h"
#include "threads/safepoint.h"

/* Constant. */
typedef struct slips {
    const options *settings;
    shadow *shadow;
    warnings *warnings;
} slips;

enum { MOST_MISUSE = 512 }; /* bytes of a message */

/* For a slot that was rightly written, and yet refers to no object. */
#define LOST_OBJECT_CURE "hold it only in slots meanwhile, and clear slots only with tn_store"

/* Whether a slot may hold this word by the leave of foreign=on. */
static inline bool is_foreign(const options *settings, const heap *h, uintptr_t word) {
    return settings->foreign && !heap_contains(h, word);
}

static inline bool world_has_only(const world *w, const tn_thread *t) {
    return thread_after(w, &w->threads) == t && !thread_after(w, &t->in_world);
}

/* After an allocation has succeeded. Returns how many there have been. */
uint64_t slips_note_new(const slips *slips, tn_thread *t, uintptr_t object, const char *literal,
                        unsigned bucket);

/* After the slot was read, or written with something other than NULL. */
bool slips_is_object(const slips *slips, uintptr_t value);
void slips_check_load(const slips *slips, tn_thread *t, const slot *place, uintptr_t value);
void slips_check_store(const slips *slips, tn_thread *t, slot *place, uintptr_t value);

/* Whether a barrier wrote the slot, for a caller that no store can race with. */
bool slips_check_slot(shadow *s, const slot *place, char *problem, size_t capacity);

/* The same for all of an object's slots, but it aborts. An object_visitor; the context is the shadow. */
void slips_check_object(void *context, uintptr_t object, uint64_t header);
