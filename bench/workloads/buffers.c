/* Byte buffers from 32 bytes to 4 MB, as a proxy has for bodies. Most are small, and most of the bytes are in
 * large ones. Some are filled as they grow by doubling. Half are kept, until chance picks them to make room.
 */
#include "harness/system.h"
#include "workloads/records.h"
#include "workloads/workload.h"

#define BUDGET (128 * MIB)

enum { LEAST_SIZE = 32, DOUBLINGS = 17, FIRST_CHUNK = 512, READ_STRIDE = 256, BYTES_PER_SLOT = 4096 };

typedef struct pool {
    entry_slot *kept;
    uint64_t count, capacity;
    uint64_t held, budget; /* bytes, of buffers that are kept or in use */
    uint64_t random, sum;
} pool;

static uint64_t slots_for(uint64_t budget) {
    return budget / BYTES_PER_SLOT + 1;
}

static uint64_t cost(uint64_t size) {
    return OBJECT_BYTES(entry) + array_bytes(size);
}

static void drop(mm_thread *t, pool *p, entry *buffer) {
    p->held -= cost(buffer->size);
    mm_free(mm_load(t, &buffer->bytes));
    mm_free(buffer);
}

static void evict(mm_thread *t, pool *p) {
    uint64_t chosen = next_random(&p->random) % p->count--;
    entry *leaving = mm_load(t, &p->kept[chosen]);
    mm_store(t, &p->kept[chosen], mm_load(t, &p->kept[p->count]));
    mm_store(t, &p->kept[p->count], NULL);
    p->sum += entry_last_byte(t, leaving);
    drop(t, p, leaving);
}

/* Starts with a copy of `start`, if there is one, and drops that. */
static entry *buffer_new(mm_thread *t, pool *p, uint64_t size, entry *start, uint64_t fill) {
    p->held += cost(size);
    while (p->held > p->budget && p->count > 0)
        evict(t, p);
    uint8_t *bytes = mm_new_bytes(t, size);
    uint64_t copied = start ? start->size : 0;
    if (start) {
        memcpy(bytes, mm_load(t, &start->bytes), copied);
        drop(t, p, start);
    }
    memset(bytes + copied, (int)(fill % 251), size - copied);
    entry *buffer = mm_new(t, entry);
    mm_store(t, &buffer->bytes, bytes);
    buffer->size = size;
    return buffer;
}

/* For a body whose length is not known until it ends. */
static entry *buffer_grown(mm_thread *t, pool *p, uint64_t size, uint64_t fill) {
    entry *buffer = NULL;
    for (uint64_t reached = FIRST_CHUNK; reached < size; reached *= 2)
        buffer = buffer_new(t, p, reached, buffer, fill++);
    return buffer_new(t, p, size, buffer, fill);
}

/* No buffer takes more than an eighth of the budget, unless that is tiny. */
static uint64_t random_size(pool *p) {
    uint64_t least = (uint64_t)LEAST_SIZE << next_skewed(&p->random, DOUBLINGS + 1);
    while (least > LEAST_SIZE && least * 16 > p->budget)
        least /= 2;
    return least + next_random(&p->random) % least;
}

uint64_t byte_buffers(task *self) {
    mm_thread *t = self->thread;
    pool p = {.budget = scaled(BUDGET, self->live), .random = self->seed};
    p.capacity = slots_for(p.budget);
    p.kept = mm_new_refs(t, p.capacity);
    task_start_timing(self);

    for (uint64_t i = 0, done = 0, work = scaled(6000 * MIB, self->scale); done < work; i++) {
        uint64_t size = random_size(&p);
        entry *buffer = i % 3 == 0 ? buffer_grown(t, &p, size, i) : buffer_new(t, &p, size, NULL, i);
        const uint8_t *bytes = mm_load(t, &buffer->bytes);
        for (uint64_t at = 0; at < size; at += READ_STRIDE)
            p.sum += bytes[at];
        done += size;
        if (i % 2 == 0) {
            drop(t, &p, buffer);
            continue;
        }
        if (p.count == p.capacity)
            evict(t, &p);
        mm_store(t, &p.kept[p.count++], buffer);
    }
    return p.sum; // NOLINT(clang-analyzer-unix.Malloc): freeing what is left would be timed
}

uint64_t buffers_live_bytes(double live) {
    return scaled(BUDGET, live) + slots_for(scaled(BUDGET, live)) * SLOT_BYTES;
}
