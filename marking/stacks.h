/* Reading the stacks into a marking, one thread at a time.
 *
 * A thread is grey while its stack may hold something that the marking does not know of. Its stores then mark
 * the new value as well as the old, and it notes what it pins and each fiber that it suspends, so it can hide
 * nothing. Every thread is grey from the handshake that turns the barrier on until the one that reads its
 * stack. One that looks at the unmarked target of a weak reference turns grey again, and is read again at the
 * end. Otherwise a stack is read once, and from then on the snapshot protects whatever its thread can reach.
 */
#pragma once

#include "marking/trace.h"
#include "threads/fibers.h"

/* Notes the thread's stack, and ends its being grey. The context of both is the marking. The first is the
 * snapshot; the second does nothing unless the thread is grey. */
void stacks_read_at_snapshot(void *context, tn_thread *t);
void stacks_read_if_grey(void *context, tn_thread *t);

/* For a thread's own use: a word that it is about to hide from the marking. */
void stacks_note_word(marking *m, const tn_thread *t, uintptr_t word);

/* Drops the pins that stood for the thread's stack while it was parked, though that has not been read since.
 */
void stacks_drop_pins(marking *m, tn_thread *t);

/* After the snapshot, and before any pin is traced: parks the fibers that have run, and the threads that have
 * slept through two snapshots. `rest` is called now and then. */
void stacks_park(marking *m, world *w, fiber_table *fibers, void (*rest)(void *context), void *context);
