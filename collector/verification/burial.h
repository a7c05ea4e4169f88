/* With verify=on: an object that dies or moves is checked a last time, recorded in the shadow and poisoned,
 * whether or not its memory is freed. No thread that keeps the rules can reach it, so none has to stop.
 * Headers are left alone. Without verify=on, the first three do nothing. */
#pragma once

#include "state/state.h"

void bury_unmarked(tn_heap *c, unsigned collects); /* between marking's last handshake and the sweep */
void bury_forwarded(tn_heap *c);                   /* once no thread is copying */
void bury_sliding(tn_heap *c);                     /* before a compaction moves, and poisons, the objects */

void bury_scope(tn_thread *t, uintptr_t start, uintptr_t end); /* before a clean scope is poisoned */
