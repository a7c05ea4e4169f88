/* A cache server: a large, slowly changing table, recent replies, and scratch that dies with its request. */
#include "harness/system.h"
#include "workloads/records.h"
#include "workloads/workload.h"

enum { KEYS = 1000000, REPLIES = 50000, CELLS = 24 };
enum { SPINNING_INTERVAL_NS = 2500, POOL_INTERVAL_NS = 5000 };

/* Lives on its thread's stack, which keeps the two arrays alive. */
typedef struct server {
    entry_slot *table, *replies;
    uint64_t keys, reply_slots;
    uint64_t request, reply_slot;
    uint64_t random, sum;
} server;

/* Has the shape of a scope's body. */
static void *handle_request(mm_thread *t, void *arg) {
    server *s = arg;
    uint64_t i = s->request++;
    uint64_t key = next_skewed(&s->random, s->keys);
    cell *list = NULL;
    for (uint64_t n = 0; n < CELLS; n++)
        list = list_push(t, list, key + n);

    uint64_t sum = entry_last_byte(t, mm_load(t, &s->table[key]));
    for (; list; list = list_pop(t, list))
        sum += list->value;
    s->sum += sum;

    if (i % 8 == 0)
        entry_replace(t, &s->table[key], entry_new(t, 32 + next_random(&s->random) % 256, i));
    entry_replace(t, &s->replies[s->reply_slot], entry_new(t, 64, i));
    s->reply_slot = ring_next(s->reply_slot, s->reply_slots);
    return NULL;
}

static void handle_requests(mm_thread *t, server *s, uint64_t count, bool scoped) {
    for (; count > 0; count--) {
        if (scoped)
            mm_scoped(t, handle_request, s);
        else
            handle_request(t, s);
    }
}

/* Fills the table, warms up, and starts the clock. */
static server set_up(task *self, bool scoped) {
    mm_thread *t = self->thread;
    server s = {.keys = scaled(KEYS, self->live), .reply_slots = scaled(REPLIES, self->live)};
    s.random = self->seed;
    s.table = mm_new_refs(t, s.keys);
    s.replies = mm_new_refs(t, s.reply_slots);
    for (uint64_t key = 0; key < s.keys; key++)
        entry_replace(t, &s.table[key], entry_new(t, 32 + key % 256, key));
    handle_requests(t, &s, scaled(2000000, self->scale), scoped);
    task_start_timing(self);
    return s;
}

static uint64_t serve_flat_out(task *self, bool scoped) {
    server s = set_up(self, scoped);
    handle_requests(self->thread, &s, scaled(4000000, self->scale), scoped);
    return s.sum;
}

uint64_t serve(task *self) {
    return serve_flat_out(self, /*scoped=*/false);
}

uint64_t serve_scoped(task *self) {
    return serve_flat_out(self, /*scoped=*/true);
}

typedef void waiter(mm_thread *t, uint64_t due);

static void spin_until(mm_thread *t, uint64_t due) {
    do
        mm_poll(t);
    while (wall_clock_ns() < due);
}

static void block_until(mm_thread *t, uint64_t due) {
    mm_blocking_begin(t);
    sleep_until_ns(due);
    mm_blocking_end(t);
}

/* Latency runs from when a request was due, so a stall counts against every request that queues behind it. */
static inline uint64_t serve_on_time(task *self, uint64_t interval_ns, waiter *wait) {
    mm_thread *t = self->thread;
    server s = set_up(self, /*scoped=*/false);
    uint64_t now = wall_clock_ns();
    uint64_t due = now;
    for (uint64_t left = scaled(2000000, self->scale); left > 0; left--, due += interval_ns) {
        if (now < due)
            wait(t, due);
        handle_request(t, &s);
        now = wall_clock_ns();
        latency_record(self->latencies, now - due);
    }
    return s.sum;
}

uint64_t serve_paced(task *self) {
    return serve_on_time(self, SPINNING_INTERVAL_NS, spin_until);
}

/* Each thread has half the requests of `latency`, and together they have its data. */
uint64_t serve_pooled(task *self) {
    task share = *self;
    share.scale /= 2;
    share.live /= POOL_THREADS;
    return serve_on_time(&share, POOL_INTERVAL_NS, block_until);
}

uint64_t serve_for(task *self, double seconds) {
    server s = set_up(self, /*scoped=*/false);
    for (uint64_t start = wall_clock_ns(); seconds_since(start) < seconds;)
        handle_requests(self->thread, &s, 10000, /*scoped=*/false);
    return s.sum;
}

uint64_t serve_live_bytes(double live) {
    return scaled(KEYS, live) * (SLOT_BYTES + entry_mean_bytes(32, 256)) +
           scaled(REPLIES, live) * (SLOT_BYTES + entry_mean_bytes(64, 0));
}

uint64_t pool_live_bytes(double live) {
    return serve_live_bytes(live / POOL_THREADS);
}
