/* Counts of the collector's work, which stand in for a clock. Read them between cycles. */
#pragma once

#include <tenure.h>

uint64_t fiber_stacks_read(const tn_heap *collector);
uint64_t ephemerons_reviewed(const tn_heap *collector);
size_t metadata_bytes(const tn_heap *collector);
