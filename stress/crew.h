/* The mutator threads. Each seat is filled by one short-lived thread after another. */
#pragma once

#include "stress/worker.h"

void crew_declare(void);

void crew_open(tn_heap *heap, uint64_t seed); /* builds the workloads' data */
void crew_start(void);
void crew_stop(void);
void crew_close(void); /* checks all of that data, and lets go of it */

void crew_work_briefly(worker *w); /* a few random actions, and those that are due */
void crew_check_in_child(worker *w);
