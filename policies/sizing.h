/* How large the heap should be, and when each kind of cycle should start. All sizes are in bytes. */
#pragma once

#include <stdint.h>

typedef struct sizing_input {
    uint64_t min_heap, max_heap;
    uint64_t used;          /* now, at the end of a cycle */
    uint64_t retained;      /* the old generation, and the young survivors of the census */
    uint64_t expected_copy; /* what the next cycle will want to evacuate */
    double allocation_rate; /* bytes a nanosecond; 0 before the first cycle, like the two below */
    double cycle_ns, cycle_cpu_ns;
    uint64_t eden_limit; /* or 0 */
} sizing_input;

typedef struct sizing {
    uint64_t reserve; /* kept from the threads, for copies */
    uint64_t eden;    /* to allocate before the next cycle starts */
    uint64_t runway;  /* to allocate while it runs; threads assist once two thirds of it are gone */
} sizing;

sizing sizing_plan(const sizing_input *in);

/* How far the old generation may grow past its live data before it is marked again. */
uint64_t sizing_old_headroom(uint64_t min_heap, uint64_t max_heap, uint64_t old_live);

/* The share of garbage that makes an old region worth evacuating: less as the heap fills. */
double sizing_old_garbage(uint64_t max_heap, uint64_t old_used);
