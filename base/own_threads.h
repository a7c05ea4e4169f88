/* The library's own threads. A process whose first thread has called pthread_exit ends with its last thread,
 * and these do not count. */
#pragma once

#include <pthread.h>
#include <stdbool.h>

/* The new thread has the caller's priority and processors, so a host's thread goes through launcher.h. It
 * blocks every signal but those of its own faults, so the host's other handlers never run on it. It is
 * running when this returns: a thread that is still starting may hold a lock of AddressSanitizer's, which a
 * fork would leave held. */
bool thread_spawn(pthread_t *thread, const char *name, void *(*body)(void *), void *arg);

/* Whether the process has no thread but the caller and the library's own. False if that cannot be told. */
bool thread_is_alone(void);
