/* One client's place in memcached's text protocol. It knows no sockets: bytes go in, and replies come out.
 * Values and lists of keys stream through, so neither side's buffer has to hold a whole one. */
#pragma once

#include "commands.h"

typedef enum {
    READING_COMMAND,
    READING_KEYS,  /* the rest of a get's line */
    READING_VALUE, /* into `item`; if that is NULL, the value was refused and is being skipped */
    WRITING_VALUE, /* of `item`, after which the keys go on */
    SKIPPING_LINE,
    QUITTING
} session_state;

/* All zero is a new session. */
typedef struct session {
    TN_REF(item) item;
    size_t done, size; /* of the value */
    session_state state;
    store_request request; /* `expires` also serves gat */
    bool noreply, with_unique, touching, saw_key;
} session;

/* Consumes what it can of `in`. Returns true if it stopped because `out` is full: call again once that has
 * been sent, even with no new input. */
bool session_run(tn_thread *t, session *s, text *in, output *out);
void session_end(tn_thread *t, session *s);
