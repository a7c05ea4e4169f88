/* Holds the collector at one checkpoint after another, so that mutators run in even the briefest phase. */
#pragma once

#include "stress/dice.h"

void holds_declare(void);

/* The main thread calls these: the first about once a millisecond, the second when a round ends. */
void holds_step(dice *d);
void holds_finish(void);

bool holding_now(void);

/* Counts an allocation at an advised site toward the phase being held, if any. */
void holds_note_advised(bool immortal);
