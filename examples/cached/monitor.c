#include "monitor.h"

#include "counters.h"
#include "store.h"

#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

enum { PATIENCE_SECONDS = 2, RETRY_MS = 10, REQUEST_SIZE = 8192, METRICS_SIZE = 32768 };

/* Constant while the thread runs. */
static tn_heap *heap;
static int listener = -1;
static pthread_t thread;

static atomic_bool stopping;

static void send_all(int client, const char *bytes, size_t size) {
    for (ssize_t sent; size && (sent = send(client, bytes, size, MSG_NOSIGNAL)) > 0; size -= (size_t)sent)
        bytes += sent;
}

static void respond(int client, const char *status, const char *type, text body) {
    char head[256];
    int size = snprintf(head, sizeof head,
                        "HTTP/1.1 %s\r\nContent-Type: %s\r\nContent-Length: %zu\r\nConnection: close\r\n\r\n",
                        status, type, body.size);
    send_all(client, head, (size_t)size);
    send_all(client, body.data, body.size);
}

static void refuse(int client, const char *status, const char *why) {
    respond(client, status, "text/plain", text_of(why));
}

static void put_metric(output *out, const char *name, const char *help, uint64_t value) {
    char lines[512];
    snprintf(lines, sizeof lines, "# HELP cached_%s %s\n# TYPE cached_%s %s\ncached_%s %" PRIu64 "\n", name,
             help, name, strstr(name, "_total") ? "counter" : "gauge", name, value);
    put_string(out, lines);
}

static void serve_metrics(int client) {
    static char page[METRICS_SIZE];
    output out = {.data = page, .size = tn_metrics(heap, page, sizeof page), .capacity = sizeof page};
    tn_thread *t = out.size < sizeof page ? tn_enter(heap) : NULL;
    if (!t) {
        refuse(client, "500 Internal Server Error", "out of memory\n");
        return;
    }
    store_usage usage = store_measure(t);
    tn_leave(t);
    put_metric(&out, "items", "Items in the cache.", usage.items);
    put_metric(&out, "item_bytes", "Memory that they count for.", usage.bytes);
    put_metric(&out, "limit_bytes", "The limit on that memory.", usage.limit);
    put_metric(&out, "hits_total", "Keys that were found.", counter_total(COUNT_HITS));
    put_metric(&out, "misses_total", "Keys that were not.", counter_total(COUNT_MISSES));
    put_metric(&out, "sets_total", "Storage commands.", counter_total(COUNT_SETS));
    put_metric(&out, "evictions_total", "Items removed to make room.", counter_total(COUNT_EVICTIONS));
    respond(client, "200 OK", "text/plain; version=0.0.4; charset=utf-8", (text){page, out.size});
}

static void collect(void) {
    tn_thread *t = tn_enter(heap);
    if (!t)
        return;
    tn_collect(t, TN_OLD);
    tn_leave(t);
}

/* The profile goes through a file in memory, so that a failure can still be given its status. */
static void serve_profile(int client, bool collects_first) {
    if (collects_first)
        collect();
    int file = memfd_create("heap.pprof", MFD_CLOEXEC);
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", file);
    tn_error error = {.message = "out of descriptors or memory"};
    void *bytes = MAP_FAILED;
    size_t size = 0;
    if (file >= 0 && tn_heap_profile(heap, path, &error)) {
        size = (size_t)lseek(file, 0, SEEK_END);
        bytes = mmap(NULL, size, PROT_READ, MAP_PRIVATE, file, 0);
    }
    if (bytes != MAP_FAILED) {
        respond(client, "200 OK", "application/octet-stream", (text){bytes, size});
        munmap(bytes, size);
    } else {
        refuse(client, "500 Internal Server Error", error.message);
    }
    if (file >= 0)
        close(file);
}

/* Up to the blank line, since closing a socket with unread bytes would discard the reply. */
static bool read_head(int client, char request[static REQUEST_SIZE]) {
    time_t deadline = time(NULL) + PATIENCE_SECONDS;
    for (size_t size = 0; size < REQUEST_SIZE - 1 && time(NULL) <= deadline;) {
        ssize_t more = recv(client, request + size, REQUEST_SIZE - 1 - size, 0);
        if (more <= 0)
            return false;
        request[size += (size_t)more] = '\0';
        if (strstr(request, "\r\n\r\n") || strstr(request, "\n\n"))
            return true;
    }
    return false;
}

static void serve(int client) {
    const struct timeval patience = {.tv_sec = PATIENCE_SECONDS};
    setsockopt(client, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    setsockopt(client, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    char request[REQUEST_SIZE];
    if (!read_head(client, request))
        return;
    request[strcspn(request, "\r\n")] = '\0';
    text line = {request, strcspn(request, "?")};
    text method = text_take_word(&line), path = text_take_word(&line);
    if (!text_is(method, "GET"))
        refuse(client, "501 Not Implemented", "only GET is served\n");
    else if (text_is(path, "/metrics"))
        serve_metrics(client);
    else if (text_is(path, "/debug/pprof/heap"))
        serve_profile(client, strstr(request, "?gc=1") || strstr(request, "&gc=1"));
    else
        refuse(client, "404 Not Found", "try /metrics or /debug/pprof/heap\n");
}

/* Shutting the listener down ends the poll. */
static void *run(void *unused) {
    while (!stopping) {
        poll(&(struct pollfd){.fd = listener, .events = POLLIN}, 1, -1);
        int client = accept4(listener, NULL, NULL, SOCK_CLOEXEC);
        if (client >= 0) {
            serve(client);
            close(client);
        } else {
            poll(NULL, 0, RETRY_MS); /* the process may be short of descriptors */
        }
    }
    return unused;
}

bool monitor_start(tn_heap *watched, int socket) {
    heap = watched;
    listener = socket;
    return pthread_create(&thread, NULL, run, NULL) == 0;
}

void monitor_stop(void) {
    if (listener < 0)
        return;
    stopping = true;
    shutdown(listener, SHUT_RDWR);
    pthread_join(thread, NULL);
    close(listener);
}
