/* The threads stand in a ring. Each makes batches of messages for the next, and reads those of the one
 * before, through bounded queues. So every object is dropped by another thread than the one that made it. */
#include "harness/system.h"
#include "workloads/records.h"
#include "workloads/workload.h"

enum { HISTORY = 200000, IN_FLIGHT = 32, BATCH = 128, ONE_KEPT_IN = 4 };
enum { FIELDS = 4, LEAST_TEXT = 32, TEXT_SPREAD = 256 };

typedef MM_REF(relay_message) message_slot;
typedef MM_REF(message_slot) batch_slot;

/* It has one sender and one receiver, so at most one thread waits. The lock guards all that changes. */
typedef struct inbox {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    batch_slot *batches;
    uint64_t capacity, first, count;
} inbox;

static void send_batch(mm_thread *t, inbox *to, message_slot *batch) {
    mm_mutex_lock(t, &to->lock);
    while (to->count == to->capacity)
        mm_cond_wait(t, &to->changed, &to->lock);
    mm_store(t, &to->batches[(to->first + to->count++) % to->capacity], batch);
    pthread_cond_signal(&to->changed);
    pthread_mutex_unlock(&to->lock);
}

static message_slot *receive_batch(mm_thread *t, inbox *from) {
    mm_mutex_lock(t, &from->lock);
    while (from->count == 0)
        mm_cond_wait(t, &from->changed, &from->lock);
    message_slot *batch = mm_load(t, &from->batches[from->first]);
    mm_store(t, &from->batches[from->first], NULL);
    from->first = ring_next(from->first, from->capacity);
    from->count--;
    pthread_cond_signal(&from->changed);
    pthread_mutex_unlock(&from->lock);
    return batch;
}

static inbox *inboxes_new(mm_thread *t, unsigned count, uint64_t capacity) {
    inbox *all = allocate_zeroed(count, sizeof *all);
    for (inbox *each = all; each < all + count; each++) {
        pthread_mutex_init(&each->lock, NULL);
        pthread_cond_init(&each->changed, NULL);
        each->batches = mm_new_roots(t, capacity);
        each->capacity = capacity;
    }
    return all;
}

static void inboxes_free(mm_thread *t, inbox *all, unsigned count) {
    for (inbox *each = all; each < all + count; each++) {
        pthread_mutex_destroy(&each->lock);
        pthread_cond_destroy(&each->changed);
        mm_free_roots(t, each->batches);
    }
    free(all);
}

static message_slot *batch_new(mm_thread *t, uint64_t *random) {
    message_slot *batch = mm_new_refs(t, BATCH);
    for (int i = 0; i < BATCH; i++) {
        uint64_t id = next_random(random);
        relay_message *message = mm_new(t, relay_message);
        message->size = LEAST_TEXT + id % TEXT_SPREAD;
        uint8_t *text = mm_new_bytes(t, message->size);
        memset(text, (int)(id % 251), message->size);
        mm_store(t, &message->text, text);
        cell *fields = NULL;
        for (int n = 0; n < FIELDS; n++)
            fields = list_push(t, fields, id >> (8 * n) & 0xff);
        mm_store(t, &message->fields, fields);
        mm_store(t, &batch[i], message);
    }
    return batch;
}

/* Reads a message that the caller is dropping, if there is one. */
static uint64_t consume(mm_thread *t, relay_message *message) {
    if (!message)
        return 0;
    uint8_t *text = mm_load(t, &message->text);
    uint64_t sum = text[message->size - 1] + list_consume(t, mm_load(t, &message->fields));
    mm_free(text);
    mm_free(message);
    return sum;
}

uint64_t relay(task *self) {
    mm_thread *t = self->thread;
    uint64_t random = self->seed;
    uint64_t in_flight = scaled(IN_FLIGHT, self->live);
    uint64_t remembered = scaled(HISTORY, self->live);
    /* The queues can never all be full, so some thread can always go on. */
    inbox *inboxes =
        task_share(self, self->is_first ? inboxes_new(t, self->threads, 2 * in_flight + 1) : NULL);
    message_slot *history = mm_new_refs(t, remembered);
    task_start_timing(self);

    uint64_t sum = 0;
    uint64_t batches = scaled(50000, self->scale);
    for (uint64_t step = 0, oldest = 0; step < batches + in_flight; step++) {
        if (step < batches)
            send_batch(t, &inboxes[ring_next(self->index, self->threads)], batch_new(t, &random));
        if (step < in_flight)
            continue;
        message_slot *batch = receive_batch(t, &inboxes[self->index]);
        for (int i = 0; i < BATCH; i++) {
            relay_message *message = mm_load(t, &batch[i]);
            sum += message->size;
            if (i % ONE_KEPT_IN != 0) {
                sum += consume(t, message);
                continue;
            }
            sum += consume(t, mm_load(t, &history[oldest]));
            mm_store(t, &history[oldest], message);
            oldest = ring_next(oldest, remembered);
        }
        mm_free(batch);
    }
    task_wait_for_all(self);
    if (self->is_first)
        inboxes_free(t, inboxes, self->threads);
    return sum; // NOLINT(clang-analyzer-unix.Malloc): freeing what is left would be timed
}

uint64_t relay_live_bytes(double live) {
    uint64_t each = SLOT_BYTES + OBJECT_BYTES(relay_message) + array_mean_bytes(LEAST_TEXT, TEXT_SPREAD) +
                    FIELDS * OBJECT_BYTES(cell);
    return (scaled(HISTORY, live) + (scaled(IN_FLIGHT, live) + 1) * BATCH) * each;
}
