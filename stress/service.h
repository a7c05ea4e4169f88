/* The calls that act on the heap as a whole: collections, the verifier, statistics and policies. */
#pragma once

#include <tenure.h>

void must_verify(tn_thread *t);
void must_collect(tn_heap *heap, tn_collection kind);
