/* A server with three populations at once, each from sites of its own: records that it keeps, the state of
 * connections that last about two young cycles, and each request's scratch. No one tenuring age suits the
 * first two. They have the same types, so only their sites tell them apart. */
#include "workloads/records.h"
#include "workloads/workload.h"

enum { RECORDS = 1500000, CONNECTIONS = 60000, ENTRY_SIZE = 48 };
enum { SESSIONS = 1000000, REQUESTS_PER_SESSION = 4, CELLS = 32 };

/* Holds the latest entries put into it. */
typedef struct ring {
    entry_slot *slots;
    uint64_t size, next;
} ring;

typedef entry *entry_site(mm_thread *t, uint64_t fill);

/* Lives on its thread's stack, which keeps the two rings alive. */
typedef struct server {
    ring records, connections;
    uint64_t session, random, sum;
} server;

static entry *from_first_site(mm_thread *t, uint64_t fill) {
    uint8_t *bytes = mm_new_bytes(t, ENTRY_SIZE);
    return entry_holding(t, mm_new(t, entry), bytes, ENTRY_SIZE, fill);
}

static entry *from_second_site(mm_thread *t, uint64_t fill) {
    uint8_t *bytes = mm_new_bytes(t, ENTRY_SIZE);
    return entry_holding(t, mm_new(t, entry), bytes, ENTRY_SIZE, fill);
}

static ring ring_new(mm_thread *t, uint64_t size) {
    return (ring){.slots = mm_new_refs(t, size), .size = size};
}

static void ring_put(mm_thread *t, ring *r, entry *newest) {
    entry_replace(t, &r->slots[r->next], newest);
    r->next = ring_next(r->next, r->size);
}

static uint64_t ring_read_any(mm_thread *t, const ring *r, uint64_t *random) {
    const entry *chosen = mm_load(t, &r->slots[next_random(random) % r->size]);
    return chosen ? entry_last_byte(t, chosen) : 0;
}

/* A session opens a connection in place of the oldest, makes its requests and leaves a record. */
static void serve_sessions(mm_thread *t, server *s, uint64_t count, entry_site *record_new,
                           entry_site *connection_new) {
    for (; count > 0; count--, s->session++) {
        ring_put(t, &s->connections, connection_new(t, s->session));
        for (int request = 0; request < REQUESTS_PER_SESSION; request++)
            s->sum += list_churn(t, CELLS, ring_read_any(t, &s->connections, &s->random));
        s->sum += ring_read_any(t, &s->records, &s->random);
        ring_put(t, &s->records, record_new(t, s->session));
    }
}

/* Loads a third of the records. At full size the sessions add the rest, and a longer run drops the oldest. */
static server set_up(task *self) {
    mm_thread *t = self->thread;
    server s = {.random = self->seed};
    s.records = ring_new(t, scaled(RECORDS, self->live));
    s.connections = ring_new(t, scaled(CONNECTIONS, self->live));
    for (uint64_t i = 0; i < s.records.size / 3; i++)
        ring_put(t, &s.records, from_first_site(t, i));
    task_start_timing(self);
    return s;
}

uint64_t populations(task *self) {
    server s = set_up(self);
    serve_sessions(self->thread, &s, scaled(SESSIONS, self->scale), from_first_site, from_second_site);
    return s.sum;
}

/* Halfway, the sites that made records begin to make connections, and the other way round. */
uint64_t swap(task *self) {
    server s = set_up(self);
    uint64_t half = scaled(SESSIONS / 2, self->scale);
    serve_sessions(self->thread, &s, half, from_first_site, from_second_site);
    serve_sessions(self->thread, &s, half, from_second_site, from_first_site);
    return s.sum;
}

uint64_t populations_live_bytes(double live) {
    return (scaled(RECORDS, live) + scaled(CONNECTIONS, live)) *
           (SLOT_BYTES + entry_mean_bytes(ENTRY_SIZE, 0));
}
