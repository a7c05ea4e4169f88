/* With --operate: a thread that sees and steers the heap beside the crew, as an operator would. */
#pragma once

#include "stress/dice.h"

#include <tenure.h>

void operator_declare(void);

void operator_start(tn_heap *heap, uint64_t seed);
void operator_stop(void);
