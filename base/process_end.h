/* A process whose first thread has called pthread_exit ends with its last thread. Ours must not count. */
#pragma once

/* Runs `body` as the whole life of one of our threads. */
void *process_end_run_own(void *(*body)(void *), void *arg);
