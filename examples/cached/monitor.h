/* A thread that answers an operator's HTTP requests, one at a time: GET /metrics and GET /debug/pprof/heap.
 */
#pragma once

#include <tenure.h>

/* Takes over a listening socket. False if the thread cannot start. */
bool monitor_start(tn_heap *heap, int listener);
void monitor_stop(void); /* the caller must not be running in the heap */
