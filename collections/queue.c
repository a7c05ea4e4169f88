/* tn_queue: a list of arrays whose cells are handed out by ticket, as in Morrison and Afek's infinite array
 * queue.
 *
 *     push:  take the next push ticket;  CAS its cell from NULL to the value, or else try again
 *     pop:   take the next pop ticket;   leave its cell TAKEN, and try again if no value had arrived
 *
 * A cell has one pusher and one popper, and values leave in the order of their tickets. Nobody waits: a
 * popper spoils the cell of a late pusher. Somebody still makes progress, since a pusher that runs off the
 * end appends a chunk with its value already in the first cell. The queue is empty when every push ticket has
 * its popper.
 *
 * A chunk that has been left behind points at itself. Otherwise, once it was old, it would keep all the later
 * ones alive through every young cycle. */
#include "common.h"

/* Each chunk is twice as long as the last, so a queue that is seldom used stays small. */
enum { LEAST_CELLS = SIZED(8, 1), MOST_CELLS = SIZED(512, 4) };

#define TAKEN ((void *)2)

/* Pushers and poppers each have a cache line. */
typedef struct tickets {
    _Atomic size_t taken; /* may run past the limit */
    size_t limit;
} tickets;

typedef struct chunk {
    TN_REF(struct chunk) next;
    size_t preceding; /* the cells of all earlier chunks */
    tickets push;
    char padding[LINE_PADDING];
    tickets pop;
    slot cells[];
} chunk;

/* The tail is never behind the head. */
struct tn_queue {
    TN_REF(chunk) head, tail;
};

static tn_static_type queue_type = {
    .layout = {.name = "tn_queue",
               .size = sizeof(tn_queue),
               .refs = OFFSETS(offsetof(tn_queue, head), offsetof(tn_queue, tail)),
               .ref_count = 2}};
static tn_static_type chunk_type = {.layout = {.name = "tn_queue chunk",
                                               .size = sizeof(chunk),
                                               .refs = OFFSETS(offsetof(chunk, next)),
                                               .ref_count = 1,
                                               .element_size = sizeof(slot),
                                               .element_refs = OFFSETS(0),
                                               .element_ref_count = 1}};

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

typedef enum appending { APPENDED, OVERTAKEN, REFUSED } appending;

OUT_OF_LINE appending append(tn_thread *t, tn_queue *queue, chunk *full, const void *value) {
    appending outcome = OVERTAKEN;
    if (!tn_load(t, &full->next)) {
        chunk *fresh = chunk_new(t, full->push.limit < MOST_CELLS ? 2 * full->push.limit : MOST_CELLS);
        if (!fresh)
            return REFUSED;
        fresh->preceding = full->preceding + full->push.limit;
        atomic_init(&fresh->push.taken, 1);
        tn_store(t, &fresh->cells[0], value);
        if (tn_cas(t, &full->next, NULL, fresh))
            outcome = APPENDED;
    }
    tn_cas(t, &queue->tail, full, tn_load(t, &full->next));
    return outcome;
}

bool tn_queue_push(tn_thread *t, tn_queue *queue, const void *value) {
    if (!is_value(value))
        tn_misuse_("tn_queue_push", "NULL is not a value, whether it is marked or not");
    for (;;) {
        tn_poll(t);
        chunk *tail = tn_load(t, &queue->tail);
        size_t ticket = tail->push.taken++;
        if (ticket >= tail->push.limit) {
            appending outcome = append(t, queue, tail, value);
            if (outcome != OVERTAKEN)
                return outcome == APPENDED;
        } else if (tn_cas(t, &tail->cells[ticket], NULL, value)) {
            return true;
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

void *tn_queue_pop(tn_thread *t, tn_queue *queue) {
    for (;;) {
        tn_poll(t);
        chunk *head = tn_load(t, &queue->head);
        size_t ticket = head->pop.taken;
        if (ticket >= head->pop.limit) {
            if (!leave_behind(t, queue, head))
                return NULL;
            continue;
        }
        /* A cell that is filled spares a look at the pushers' line. */
        if (!tn_load(t, &head->cells[ticket]) && head->push.taken <= ticket)
            return NULL;
        ticket = head->pop.taken++;
        if (ticket >= head->pop.limit)
            continue;
        slot *cell = &head->cells[ticket];
        void *value = tn_load(t, cell);
        if (value)
            tn_store(t, cell, TAKEN);
        else
            value = tn_exchange(t, cell, TAKEN);
        if (value)
            return value;
    }
}

static size_t cells_used(const tickets *side) {
    size_t taken = side->taken;
    return taken < side->limit ? taken : side->limit;
}

size_t tn_queue_count(tn_thread *t, tn_queue *queue) {
    chunk *tail = tn_load(t, &queue->tail);
    size_t pushed = tail->preceding + cells_used(&tail->push);
    chunk *head = tn_load(t, &queue->head);
    size_t popped = head->preceding + cells_used(&head->pop);
    return pushed > popped ? pushed - popped : 0;
}

void tn_queue_clear(tn_thread *t, tn_queue *queue) {
    for (size_t left = tn_queue_count(t, queue); left && tn_queue_pop(t, queue);)
        left--;
}

tn_queue_cursor tn_queue_each(tn_thread *t, tn_queue *queue) {
    chunk *head = tn_load(t, &queue->head);
    return (tn_queue_cursor){.queue_ = queue, .chunk_ = head, .index_ = cells_used(&head->pop)};
}

bool tn_queue_next(tn_thread *t, tn_queue_cursor *at) {
    for (chunk *current; (current = at->chunk_);) {
        tn_poll(t);
        while (at->index_ < cells_used(&current->push))
            if (is_value(at->value = tn_load(t, &current->cells[at->index_++])))
                return true;
        chunk *next = tn_load(t, &current->next);
        at->chunk_ = next == current ? tn_load(t, &at->queue_->head) : next;
        at->index_ = 0;
    }
    return false;
}
