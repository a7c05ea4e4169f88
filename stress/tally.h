/* Named counts of what a run did, and which of them it was asked to reach. Names are "group.event". */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <tenure.h>

typedef struct counter counter;

/* Before any mutator starts. Declaring a name again returns the same counter. */
counter *tally_declare(const char *group, const char *event);
void tally_add(counter *c, uint64_t amount);

/* The library's own statistics, faults and rare paths. Only the main thread calls these. */
void tally_declare_library(void);
void tally_read_library(tn_heap *heap);
void tally_end_round(void); /* the library's counts start again from zero */

/* Applies --require and --faults, once every counter is declared. */
void tally_set_requirements(void);
bool tally_is_satisfied(void);

/* Prints every counter, and names on standard error each that is required but zero. */
void tally_print(void);
