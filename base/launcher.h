/* Starts a heap's threads, from a thread of its own. A new thread inherits its creator's priority and
 * processors, and without privilege can never regain a better priority. So whichever of the host's threads
 * first needs one of ours must not be its creator. What an operator does to the running threads also reaches
 * the later ones this way. */
#pragma once

#include "base/system.h"

typedef struct launcher {
    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t changed;
    struct launch_request *request; /* the one that is waiting, or NULL */
    pthread_t thread;
    bool running, closing, in_child;
} launcher;

void launcher_init(launcher *l);
void launcher_restart_after_fork(launcher *l);
void launcher_finish(launcher *l);

/* As thread_spawn. The first call is the heap's creator's: all the threads get its priority, and
 * process_cpus. */
bool launcher_spawn(launcher *l, pthread_t *thread, const char *name, void *(*body)(void *), void *arg);
