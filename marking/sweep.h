/* The end of a marking: its marks become what the regions hold. */
#pragma once

#include "marking/trace.h"

/* Once the trace's pools have been withdrawn, in the epoch given, and a handshake has retired the buffers and
 * turned its barrier off: frees the regions in which nothing was marked, and makes the marks the parsable
 * objects of the rest. Returns the bytes that the trace reached. */
uint64_t marking_sweep(trace *tr, gang *g, uint64_t withdrawn_in);
