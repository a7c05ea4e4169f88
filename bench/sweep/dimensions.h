/* What a server may have many of. A point of a dimension makes that many, one by one amid traffic, holds them
 * through more of it, and checks each as it drops it. The traffic is the same at every point. */
#pragma once

#include <stdint.h>

typedef struct point point;

typedef struct dimension {
    const char *name, *unit;
    uint64_t least; /* the first point; each next is ten times the last */
    void (*run)(point *p);
    uint64_t stack_bytes_each;
} dimension;

extern const dimension dimensions[]; /* ends with a NULL name */

/* In the open heap, and once in a process. `scale` multiplies the traffic. Failure exits. */
void dimension_run(const dimension *chosen, uint64_t count, double scale);
