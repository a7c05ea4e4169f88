/* An annex is a cell's private companion, of a type with a random layout that was defined during the run.
 * Its slots point back at the cell, which puts cycles in the graph and shows at once if a thread is ever
 * given two addresses for one object. It never changes once built. */
#pragma once

#include "stress/allocate.h"

typedef struct annex_plan {
    const struct shape *shape;
    size_t length;
} annex_plan;

annex_plan annex_choose(worker *w, size_t about_bytes);
size_t annex_bytes(annex_plan plan);

void *annex_new(worker *w, annex_plan plan, void *owner, uint64_t id);
void annex_check(worker *w, void *annex, annex_plan plan, const void *owner, uint64_t id);
