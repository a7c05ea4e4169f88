/* A thread with an event loop, which serves the sockets that it is handed. */
#pragma once

#include <tenure.h>

typedef struct worker worker;

/* A worker's connections and buffers take about this much of the heap. */
enum { WORKER_HEAP_BYTES = 1 << 20 };

/* NULL if memory, descriptors or threads have run out. */
worker *worker_start(tn_heap *heap, tn_thread *t);

/* Takes over a non-blocking socket. */
void worker_adopt(worker *w, int socket);

/* Closes the worker's connections and waits for its thread. */
void worker_stop(tn_thread *t, worker *w);
