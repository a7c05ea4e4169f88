/* Writes a lifetime trace: the file that `tenure advise` and `tenure simulate` read.
 *
 * A server is usually killed, so after each flush a regular file is the whole profile so far. A sample that
 * is still alive gets its row at once, with an empty death and its birth padded by zeros. When it dies, the
 * death is written in place, in the room of that padding. A stream cannot be changed, so there the living
 * wait for the end. */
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
    uint64_t object_size; /* the sample's own, with its header */
    uint64_t first_cycle; /* the clock at the first cycle after its birth; 0 if there was none */
    const char *context;  /* as formats/advice.h spells it; or NULL */
} profile_row;

typedef struct profile profile; /* for one thread at a time */

profile *profile_open(meta_arena *arena, const char *path, tn_error *error);

/* Says that a sample is alive, any number of times, or that it has died. `sample` is any address that tells
 * it from the others that are alive. */
void profile_note(profile *out, const void *sample, const profile_row *row);

bool profile_has_row(const profile *out, const void *sample); /* so only its death is still wanted */

/* Never waits. What a stream's reader has no room for, or a forked child may not write yet, is kept in
 * memory. */
void profile_flush(profile *out);

/* At the end: call the first, note every sample that is alive, and call the second, which waits while a
 * stream's reader makes progress. Nothing is written afterwards. */
void profile_prepare_end(profile *out);
void profile_end(profile *out);

/* Drops what is not flushed. Accepts NULL. */
void profile_close(profile *out);
