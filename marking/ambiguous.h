/* Ambiguous roots: the words of stacks, and pins that are made or dropped during a marking.
 *
 * Finding the object that such a word holds may mean walking eden, where another thread's buffer may still be
 * open. So a thread only notes the word, as a bit in a side bitmap, which cannot fail and takes no lock.
 * Tracers resolve the notes later, a region at a time and in the order of their addresses. */
#pragma once

#include "marking/trace.h"

/* Notes those words that lead into a region with one of the TRACED flags given. Any thread may. */
void ambiguous_note(marking *m, unsigned traced, const uintptr_t *words, size_t count);

/* Takes the notes of one region of these generations, and visits a word for each. False if there are none. */
bool ambiguous_take(marking *m, unsigned traced, word_visitor *visit, void *context);

/* Once no thread runs the barrier of these generations: forgets the notes that came too late to matter. */
void ambiguous_discard(marking *m, unsigned traced);
