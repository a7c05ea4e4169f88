/* Applies an advice file, whose rows name functions, to the contexts, which know addresses.
 *
 * While a row has matched nothing, the allocations that it could be about take the slow path the first time
 * that they come from a new caller, and have their stack named. So a row holds from its first object. Should
 * it match in further places, such as other inlined copies, each is found by its first sample. */
#pragma once

#include "collector/observation/journal.h"
#include "collector/observation/sampler.h"
#include "collector/tenuring/contexts.h"

typedef struct advising {
    const type_table *types;
    const journal *journal;
    sampler *sampler;
    contexts *tree;
    advice advice;                     /* constant */
    const sampled_stack *caught_up_to; /* the collector's thread alone */

    /* Under the contexts' lock. */
    bool *matched; /* for each row */
    bool has_warned;
} advising;

bool advising_read(advising *advisor, const char *path, tn_error *error); /* an empty path is no advice */
void advising_destroy(advising *advisor);

void advising_note_type(advising *advisor, tn_type *type); /* before it is handed out */

/* For the thread that has just allocated there, or is about to. The stack may be NULL. */
void advising_note_stack(advising *advisor, const tn_thread *t, sampled_stack *stack);

/* For the collector's thread: takes up the stacks of threads that had no room to name them, as on a small
 * fiber. */
void advising_catch_up(advising *advisor);

/* Warns once of rows that nothing has matched: when the heap has had this many cycles, or at its end. */
enum { ADVICE_PATIENCE = 16 };
void advising_warn(advising *advisor);
