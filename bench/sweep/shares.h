/* A steady program, some share of whose survivors cannot move. It replaces random entries of a table amid
 * garbage, so that survivors of every age lie scattered over the heap. */
#pragma once

typedef enum staying { STAYS_PINNED, STAYS_ON_STACK, STAYS_IMMOVABLE, WAYS_OF_STAYING } staying;

typedef struct share {
    staying way;
    unsigned percent; /* the other survivors are in plain roots */
} share;

/* In the open heap, and once in a process. `scale` multiplies the run's length. Returns the peak RSS at half
 * of it, in MB. Failure exits. */
double share_run(share chosen, double scale);
