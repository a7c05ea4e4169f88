/* The records of free space. sweeper.h and free_space.h work on them. */
#pragma once

#include "heap/region.h"

typedef struct heap_run {
    uintptr_t start;
    size_t size; /* 0 if there is none */
} heap_run;

enum { FREE_LISTS = 56 };

/* Kept in the run itself. */
typedef struct free_run {
    struct free_run *next;
    size_t size;
} free_run;

/* It has one user at a time. All zero is empty. */
typedef struct sweeper {
    uintptr_t cursor, limit; /* what is left of the region being swept; the cursor is 0 if there is none */
    uintptr_t fetched;
    uint64_t stocked;           /* a bit for each list that is not empty */
    free_run *last[FREE_LISTS]; /* of circles, so that two can be joined at once */
} sweeper;

/* A generation's free runs, under the heap's lock. */
typedef struct pool {
    sweeper swept;                /* its lists have the runs that were found and given back */
    region *first, *last;         /* the regions that are yet to be swept, in the order of their offers */
    _Atomic uint64_t withdrawals; /* so that runs that were taken before one are not given back after it */
    _Atomic int64_t bytes;        /* free, here or with threads. Any thread subtracts what it has filled */
    bool examined;                /* every region in the queue has been searched for free pages */
} pool;
