/* Runs a test's steps against every kind of cycle, at every point where one can be held. */
#pragma once

#include "tests/collector/process.h"
#include "tests/collector/support.h"

/* Each gets a new heap with these options. `set_up` runs before the cycle, `act` in the middle of it, and
 * `check` after it, and again after each of a young, a global and a full one. */
typedef struct scenario {
    const char *options;
    void (*set_up)(void), (*act)(void), (*check)(void), (*clean_up)(void); /* the last may be NULL */
} scenario;

void run_in_every_phase(const scenario *s);

/* Cycles of each kind, with enough garbage between them to reuse whatever was freed. */
void collect_every_way(void (*check)(void));

/* On roots, so that the test's own frame never has an address. */
void make_ephemeron(size_t index, size_t key_index, size_t value_index);
void copy_root(size_t index, size_t from_index);

/* The caller owns the result. The others count the nodes of this name, and their edges. */
json_t *take_snapshot(void);
size_t nodes_named(const json_t *snapshot, const char *name);
size_t edges_from(const json_t *snapshot, const char *name);

/* In a child with a new heap, whose root 0 is a node. */
void assert_misuse(void (*mistake)(void), const char *call, const char *cause);
