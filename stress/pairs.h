/* The dimensions in which specimens differ, and which pairs of their values a run has met. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef enum dimension { TRAITS, CONTENTS, SIZE, BIRTH, REFERENCE, HOLD, AGE, CYCLE, DIMENSIONS } dimension;

/* The values of TRAITS are the sets of TN_IMMOVABLE and TN_ALIGN_16. */
enum { TRAIT_SETS = 4 };
enum { DATA, SLOTS, CONTENTS_COUNT };
enum { EMPTY, TINY, TO_CARD_EDGE, ABOUT_A_CARD, MEDIUM, ABOUT_HALF_A_REGION, LARGE, SIZE_COUNT };
enum { PLAIN, IN_SCOPE, CLONED, PRETENURED, BIRTH_COUNT };

/* What is held is the specimen itself, or a weak reference to it. A root may keep the weak one's target. */
enum { DIRECT, WEAK_TO_KEPT, WEAK_TO_DROPPED, REFERENCE_COUNT };
enum { BY_LOCAL, BY_INTERIOR, BY_ADDED_LOCAL, BY_PIN, BY_FIBER, BY_ROOT, BY_SLOT, BY_NOTHING, HOLD_COUNT };

/* These two are observed. The others are drawn at birth. */
enum { NEWBORN, SURVIVOR, AGE_COUNT };
enum { YOUNG, MIXED, OLD, DEGENERATED, FULL, OUT_OF_MEMORY, CYCLE_COUNT };

typedef struct draw {
    uint8_t in[DIMENSIONS];
} draw;

void pairs_declare(void);
const char *value_name(dimension which, unsigned value);

/* One thread at a time. The counter pairs.all_met rises once none is left. */
void pairs_note(const draw *d);

void pairs_print_unmet(void);
