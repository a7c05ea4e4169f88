/* Runs a program in a child under continuous=on and verify=on, to see what it is told of the slips of a port
 * from a conservative collector. A message has the type, the field or site, and the cure. */
#pragma once

#include "process.h"
#include "support.h"

#define SITE "slips.c:" /* of the objects below */

typedef struct closure {
    node_ref code, forgotten;
    node *plain;
    node_ref captured[];
} closure;

closure *new_closure(void);
node *new_blank_node(void);
node *new_pair(void);

/* Plain pointers outside a stack. The last is the last word of a block of `table_length` words from malloc.
 */
extern node *volatile cached;
extern node *volatile *volatile table;
extern size_t table_length;
void *make_table(void *unused);
void keep_in_global(void);
void keep_in_malloc_memory(void);
void collect_often(void);

/* Off for the slips that need neighbours, a clean scope, or a bounded number of cycles: every cycle that
 * copies something takes a region, and in the end the one where a stale pointer leads. */
extern bool continuous;

outcome assert_runs(void (*body)(void));
void assert_says(void (*body)(void), const char *name, bool aborts, const char *const *parts);

#define ABORTS(body, ...) assert_says(body, #body, /*aborts=*/true, (const char *const[]){__VA_ARGS__, NULL})
#define WARNS(body, ...) \
    assert_says(body, #body, /*aborts=*/false, (const char *const[]){"warning: ", __VA_ARGS__, NULL})
