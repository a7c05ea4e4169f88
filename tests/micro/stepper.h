/* Counts instructions by single-stepping, which needs no hardware counter. */
#pragma once

#include <stdint.h>

/* Forks. Returns in the child, whose main thread the parent then traces; the parent exits with the child's
 * status. Call it before any thread starts. */
void stepper_start(void);

/* The instructions that the main thread runs between these two, with a constant few of their own. The result
 * is 0 where the system forbids tracing. */
void stepper_begin(void);
uint64_t stepper_end(void);

/* How many of those were atomic writes. It knows only x86's, and gives 0 elsewhere. */
uint64_t stepper_atomics(void);
