/* Pointing every slot at to-space. For a young set, the cards find those that need it. */
#pragma once

#include "evacuation/evacuation.h"
#include "threads/roots.h"

/* After a handshake that follows the last copy. Updates the roots, and readies update_slice for the heap. */
void update_begin(evacuation *e, root_table *roots);
size_t update_slice(slice_call call); /* the job is the evacuation */

/* Where an object, in the set or not, is now. */
uintptr_t updated_object(const heap *h, uintptr_t object);
