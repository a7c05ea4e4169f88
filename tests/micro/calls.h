/* The loops that are measured: each makes one call, `count` times. */
#pragma once

#include <tenure.h>

enum { SUBJECTS = 1024 };

typedef struct pair {
    TN_REF(struct pair) left;
    TN_REF(struct pair) right;
} pair;

/* Not on the stack, where it would add to the cost of blocking. The subjects are pinned. */
typedef struct fixture {
    tn_thread *thread;
    const tn_type *type;
    pair *young[SUBJECTS]; /* each refers to an object that only it keeps alive */
    pair *old[SUBJECTS];
} fixture;

typedef void call_loop(const fixture *f, uint64_t count);

/* The first is the loop with no call in it. */
call_loop loop_empty, loop_new, loop_load, loop_store_near, loop_store_old, loop_poll, loop_block;
