/* tn_queue: a list of arrays whose cells are filled in order, and emptied in order.
 *
 *     push:  CAS the first empty cell from NULL to the value
 *     pop:   read the next cells, as far as they are filled;  CAS the count of popped cells past them
 *
 * Each takes effect at its one CAS, which fails only if another's has succeeded. A popper that reads NULL in
 * the next cell has seen the queue empty, since the count never passes such a cell. A cell is never NULL
 * again: its popper leaves it TAKEN. A pusher that finds none appends a chunk with its value in the first.
 *
 * A chunk that has been left behind points at itself. Otherwise, once it was old, it would keep all the later
 * ones alive through every young cycle. */
#include "common.h"

/* Each chunk is twice as long as the last, so a queue that is seldom used stays small. */
enum { LEAST_CELLS = SIZED(8, 1), MOST_CELLS = SIZED(512, 4) };

enum { LEAST_SPINS = SIZED(64, 0), MOST_DOUBLINGS = 2 };

/* An immediate is the cheapest word to store. It may be a value too, so only the count says what was popped.
 */
#define TAKEN ((void *)1)

/* Pushers and poppers each have a cache line. */
typedef struct progress {
    _Atomic size_t done; /* of the cells. The pushers' count may lag, and only shortens their search */
    size_t limit;
} progress;

typedef struct chunk {
    TN_REF(struct chunk) next;
    size_t preceding; /* the cells of all earlier chunks */
    progress push;
    char padding[LINE_PADDING];
    progress pop;
    slot cells[];
} chunk;

/* The tail is never behind the head. */
struct tn_queue {
    TN_REF(chunk) head, tail;
};

static tn_static_type queue_type = {.layout = {.name = "tn_queue",
                                               .size = sizeof(tn_queue),
                                               REFS(offsetof(tn_queue, head), offsetof(tn_queue, tail))}};
static tn_static_type chunk_type = {
    .layout = {.name = "tn_queue chunk", .size = sizeof(chunk), REFS(offsetof(chunk, next)), SLOT_ELEMENTS}};

static chunk *chunk_new(tn_thread *t, size_t cells) {
    chunk *fresh = NEW(t, chunk_type, cells);
    if (fresh)
        fresh->push.limit = fresh->pop.limit = cells;
    return fresh;
}

tn_queue *tn_queue_new(tn_thread *t) {
    tn_queue *queue = NEW(t, queue_type, 0);
    chunk *first = queue ? chunk_new(t, LEAST_CELLS) : NULL;
    if (!first)
        return NULL;
    tn_store(t, &queue->head, first);
    tn_store(t, &queue->tail, first);
    return queue;
}

/* The loser of a race stands aside for a few microseconds at most. The winner then gets through a run of
 * calls while it has the cache lines, where otherwise they would cross between the processors for every one.
 */
OUT_OF_LINE void back_off(unsigned losses) {
    spin((unsigned)LEAST_SPINS << (losses < MOST_DOUBLINGS ? losses : MOST_DOUBLINGS));
}

typedef enum appending { APPENDED, OVERTAKEN, REFUSED } appending;

OUT_OF_LINE appending append(tn_thread *t, tn_queue *queue, chunk *full, const void *value) {
    appending outcome = OVERTAKEN;
    if (!tn_load(t, &full->next)) {
        chunk *fresh = chunk_new(t, full->push.limit < MOST_CELLS ? 2 * full->push.limit : MOST_CELLS);
        if (!fresh)
            return REFUSED;
        fresh->preceding = full->preceding + full->push.limit;
        atomic_init(&fresh->push.done, 1);
        tn_store(t, &fresh->cells[0], value);
        if (tn_cas(t, &full->next, NULL, fresh))
            outcome = APPENDED;
    }
    tn_cas(t, &queue->tail, full, tn_load(t, &full->next));
    return outcome;
}

/* The first empty cell, or the limit. */
ALWAYS_INLINE size_t cells_filled(tn_thread *t, chunk *c) {
    size_t index = atomic_load_explicit(&c->push.done, memory_order_acquire);
    while (index < c->push.limit && tn_load(t, &c->cells[index]))
        index++;
    return index;
}

bool tn_queue_push(tn_thread *t, tn_queue *queue, const void *value) {
    if (!is_value(value))
        tn_misuse_("tn_queue_push", "NULL is not a value, whether it is marked or not");
    for (unsigned losses = 0;;) {
        tn_poll(t);
        chunk *tail = tn_load(t, &queue->tail);
        size_t index = cells_filled(t, tail);
        if (index == tail->push.limit) {
            appending outcome = append(t, queue, tail, value);
            if (outcome != OVERTAKEN)
                return outcome == APPENDED;
        } else if (tn_cas(t, &tail->cells[index], NULL, value)) {
            atomic_store_explicit(&tail->push.done, index + 1, memory_order_release);
            return true;
        } else {
            back_off(losses++);
        }
    }
}

/* False if there is no later chunk. */
OUT_OF_LINE bool leave_behind(tn_thread *t, tn_queue *queue, chunk *spent) {
    chunk *next = tn_load(t, &spent->next);
    if (!next)
        return false;
    tn_cas(t, &queue->tail, spent, next);
    if (tn_cas(t, &queue->head, spent, next))
        tn_store(t, &spent->next, spent);
    return true;
}

/* Pops from one chunk. `most` is at least 1. */
ALWAYS_INLINE size_t pop_run(tn_thread *t, tn_queue *queue, void **values, size_t most) {
    for (unsigned losses = 0;;) {
        tn_poll(t);
        chunk *head = tn_load(t, &queue->head);
        size_t first = head->pop.done, left = head->pop.limit - first, count = 0;
        if (!left) {
            if (!leave_behind(t, queue, head))
                return 0;
            continue;
        }
        while (count < most && count < left && (values[count] = tn_load(t, &head->cells[first + count])))
            count++;
        if (!count || atomic_compare_exchange_strong(&head->pop.done, &first, first + count)) {
            for (size_t i = 0; i < count; i++)
                tn_store(t, &head->cells[first + i], TAKEN);
            return count;
        }
        back_off(losses++);
    }
}

void *tn_queue_pop(tn_thread *t, tn_queue *queue) {
    void *value;
    return pop_run(t, queue, &value, 1) ? value : NULL;
}

size_t tn_queue_pop_many(tn_thread *t, tn_queue *queue, void **values, size_t most) {
    size_t count = 0;
    for (size_t run; count < most && (run = pop_run(t, queue, values + count, most - count));)
        count += run;
    return count;
}

size_t tn_queue_count(tn_thread *t, tn_queue *queue) {
    chunk *tail = tn_load(t, &queue->tail);
    size_t pushed = tail->preceding + cells_filled(t, tail);
    chunk *head = tn_load(t, &queue->head);
    size_t popped = head->preceding + head->pop.done;
    return pushed > popped ? pushed - popped : 0;
}

void tn_queue_clear(tn_thread *t, tn_queue *queue) {
    for (size_t left = tn_queue_count(t, queue); left && tn_queue_pop(t, queue);)
        left--;
}

tn_queue_cursor tn_queue_each(tn_thread *t, tn_queue *queue) {
    chunk *head = tn_load(t, &queue->head);
    return (tn_queue_cursor){.queue_ = queue, .chunk_ = head, .index_ = head->pop.done};
}

bool tn_queue_next(tn_thread *t, tn_queue_cursor *at) {
    for (chunk *current; (current = at->chunk_);) {
        tn_poll(t);
        for (size_t filled = cells_filled(t, current); at->index_ < filled;) {
            size_t index = at->index_++;
            at->value = tn_load(t, &current->cells[index]);
            if (index >= current->pop.done)
                return true;
        }
        chunk *next = at->index_ == current->push.limit ? tn_load(t, &current->next) : NULL;
        at->chunk_ = next == current ? tn_load(t, &at->queue_->head) : next;
        at->index_ = 0;
    }
    return false;
}
