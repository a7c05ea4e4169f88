/* The advice file: what a profile said of each allocation site. */
#pragma once

#include "base/meta.h"

#include <tenure.h>

typedef enum lifetime { LIFETIME_SHORT, LIFETIME_LONG, LIFETIME_IMMORTAL } lifetime;

enum { LIFETIMES = LIFETIME_IMMORTAL + 1, ADVICE_VERSION = 2 };

/* A context is the names of the allocating function and of its callers, innermost first. */
#define CONTEXT_SEPARATOR " < "
enum { CONTEXT_TEXT_MAX = 768 };

const char *lifetime_name(lifetime verdict);

/* An empty field matches anything. The site and the context are not both empty. */
typedef struct advice_entry {
    char *site; /* "file:line" */
    char *type;
    char *context;
    lifetime verdict;
} advice_entry;

typedef struct advice {
    advice_entry *entries;
    size_t count, capacity;
} advice;

/* Whether the row is about an allocation with this context: one that begins with the row's. */
bool advice_matches(const advice_entry *entry, const char *site, const char *type, const char *context);

/* Whether it may yet be, once more of the callers are known. */
bool advice_needs_callers(const advice_entry *entry, const char *site, const char *type, const char *context);

/* On failure `out` is empty, and the error names the file, the line and the cause. */
bool advice_read(advice *out, meta_arena *arena, const char *path, tn_error *error);
void advice_free(advice *list, meta_arena *arena);
