#include "base/rcu.h"

/* Weak, so that they work too when only the host is built with ThreadSanitizer. */
extern void __tsan_acquire(void *address) __attribute__((weak));
extern void __tsan_release(void *address) __attribute__((weak));

static void declare_release(void *address) {
    if (__tsan_release)
        __tsan_release(address);
}

static void declare_acquire(void *address) {
    if (__tsan_acquire)
        __tsan_acquire(address);
}

void queue_init(queue *q) {
    cds_wfcq_init(&q->head, &q->tail);
}

void queue_add(queue *q, queue_link *link) {
    cds_wfcq_node_init(link);
    declare_release(link);
    cds_wfcq_enqueue(&q->head, &q->tail, link);
}

queue_link *queue_take(queue *q) {
    queue_link *link =
        cds_wfcq_empty(&q->head, &q->tail) ? NULL : cds_wfcq_dequeue_blocking(&q->head, &q->tail);
    if (link)
        declare_acquire(link);
    return link;
}
