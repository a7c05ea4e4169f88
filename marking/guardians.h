/* Guardians: the collector's side, which saves the objects. mutator/weakness.c adds and takes them. */
#pragma once

#include "heap/shadow.h"
#include "marking/trace.h"

/* Once the trace is complete and weak references are cleared: marks the guarded objects that it did not
 * reach, and hands them to their guardians. */
void guardians_save(trace *tr, gang *g, world *w, shadow *s);
