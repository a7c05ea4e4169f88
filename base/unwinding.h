/* Walking the calling thread's stack by the tables that compilers leave for exceptions.
 *
 * The toolchain's unwinder will not do inside an allocation. It may take a lock, which in a forked child a
 * vanished thread may hold. It reads the code at any return address that it does not know, though a fiber's
 * first function may have any word there. And it needs kilobytes of stack. This reads only the tables of
 * loaded files, and the stack between its own frame and a bound. */
#pragma once

#include "base/system.h"

typedef struct caller_frame {
    uintptr_t code;  /* the return address into it, which at the last frame may be any word */
    uintptr_t start; /* its stack pointer at the call */
    uintptr_t place; /* where `code` lies on the stack, or 0 if it lies there signed */
} caller_frame;

/* Returns whether to go on. */
typedef bool frame_visitor(void *context, const caller_frame *frame);

/* Visits the frames that start at or below `high`, from the caller's outwards. It ends with the first whose
 * code has no table, as what is compiled at run time has none. */
void unwind_stack(uintptr_t high, frame_visitor *visit, void *context);

/* Whether the address is in a function that has a table, past its entry. */
bool is_within_function(uintptr_t code);
