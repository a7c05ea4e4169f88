/* Weak references: how a read races with the end of marking, and clearing. */
#pragma once

#include "marking/trace.h"

/* Whether the thread may have this target, read from a weak slot. If so, the target now survives. */
bool weak_rescue(marking *m, tn_thread *t, uintptr_t target);

/* The collector announces that the coming handshake may be the trace's last, and afterwards tries to close
 * weak access, which fails if a thread rescued something meanwhile. */
void weak_begin_closing(trace *tr);
bool weak_try_close(trace *tr);

/* Clears the weak references and ephemerons whose targets died. Weak access reopens once no thread runs the
 * trace's barrier. */
void weak_clear(trace *tr);
void weak_reopen(trace *tr);
