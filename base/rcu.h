/* liburcu's wait-free queue. It orders memory in ways that ThreadSanitizer cannot see, so this file tells it
 * about them. No flavour of RCU is used: grace periods and their locks are process-wide, and the host's. */
#pragma once

#include "base/meta.h"

#include <urcu/wfcqueue.h>

/* Any number of threads add without waiting; takers queue on a lock. */
typedef struct cds_wfcq_node queue_link;

typedef struct queue {
    struct cds_wfcq_head head;
    struct cds_wfcq_tail tail;
} queue;

void queue_init(queue *q);
void queue_add(queue *q, queue_link *link);
queue_link *queue_take(queue *q); /* NULL if empty */
