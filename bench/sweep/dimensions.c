#include "sweep/dimensions.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>

#include "harness/system.h"
#include "workloads/records.h"
#include "workloads/tree.h"
#include "workloads/workload.h"

enum { REQUESTS = 1500000, CELLS = 16, RECENT = 1024, LINES = 10 };
enum { BUFFERS = 2000, BUFFERS_HELD = 100, CONNECTION_STACK_BYTES = 256 << 10 };

typedef TN_REF(void) any_slot;

/* Lives on its thread's stack, which keeps the two arrays alive. */
struct point {
    const dimension *dimension;
    tn_thread *t;
    uint64_t count;
    double scale;

    double requests_owed;
    uint64_t requests;
    any_slot *recent; /* the latest requests' replies, so that every cycle has survivors */

    /* Requests take turns over the sites, which number `lines` for each type. */
    const tn_type **types;
    uint64_t sites, lines;

    any_slot *held; /* the things, for a dimension that keeps them in the heap */
    void *outside;  /* or in malloc's memory */
};

/* Makes or drops thing number `index`. */
typedef void step(point *p, uint64_t index);

static cell *cell_from_site(const point *p, uint64_t site) {
    tn_thread *t = p->t;
    const tn_type *type = p->types[site / p->lines];
    /* A site is a line. */
    // clang-format off
    switch (site % p->lines) {
    case 0: return tn_new(t, type);
    case 1: return tn_new(t, type);
    case 2: return tn_new(t, type);
    case 3: return tn_new(t, type);
    case 4: return tn_new(t, type);
    case 5: return tn_new(t, type);
    case 6: return tn_new(t, type);
    case 7: return tn_new(t, type);
    case 8: return tn_new(t, type);
    default: return tn_new(t, type);
    }
    // clang-format on
}

/* Serves a share of the point's requests. */
static void traffic(point *p, double share) {
    p->requests_owed += share * REQUESTS * p->scale;
    for (; (double)p->requests < p->requests_owed; p->requests++) {
        tree_churn(p->t, 4);
        cell *reply = NULL;
        for (int n = 0; n < CELLS; n++)
            reply = mm_checked(cell_from_site(p, p->requests % p->sites));
        tn_store(p->t, &p->recent[p->requests % RECENT], reply);
    }
}

static void traffic_beside_one(point *p) {
    traffic(p, 0.25 / (double)p->count);
}

static void hold_many(point *p, step *make, step *drop) {
    for (uint64_t i = 0; i < p->count; i++) {
        make(p, i);
        traffic_beside_one(p);
    }
    traffic(p, 0.5);
    for (uint64_t i = 0; i < p->count; i++) {
        drop(p, i);
        traffic_beside_one(p);
    }
}

static cell *numbered(tn_thread *t, uint64_t index) {
    return list_push(t, NULL, index + 1);
}

static void check_number(const cell *object, uint64_t index) {
    if (!object || object->value != index + 1)
        die(EXIT_FAILURE, "object %" PRIu64 " is lost or changed", index);
}

static void sweep_size(point *p) {
    uint64_t buffers = scaled(BUFFERS, p->scale);
    p->held = mm_new_refs(p->t, BUFFERS_HELD);
    for (uint64_t i = 0; i < buffers; i++) {
        any_slot *slot = &p->held[i % BUFFERS_HELD];
        if (i >= BUFFERS_HELD)
            check_number(tn_load(p->t, slot), i - BUFFERS_HELD);
        cell *buffer = memset(mm_new_bytes(p->t, p->count), 1, p->count);
        buffer->value = i + 1;
        tn_store(p->t, slot, buffer);
        traffic(p, 1 / (double)buffers);
    }
}

/* The threads wait on pipes. Thousands that wait on futexes make every futex of the process slow in Linux,
 * which is no cost of the collector's. */
typedef struct pipe_ends {
    int reading, writing;
} pipe_ends;

static pipe_ends attached, hung_up; /* each carries a byte for each thread; opened before any starts */

typedef struct connection {
    pthread_t thread;
    uint64_t index;
} connection;

static pipe_ends open_pipe(void) {
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        die(EXIT_FAILURE, "cannot open a pipe: %s", strerror(errno));
    return (pipe_ends){ends[0], ends[1]};
}

static void send_byte(tn_thread *t, pipe_ends to) {
    tn_blocking_begin(t);
    if (write(to.writing, "", 1) != 1)
        die(EXIT_FAILURE, "cannot write to a pipe: %s", strerror(errno));
    tn_blocking_end(t);
}

static void await_byte(tn_thread *t, pipe_ends from) {
    char byte = 0;
    tn_blocking_begin(t);
    if (read(from.reading, &byte, 1) != 1)
        die(EXIT_FAILURE, "cannot read from a pipe: %s", strerror(errno));
    tn_blocking_end(t);
}

static void *wait_on_connection(void *arg) {
    const connection *c = arg;
    tn_thread *t = mm_attach();
    const cell *state = numbered(t, c->index);
    send_byte(t, attached);
    await_byte(t, hung_up);
    check_number(state, c->index);
    tn_detach(t);
    return NULL;
}

static void open_connection(point *p, uint64_t index) {
    connection *c = (connection *)p->outside + index;
    c->index = index;
    c->thread = start_thread_with_stack(wait_on_connection, c, CONNECTION_STACK_BYTES);
    if (index + 1 == p->count)
        for (uint64_t i = 0; i < p->count; i++)
            await_byte(p->t, attached);
}

static void close_any_connection(point *p, uint64_t index) {
    (void)index;
    send_byte(p->t, hung_up);
}

static void sweep_threads(point *p) {
    attached = open_pipe();
    hung_up = open_pipe();
    connection *connections = p->outside = allocate_zeroed(p->count, sizeof *connections);
    hold_many(p, open_connection, close_any_connection);
    tn_blocking_begin(p->t);
    for (uint64_t i = 0; i < p->count; i++)
        pthread_join(connections[i].thread, NULL);
    tn_blocking_end(p->t);
}

static void add_root(point *p, uint64_t index) {
    any_slot *root = (any_slot *)p->outside + index;
    if (!tn_root_add(p->t, root, 1))
        mm_out_of_memory();
    tn_store(p->t, root, numbered(p->t, index));
}

static void remove_root(point *p, uint64_t index) {
    any_slot *root = (any_slot *)p->outside + index;
    check_number(tn_load(p->t, root), index);
    tn_root_remove(p->t, root);
}

static void sweep_roots(point *p) {
    p->outside = allocate_zeroed(p->count, sizeof(any_slot));
    hold_many(p, add_root, remove_root);
}

static void pin(point *p, uint64_t index) {
    cell *object = numbered(p->t, index);
    if (!tn_pin(p->t, object))
        mm_out_of_memory();
    ((cell **)p->outside)[index] = object;
}

static void unpin(point *p, uint64_t index) {
    cell *object = ((cell **)p->outside)[index];
    check_number(object, index);
    tn_unpin(p->t, object);
}

static void sweep_pins(point *p) {
    p->outside = allocate_zeroed(p->count, sizeof(void *));
    hold_many(p, pin, unpin);
}

/* Every other target is held too, in the slot after its weak reference. */
static void add_weak(point *p, uint64_t index) {
    cell *target = numbered(p->t, index);
    tn_store(p->t, &p->held[2 * index], mm_checked(tn_weak_new(p->t, target)));
    if (index % 2 == 0)
        tn_store(p->t, &p->held[2 * index + 1], target);
}

static void drop_weak(point *p, uint64_t index) {
    const cell *target = tn_weak_get(p->t, tn_load(p->t, &p->held[2 * index]));
    if (target || index % 2 == 0)
        check_number(target, index);
    tn_store(p->t, &p->held[2 * index], NULL);
    tn_store(p->t, &p->held[2 * index + 1], NULL);
}

static void sweep_weak(point *p) {
    p->held = mm_new_refs(p->t, 2 * p->count);
    hold_many(p, add_weak, drop_weak);
}

static void add_site(point *p, uint64_t index) {
    if (index % p->lines == 0) {
        char *name = format_text("cell %" PRIu64, index / p->lines);
        const size_t refs[] = {offsetof(cell, next)};
        p->types[index / p->lines] =
            mm_define(&(tn_layout){.name = name, .size = sizeof(cell), .refs = refs, .ref_count = 1});
        free(name);
    }
    p->sites = index + 1;
    cell *object = mm_checked(cell_from_site(p, index));
    object->value = index + 1;
    tn_store(p->t, &p->held[index], object);
}

static void drop_object(point *p, uint64_t index) {
    check_number(tn_load(p->t, &p->held[index]), index);
    tn_store(p->t, &p->held[index], NULL);
}

static void sweep_types(point *p) {
    p->types = p->outside = allocate_zeroed(p->count, sizeof(void *));
    p->held = mm_new_refs(p->t, p->count);
    hold_many(p, add_site, drop_object);
}

static void sweep_sites(point *p) {
    p->lines = LINES;
    sweep_types(p);
}

static void descend(point *p, uint64_t depth) {
    if (depth == p->count) {
        traffic(p, 0.5);
        return;
    }
    const cell *local = numbered(p->t, depth);
    traffic_beside_one(p);
    descend(p, depth + 1);
    check_number(local, depth);
    traffic_beside_one(p);
}

static void sweep_depth(point *p) {
    descend(p, 0);
}

const dimension dimensions[] = {
    {"size", "bytes in each of 100 buffers", 128, sweep_size, 0},
    {"threads", "blocked threads", 1, sweep_threads, 0},
    {"roots", "roots", 100, sweep_roots, 0},
    {"pins", "pinned objects", 100, sweep_pins, 0},
    {"weak", "weak references", 100, sweep_weak, 0},
    {"types", "types", 6, sweep_types, 0},
    {"sites", "allocation sites", LINES, sweep_sites, 0},
    {"depth", "frames", 10, sweep_depth, FRAME_BYTES_AT_MOST},
    {0},
};

static void *run_point(void *arg) {
    point p = *(point *)arg;
    p.t = mm_attach();
    p.recent = mm_new_refs(p.t, RECENT);
    p.dimension->run(&p);
    tn_detach(p.t);
    free(p.outside);
    return NULL;
}

void dimension_run(const dimension *chosen, uint64_t count, double scale) {
    point p = {
        .dimension = chosen, .count = count, .scale = scale, .types = &mm_types.cell, .sites = 1, .lines = 1};
    size_t stack_bytes = USUAL_STACK_BYTES + count * chosen->stack_bytes_each;
    pthread_join(start_thread_with_stack(run_point, &p, stack_bytes), NULL);
}
