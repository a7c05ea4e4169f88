/* The profile of a heap: a row for each sampled object, when it dies or when the heap or the process ends. */
#pragma once

#include "state/state.h"

bool profiling_open(tn_heap *c, tn_error *error);
void profiling_close(tn_heap *c);

/* Under the weak roots' lock. */
void profiling_note(tn_heap *c, const weak_root *w, uint64_t death);
