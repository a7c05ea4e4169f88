#include "tools/simulate/older_first.h"

#include "base/error.h"
#include "tools/command.h"

#include <inttypes.h>
#include <stdlib.h>

enum { HEAP_FACTOR = 3, WINDOWS = 4, LEAST_SLACK_DIVISOR = 10 };

/* Of objects' indices, oldest first. */
typedef struct queue {
    uint32_t head, tail;
    size_t length;
} queue;

typedef struct aged_heap {
    const trace_object *objects;
    uint32_t *next;      /* links the queues */
    queue behind, ahead; /* of the window */
    uint64_t used;
} aged_heap;

static void append(aged_heap *heap, queue *to, queue more) {
    if (!more.length)
        return;
    if (to->length)
        heap->next[to->tail] = more.head;
    else
        to->head = more.head;
    to->tail = more.tail;
    to->length += more.length;
}

static void push(aged_heap *heap, queue *to, uint32_t index) {
    append(heap, to, (queue){index, index, 1});
}

/* Returns the bytes copied. */
static uint64_t collect_window(aged_heap *heap, uint64_t window, uint64_t now) {
    uint64_t copied = 0;
    for (uint64_t examined = 0; examined < window && heap->ahead.length; heap->ahead.length--) {
        uint32_t index = heap->ahead.head;
        const trace_object *object = &heap->objects[index];
        heap->ahead.head = heap->next[index];
        examined += object->size;
        if (object_release_time(object) > now) {
            copied += object->size;
            push(heap, &heap->behind, index);
        } else {
            heap->used -= object->size;
        }
    }
    if (!heap->ahead.length) {
        heap->ahead = heap->behind;
        heap->behind = (queue){0};
    }
    return copied;
}

/* With slack, each lap of the window frees a fixed share of the heap, which keeps the run's time linear. */
static bool settle_sizes(older_first_sizes *sizes, const trace *recorded, tn_error *error) {
    uint64_t peak = peak_live_bytes(recorded->objects, recorded->count);
    uint64_t least = peak + peak / LEAST_SLACK_DIVISOR;
    if (!sizes->heap)
        sizes->heap = HEAP_FACTOR * peak;
    if (!sizes->window)
        sizes->window = sizes->heap / WINDOWS + (sizes->heap < WINDOWS);
    return sizes->heap >= least ||
           fail(error, TN_ERROR_OPTION,
                "the trace has %" PRIu64 " bytes alive at once, so the heap must be at least %" PRIu64, peak,
                least);
}

bool older_first_run(outcome *result, const placement *placed, older_first_sizes *sizes, tn_error *error) {
    const trace *recorded = placed->recorded;
    if (!settle_sizes(sizes, recorded, error))
        return false;
    aged_heap heap = {.objects = recorded->objects,
                      .next = must_allocate(recorded->count, sizeof *heap.next)};
    uint64_t *pauses = NULL;
    size_t count = 0;

    for (uint32_t i = 0; i < recorded->count && count <= COLLECTIONS_MAX; i++) {
        const trace_object *object = &recorded->objects[i];
        space where = space_of(placed, object);
        if (where != SPACE_YOUNG && where != SPACE_OLD)
            continue;
        while (heap.used + object->size > sizes->heap && count <= COLLECTIONS_MAX) {
            pauses = must_grow(pauses, count, sizeof *pauses);
            pauses[count++] = collect_window(&heap, sizes->window, object->birth);
        }
        /* An object advised to be long-lived joins the latest survivors. */
        push(&heap, where == SPACE_OLD ? &heap.behind : &heap.ahead, i);
        heap.used += object->size;
    }
    *result = (outcome){.tenured_garbage = placed->dying[SPACE_IMMORTAL]};
    outcome_add_pauses(result, pauses, count);
    free(pauses);
    free(heap.next);
    return count <= COLLECTIONS_MAX ||
           fail(error, TN_ERROR_OPTION, "that window makes over %d collections, the limit", COLLECTIONS_MAX);
}
