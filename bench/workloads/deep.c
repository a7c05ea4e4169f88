/* A recursive map over a list, again and again. Little lives, but each of 20,000 frames holds an object. */
#include "workloads/records.h"
#include "workloads/tree.h"
#include "workloads/workload.h"

enum { LENGTH = 20000 };

/* Makes garbage at every level, and more at the deepest, so that most cycles meet the whole stack. */
static cell *mapped(mm_thread *t, const cell *list, uint64_t depth, uint64_t *sum) {
    if (!list) {
        for (; depth > 0; depth--)
            *sum += tree_churn(t, 2);
        return NULL;
    }
    cell *head = mm_new(t, cell);
    head->value = list->value + tree_churn(t, 1);
    cell *rest = mapped(t, mm_load(t, &list->next), depth + 1, sum);
    mm_store(t, &head->next, rest);
    return head;
}

uint64_t deep(task *self) {
    mm_thread *t = self->thread;
    cell *list = NULL;
    for (uint64_t left = scaled(LENGTH, self->live); left > 0; left--)
        list = list_push(t, list, left);
    task_start_timing(self);

    uint64_t sum = 0;
    for (uint64_t left = scaled(500, self->scale); left > 0; left--) {
        cell *next = mapped(t, list, 0, &sum);
        sum += list_consume(t, list);
        list = next;
    }
    return sum + list_consume(t, list);
}

uint64_t deep_live_bytes(double live) {
    return 2 * scaled(LENGTH, live) * OBJECT_BYTES(cell);
}

uint64_t deep_stack_bytes(double live) {
    return scaled(LENGTH, live) * FRAME_BYTES_AT_MOST;
}
