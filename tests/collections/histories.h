/* Recorded calls, and whether they are linearizable: whether each can be given a moment between its beginning
 * and its end, such that one thread making them in that order would have seen the same results. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

enum { CALLERS = 4, EVERY_KEY = -1 };

typedef enum call_kind { GET, PUT, CAS, REMOVE, SCAN, PUSH, POP } call_kind;

/* Values are numbers from 1, and 0 is absent. */
typedef struct call {
    call_kind kind;
    int key; /* clearing is a PUT of 0 to EVERY_KEY */
    long value, expected, result;
    long *seen;        /* a SCAN's result for each key. It counts as a GET of each */
    size_t begin, end; /* no two times are the same */
} call;

typedef struct history {
    call *calls[CALLERS];
    size_t counts[CALLERS];
} history;

/* A map's history is linearizable if each key's is. */
bool key_is_linearizable(const history *h, int key);

/* For a history that leaves the queue empty, in which each value is pushed once. Values and times are below
 * `limit`. Returns what is wrong, or NULL. */
const char *queue_violation(const history *h, size_t limit);
