/* Waiting for something that another thread or process does. Any thread may use it. */
#pragma once

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { AWAIT_SECONDS = 100 };

/* Looks every millisecond until the condition holds. If it never does, aborts and names it. */
#define await_true(condition)                                                                  \
    for (time_t await_end = time(NULL) + AWAIT_SECONDS; !(condition);                          \
         nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL))                              \
        if (time(NULL) > await_end) {                                                          \
            fprintf(stderr, "%s:%d: waited in vain for %s\n", __FILE__, __LINE__, #condition); \
            abort();                                                                           \
        }
