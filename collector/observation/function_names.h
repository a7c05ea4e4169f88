/* Spells a calling context, as the log, a profile and advice have it: "entry_new < load_record". */
#pragma once

#include "base/address_map.h"
#include "base/symbols.h"
#include "formats/advice.h"

#include <pthread.h>

#define NAMING_ROOM (16 * KIB) /* of stack */

/* Any thread may use it. No file is read until a name is wanted. */
typedef struct function_names {
    meta_arena *arena;
    pthread_mutex_t lock; /* the rest */
    code_map code;
    address_map names; /* by return address; empty where there is no symbol */
} function_names;

typedef struct context_text {
    char text[CONTEXT_TEXT_MAX];
} context_text;

void function_names_init(function_names *known, meta_arena *arena);
void function_names_destroy(function_names *known);

/* It ends before the first frame that has no name, or whose name does not fit. */
context_text spell_context(function_names *known, const uintptr_t *frames, unsigned depth);
