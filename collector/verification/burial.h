/* With verify=on: an object that dies or moves is checked a last time, recorded in the shadow and poisoned,
 * whether or not its memory is freed. No thread that keeps the rules can reach it, so none has to stop.
 * Headers are left alone. Without verify=on, the first three do nothing. */
#pragma once

#include "base/options/options.h"
#include "collector/verification/plain_pointers.h"

/* Constant. */
typedef struct burial {
    const options *settings;
    shadow *shadow;
    plain_pointers *plain_pointers;
} burial;

/* Between marking's last handshake and the sweep. */
void bury_unmarked(const burial *burial, unsigned collects);
void bury_forwarded(const burial *burial); /* once no thread is copying */
void bury_sliding(const burial *burial);   /* before a compaction moves, and poisons, the objects */

void bury_scope(const burial *burial, uintptr_t start, uintptr_t end); /* before a clean scope is poisoned */
