/* Everything that touches liburcu: read sections, deferred freeing, and the wait-free queue. liburcu orders
 * memory in ways that ThreadSanitizer cannot see, so this file alone tells it about them. */
#pragma once

#include "base/meta.h"

#include <urcu/wfcqueue.h>

/* A block that waits for its grace period. It must be the first member of the block. */
typedef struct retiree {
    struct retiree *next;
    size_t size;
} retiree;

/* Frees retired blocks in batches, on a thread of its own. Grace periods are process-wide, so a host can
 * stretch one without limit; nothing but that thread ever waits for one. */
typedef struct reaper reaper;

reaper *reaper_create(meta_arena *arena);
void reaper_destroy(reaper *r); /* no reader of ours may remain */
void reaper_retire(reaper *r, retiree *block, size_t size);

void rcu_enter(reaper *r);
void rcu_leave(reaper *r);

void rcu_before_fork(reaper *r);
void rcu_after_fork(reaper *r, bool in_child);

/* Any number of threads add without waiting; takers queue on a lock. */
typedef struct cds_wfcq_node queue_link;

typedef struct queue {
    struct cds_wfcq_head head;
    struct cds_wfcq_tail tail;
} queue;

void queue_init(queue *q);
void queue_add(queue *q, queue_link *link);
queue_link *queue_take(queue *q); /* NULL if empty */
