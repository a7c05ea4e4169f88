/* The thread counts as blocked all the time it spends in libuv or the kernel, so the collector never waits
 * for either. It comes back to the heap only to run a session. */
#include "worker.h"

#include "session.h"
#include "stats.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>
#include <uv.h>

enum { BUFFER_SIZE = 64 << 10 };

/* Bytes that wait for a connection's next turn. They came out of one buffer, so a client that never reads
 * holds two buffers' worth and one item, and an idle client holds nothing. */
typedef struct leftover {
    TN_REF(char) bytes;
    size_t size;
} leftover;

typedef struct connection {
    uv_poll_t poll;
    int socket;
    int awaited; /* UV_READABLE or UV_WRITABLE; 0 while this connection is unused */
    leftover unread, unsent;
    session session;
} connection;

/* One heap object, pinned because libuv and the kernel hold pointers into it. */
struct worker {
    tn_heap *heap;
    tn_thread *t;
    pthread_t thread;
    uv_sem_t started;
    uv_loop_t loop;
    int inbox[2]; /* a pipe of sockets; its end stops the worker */
    uv_poll_t inbox_poll;
    uv_check_t after_poll;
    connection *ready[MAX_CONNECTIONS];
    size_t ready_count;
    const tn_type *bytes_type;
    char input[BUFFER_SIZE], output[BUFFER_SIZE];
    connection connections[];
};

static bool set_aside(worker *w, leftover *to, text bytes) {
    if (!bytes.size)
        return true;
    char *copy = tn_new_array(w->t, w->bytes_type, bytes.size);
    if (!copy)
        return false;
    memcpy(copy, bytes.data, bytes.size);
    tn_store(w->t, &to->bytes, copy);
    to->size = bytes.size;
    return true;
}

static void take_back(worker *w, leftover *from, char *buffer) {
    if (!from->size)
        return;
    memcpy(buffer, tn_load(w->t, &from->bytes), from->size);
    tn_store(w->t, &from->bytes, NULL);
    from->size = 0;
}

static bool is_transient(int error) {
    return error == EAGAIN || error == EINTR;
}

/* One read, one run of the session and one write, so that no client keeps the others waiting. Returns the
 * event to await next, or 0 to hang up. */
static int take_turn(worker *w, connection *c) {
    text in = {w->input, c->unread.size};
    output out = {w->output, c->unsent.size, BUFFER_SIZE};
    if (c->awaited == UV_READABLE) {
        ssize_t received = recv(c->socket, w->input + in.size, BUFFER_SIZE - in.size, 0);
        if (received <= 0)
            return received < 0 && is_transient(errno) ? UV_READABLE : 0;
        in.size += (size_t)received;
    }

    tn_blocking_end(w->t);
    take_back(w, &c->unread, w->input);
    take_back(w, &c->unsent, w->output);
    bool has_more = session_run(w->t, &c->session, &in, &out);
    bool kept = set_aside(w, &c->unread, in);
    tn_blocking_begin(w->t);

    ssize_t sent = out.size ? send(c->socket, out.data, out.size, MSG_NOSIGNAL) : 0;
    if (!kept || (sent < 0 && !is_transient(errno)))
        return 0;
    text unsent = {out.data, out.size};
    text_take(&unsent, sent > 0 ? (size_t)sent : 0);
    if (!unsent.size)
        return has_more ? UV_WRITABLE : c->session.state == QUITTING ? 0 : UV_READABLE;

    tn_blocking_end(w->t);
    kept = set_aside(w, &c->unsent, unsent);
    tn_blocking_begin(w->t);
    return kept ? UV_WRITABLE : 0;
}

static void on_closed(uv_handle_t *handle) {
    worker *w = handle->loop->data;
    connection *c = handle->data;
    tn_blocking_end(w->t);
    session_end(w->t, &c->session);
    take_back(w, &c->unread, w->input);
    take_back(w, &c->unsent, w->output);
    tn_blocking_begin(w->t);
    c->awaited = 0;
    counter_add(COUNT_CLOSED);
    close(c->socket);
}

static void close_handle(uv_handle_t *handle, void *unused) {
    (void)unused;
    if (!uv_is_closing(handle))
        uv_close(handle, handle->data ? on_closed : NULL);
}

/* Only queues the connection. tn_blocking_begin reads the whole stack, and at this point libuv has 12 KB of
 * events on it. */
static void on_ready(uv_poll_t *poll, int status, int events) {
    (void)events;
    worker *w = poll->loop->data;
    if (status < 0)
        close_handle((uv_handle_t *)poll, NULL);
    else if (w->ready_count < MAX_CONNECTIONS) /* one that is left out will be reported again */
        w->ready[w->ready_count++] = poll->data;
}

static void serve_ready(uv_check_t *after_poll) {
    worker *w = after_poll->loop->data;
    for (size_t i = 0; i < w->ready_count; i++) {
        connection *c = w->ready[i];
        int awaited = uv_is_closing((uv_handle_t *)&c->poll) ? 0 : take_turn(w, c);
        if (!awaited || (awaited != c->awaited && uv_poll_start(&c->poll, awaited, on_ready) != 0))
            close_handle((uv_handle_t *)&c->poll, NULL);
        else
            c->awaited = awaited;
    }
    w->ready_count = 0;
}

static void open_connection(worker *w, int socket) {
    connection *c = w->connections;
    while (c < w->connections + MAX_CONNECTIONS && c->awaited)
        c++;
    if (c == w->connections + MAX_CONNECTIONS || uv_poll_init_socket(&w->loop, &c->poll, socket) != 0) {
        worker_refuse(socket);
        return;
    }
    counter_add(COUNT_OPENED);
    c->poll.data = c;
    c->socket = socket;
    c->awaited = UV_READABLE;
    if (uv_poll_start(&c->poll, UV_READABLE, on_ready) != 0)
        close_handle((uv_handle_t *)&c->poll, NULL);
}

static void on_inbox(uv_poll_t *poll, int status, int events) {
    (void)status, (void)events;
    worker *w = poll->loop->data;
    int socket;
    ssize_t size;
    while ((size = read(w->inbox[0], &socket, sizeof socket)) > 0)
        open_connection(w, socket);
    if (size == 0)
        uv_walk(&w->loop, close_handle, NULL);
}

static void *run(void *argument) {
    worker *w = argument;
    tn_thread *t = w->t = tn_attach(w->heap);
    uv_sem_post(&w->started);
    if (!t)
        return NULL;
    tn_blocking_begin(t);
    uv_run(&w->loop, UV_RUN_DEFAULT);
    tn_blocking_end(t);
    tn_detach(t);
    return NULL;
}

static worker *worker_new(tn_heap *heap, tn_thread *t) {
    const size_t slots[] = {
        offsetof(connection, unread.bytes),         offsetof(connection, unsent.bytes),
        offsetof(connection, session.item),         offsetof(connection, session.key),
        offsetof(connection, session.keys.waiting), offsetof(connection, session.keys.current)};
    tn_layout layout = {.name = "worker",
                        .size = offsetof(worker, connections),
                        .element_size = sizeof(connection),
                        .element_refs = slots,
                        .element_ref_count = sizeof slots / sizeof *slots};
    const tn_type *type = tn_type_define(heap, &layout, NULL);
    worker *w = type ? tn_new_array(t, type, MAX_CONNECTIONS) : NULL;
    if (!w || !tn_pin(t, w))
        return NULL;
    w->heap = heap;
    w->bytes_type = tn_type_define(heap, &(tn_layout){.name = "leftover", .element_size = 1}, NULL);
    return w->bytes_type ? w : NULL;
}

worker *worker_start(tn_heap *heap, tn_thread *t) {
    worker *w = worker_new(heap, t);
    if (!w || uv_sem_init(&w->started, 0) != 0 || uv_loop_init(&w->loop) != 0 ||
        pipe2(w->inbox, O_CLOEXEC) != 0)
        return NULL;
    w->loop.data = w;
    uv_check_init(&w->loop, &w->after_poll);
    uv_check_start(&w->after_poll, serve_ready);
    if (uv_poll_init(&w->loop, &w->inbox_poll, w->inbox[0]) != 0 ||
        uv_poll_start(&w->inbox_poll, UV_READABLE, on_inbox) != 0 ||
        pthread_create(&w->thread, NULL, run, w) != 0)
        return NULL;
    tn_blocking_begin(t);
    uv_sem_wait(&w->started);
    tn_blocking_end(t);
    return w->t ? w : NULL;
}

void worker_adopt(worker *w, int socket) {
    if (write(w->inbox[1], &socket, sizeof socket) != sizeof socket)
        close(socket);
}

void worker_refuse(int socket) {
    text refusal = text_of("SERVER_ERROR too many open connections\r\n");
    send(socket, refusal.data, refusal.size, MSG_NOSIGNAL);
    close(socket);
}

void worker_stop(tn_thread *t, worker *w) {
    tn_blocking_begin(t);
    close(w->inbox[1]);
    pthread_join(w->thread, NULL);
    uv_loop_close(&w->loop);
    close(w->inbox[0]);
    tn_blocking_end(t);
    tn_unpin(t, w);
}
