/* Writes a lifetime trace: the file that `tenure advise` and `tenure simulate` read. */
#pragma once

#include "base/meta.h"

#include <tenure.h>

#define PROFILE_ALIVE UINT64_MAX

enum { PROFILE_VERSION = 1 };

typedef struct profile_row {
    uint64_t birth, death; /* in bytes allocated; rows come in no order */
    uint64_t size;         /* the bytes that this sample stands for */
    const char *site, *type;
    bool pointers;
} profile_row;

typedef struct profile profile; /* for one thread at a time */

profile *profile_open(meta_arena *arena, const char *path, tn_error *error);
void profile_write(profile *out, const profile_row *row);
void profile_flush(profile *out);

/* Drops what is not flushed, as a forked child must. */
void profile_close(profile *out);
