/* The process's heaps, as a fork and an exit need to know them. */
#pragma once

#include "collector/collector.h"

bool fork_enrol(tn_heap *collector);    /* once it is complete */
void fork_withdraw(tn_heap *collector); /* waits for a fork that is copying it */
