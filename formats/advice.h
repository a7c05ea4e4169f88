/* The advice file: what a profile said of each allocation site. */
#pragma once

#include "base/meta.h"

#include <tenure.h>

typedef enum lifetime { LIFETIME_SHORT, LIFETIME_LONG, LIFETIME_IMMORTAL } lifetime;

enum { LIFETIMES = LIFETIME_IMMORTAL + 1, ADVICE_VERSION = 1 };

const char *lifetime_name(lifetime verdict);

typedef struct advice_entry {
    char *site; /* "file:line" */
    char *type; /* the type's name; empty for any type */
    lifetime verdict;
} advice_entry;

typedef struct advice {
    advice_entry *entries;
    size_t count, capacity;
} advice;

/* On failure `out` is empty, and the error names the file, the line and the cause. */
bool advice_read(advice *out, meta_arena *arena, const char *path, tn_error *error);
void advice_free(advice *list, meta_arena *arena);
