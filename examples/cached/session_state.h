/* One client's place in memcached's text protocol.
 * Values and lists of keys stream through, so neither side's buffer has to hold a whole one.
 *
 * A value is often a stranger's text, and must never act as a command. So it is skipped whenever the line
 * before it is refused. If that line gives no length to trust, nothing tells where commands resume: the
 * session has lost step, and from then on it hangs up rather than change the cache. */
#pragma once

#include "commands.h"
#include "key_list.h"

typedef enum {
    READING_COMMAND,
    CHECKING_KEYS, /* the rest of a get's line, up to its end */
    READING_KEYS,  /* those in `keys`, then those still in the input */
    READING_VALUE, /* into `item`; if that is NULL, the value was refused and is being skipped */
    WRITING_VALUE, /* of `item`, after which the keys go on */
    SKIPPING_LINE,
    QUITTING
} session_state;

/* All zero is a new session. */
typedef struct session {
    TN_REF(item) item;
    TN_REF(tn_string) key; /* of the latest storage command */
    key_list keys;
    size_t done, size; /* of the value */
    session_state state;
    store_request request; /* `expires` also serves gat */
    bool noreply, with_unique, touching, saw_key;
    bool size_is_doubtful; /* the line had a number too many, as when a key holds a space */
    bool lost_step;
} session;
