#pragma once

#include <tenure.h>

/* The threads that are waiting for this heap to release them. */
unsigned parked_threads(tn_heap *collector);
uint64_t longest_parked_ns(tn_heap *collector);
