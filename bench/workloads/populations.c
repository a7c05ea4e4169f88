/* A server with three populations at once: records that it keeps, the state of connections that last about
 * two young cycles, and each request's scratch. No one tenuring age suits the first two. All three have
 * entries from the same constructors, two and four calls deep, so only their callers tell them apart. */
#include "workloads/records.h"
#include "workloads/workload.h"

enum { RECORDS = 1500000, CONNECTIONS = 60000, ENTRY_SIZE = 48 };
enum { SESSIONS = 1000000, REQUESTS_PER_SESSION = 4, CELLS = 32 };

/* As if each were in a file of its own: neither inlined, nor merged with one that looks the same. */
#if __has_attribute(noipa)
#define CONSTRUCTOR __attribute__((noipa)) static
#else
#define CONSTRUCTOR __attribute__((noinline)) static
#endif

/* Holds the latest entries put into it. */
typedef struct ring {
    entry_slot *slots;
    uint64_t size, next;
} ring;

typedef entry *entry_maker(mm_thread *t, uint64_t fill);

/* Lives on its thread's stack, which keeps the two rings alive. */
typedef struct server {
    ring records, connections;
    uint64_t session, random, sum;
} server;

CONSTRUCTOR uint8_t *bytes_new(mm_thread *t, uint64_t size) {
    uint8_t *bytes = mm_new_bytes(t, size);
    bytes[0] = 1;
    return bytes;
}

CONSTRUCTOR uint8_t *buffer_new(mm_thread *t, uint64_t size) {
    uint8_t *bytes = bytes_new(t, size);
    bytes[1] = 2;
    return bytes;
}

CONSTRUCTOR uint8_t *text_new(mm_thread *t, uint64_t size) {
    uint8_t *bytes = buffer_new(t, size);
    bytes[2] = 3;
    return bytes;
}

CONSTRUCTOR entry *empty_entry_new(mm_thread *t, uint64_t size) {
    entry *made = mm_new(t, entry);
    made->size = size;
    return made;
}

CONSTRUCTOR entry *text_entry_new(mm_thread *t) {
    uint8_t *text = text_new(t, ENTRY_SIZE);
    entry *made = empty_entry_new(t, ENTRY_SIZE);
    mm_store(t, &made->bytes, text);
    return made;
}

static inline entry *filled(mm_thread *t, entry *made, uint64_t fill) {
    memset(mm_load(t, &made->bytes), (int)(fill % 251), ENTRY_SIZE);
    return made;
}

CONSTRUCTOR entry *from_first_caller(mm_thread *t, uint64_t fill) {
    return filled(t, text_entry_new(t), fill);
}

CONSTRUCTOR entry *from_second_caller(mm_thread *t, uint64_t fill) {
    return filled(t, text_entry_new(t), fill);
}

CONSTRUCTOR uint64_t serve_request(mm_thread *t, uint64_t key) {
    entry *request = filled(t, text_entry_new(t), key);
    uint64_t sum = list_churn(t, CELLS, entry_last_byte(t, request));
    mm_free(mm_load(t, &request->bytes));
    mm_free(request);
    return sum;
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
static void serve_sessions(mm_thread *t, server *s, uint64_t count, entry_maker *record_new,
                           entry_maker *connection_new) {
    for (; count > 0; count--, s->session++) {
        ring_put(t, &s->connections, connection_new(t, s->session));
        for (int request = 0; request < REQUESTS_PER_SESSION; request++)
            s->sum += serve_request(t, ring_read_any(t, &s->connections, &s->random));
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
        ring_put(t, &s.records, from_first_caller(t, i));
    task_start_timing(self);
    return s;
}

uint64_t populations(task *self) {
    server s = set_up(self);
    serve_sessions(self->thread, &s, scaled(SESSIONS, self->scale), from_first_caller, from_second_caller);
    return s.sum;
}

/* Halfway, the callers that made records begin to make connections, and the other way round. */
uint64_t swap(task *self) {
    server s = set_up(self);
    uint64_t half = scaled(SESSIONS / 2, self->scale);
    serve_sessions(self->thread, &s, half, from_first_caller, from_second_caller);
    serve_sessions(self->thread, &s, half, from_second_caller, from_first_caller);
    return s.sum;
}

uint64_t populations_live_bytes(double live) {
    return (scaled(RECORDS, live) + scaled(CONNECTIONS, live)) *
           (SLOT_BYTES + entry_mean_bytes(ENTRY_SIZE, 0));
}
