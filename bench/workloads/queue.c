/* Two loads on a linked queue, amid short-lived garbage. */
#include "workloads/tree.h"
#include "workloads/workload.h"

enum { QUEUE_LENGTH = 200000, QUEUE_DEPTH = 2, SPIKE_BACKLOG = 600000, SPIKE_DEPTHS = 4 };

typedef struct fifo {
    item *head, *tail;
    uint64_t length;
} fifo;

static void enqueue(mm_thread *t, fifo *items, node *payload) {
    item *last = mm_new(t, item);
    mm_store(t, &last->payload, payload);
    if (items->length++ == 0)
        items->head = last;
    else
        mm_store(t, &items->tail->next, last);
    items->tail = last;
}

/* Drops the oldest item, and returns the size of its payload. */
static uint64_t dequeue(mm_thread *t, fifo *items) {
    item *first = items->head;
    items->head = mm_load(t, &first->next);
    items->length--;
    mm_store(t, &first->next, NULL); /* or one dead item that is old, or on a stack, holds all later ones */
    uint64_t count = tree_consume(t, mm_load(t, &first->payload));
    mm_free(first);
    return count;
}

/* Every item lives for about three young cycles: none dies early, and all die soon after promotion. */
uint64_t queue(task *self) {
    mm_thread *t = self->thread;
    uint64_t length = scaled(QUEUE_LENGTH, self->live);
    fifo items = {0};
    task_start_timing(self);

    uint64_t sum = 0;
    for (uint64_t left = scaled(3000000, self->scale); left > 0; left--) {
        enqueue(t, &items, tree_new(t, QUEUE_DEPTH));
        if (items.length > length)
            sum += dequeue(t, &items);
        sum += tree_churn(t, 5);
    }
    return sum; // NOLINT(clang-analyzer-unix.Malloc): freeing what is left would be timed
}

uint64_t queue_live_bytes(double live) {
    return scaled(QUEUE_LENGTH, live) * (OBJECT_BYTES(item) + tree_bytes(QUEUE_DEPTH));
}

/* The queue is short for most of each period. Then a backlog builds up quickly, and drains. */
uint64_t spike(task *self) {
    mm_thread *t = self->thread;
    uint64_t calm_length = scaled(2000, self->live);
    uint64_t backlog = scaled(SPIKE_BACKLOG, self->live);
    uint64_t calm_steps = scaled(700000, self->scale);
    uint64_t random = self->seed;
    fifo items = {0};
    task_start_timing(self);

    uint64_t sum = 0;
    for (int period = 0; period < 4; period++) {
        while (items.length < backlog) {
            enqueue(t, &items, tree_new(t, (unsigned)(next_random(&random) % SPIKE_DEPTHS)));
            sum += tree_churn(t, 3);
        }
        for (uint64_t step = 0; step < calm_steps; step++) {
            enqueue(t, &items, tree_new(t, (unsigned)(next_random(&random) % SPIKE_DEPTHS)));
            for (int served = 0; served < 3 && items.length > calm_length; served++)
                sum += dequeue(t, &items);
            sum += tree_churn(t, 5);
        }
    }
    return sum;
}

uint64_t spike_live_bytes(double live) {
    uint64_t one_of_each = 0;
    for (unsigned depth = 0; depth < SPIKE_DEPTHS; depth++)
        one_of_each += OBJECT_BYTES(item) + tree_bytes(depth);
    return scaled(SPIKE_BACKLOG, live) * one_of_each / SPIKE_DEPTHS;
}
