/* Weak references: how a read races with the end of marking, and clearing. */
#pragma once

#include "marking/trace.h"

/* Whether the thread may have this target, read from a weak slot. If so, the target now survives. */
bool weak_rescue(marking *m, tn_thread *t, uintptr_t target);

/* Clears the weak references and ephemerons whose targets died. */
void weak_clear(trace *tr);
