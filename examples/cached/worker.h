/* A thread with an event loop, which serves the sockets that it is handed. */
#pragma once

#include <tenure.h>

typedef struct worker worker;

enum { MAX_CONNECTIONS = 2048 }; /* of one worker */

/* NULL if memory, descriptors or threads have run out. */
worker *worker_start(tn_heap *heap, tn_thread *t);

/* Takes over a non-blocking socket. */
void worker_adopt(worker *w, int socket);

/* Tells a client that there is no room for it, and closes its socket. */
void worker_refuse(int socket);

/* Closes the worker's connections and waits for its thread. */
void worker_stop(tn_thread *t, worker *w);
