/* What each contender's file defines, in C or C++. main.c has the rest. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct key {
    uint64_t words[2];
} key;

/* A map's value or a queue's message. Each write makes a new one, and each read checks it. */
typedef struct payload {
    uint64_t words[4];
} payload;

typedef enum job_kind { FILL_MAP, USE_MAP, FILL_QUEUE, USE_QUEUE } job_kind;

typedef struct job {
    job_kind kind;
    uint64_t size, operations, seed;
    unsigned reads;      /* percent */
    uint64_t longest_ns; /* of the thread's CPU time for one batch of FILL_MAP */
} job;

void contender_open(void);
void contender_run(job *);   /* on a new thread */
void contender_settle(void); /* finishes the reclamation that it has put off */

void check(bool condition, const char *problem);
uint64_t thread_cpu_ns(void);

#ifdef __cplusplus
}
#endif
