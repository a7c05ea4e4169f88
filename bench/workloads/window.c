/* A sliding window of messages: everything lives equally long, and dies in the order of its birth. */
#include <string.h>

#include "workloads/objects.h"
#include "workloads/workload.h"

enum { SLOTS = 200000, MESSAGE_SIZE = 1024 };

uint64_t window(task *self) {
    mm_thread *t = self->thread;
    uint64_t slots = scaled(SLOTS, self->live);
    uint64_t messages = scaled(3000000, self->scale);
    MM_REF(uint8_t) *ring = mm_new_refs(t, slots);
    task_start_timing(self);

    uint64_t sum = 0;
    for (uint64_t i = 0, slot = 0; i < messages; i++, slot = ring_next(slot, slots)) {
        uint8_t *message = mm_new_bytes(t, MESSAGE_SIZE);
        memset(message, (int)(i % 251), MESSAGE_SIZE);
        uint8_t *oldest = mm_load(t, &ring[slot]);
        if (oldest) {
            sum += oldest[i % MESSAGE_SIZE];
            mm_free(oldest);
        }
        mm_store(t, &ring[slot], message);
    }
    return sum; // NOLINT(clang-analyzer-unix.Malloc): freeing what is left would be timed
}

uint64_t window_live_bytes(double live) {
    return scaled(SLOTS, live) * (SLOT_BYTES + array_bytes(MESSAGE_SIZE));
}
