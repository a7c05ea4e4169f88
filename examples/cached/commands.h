/* What the commands that change an item mean. Each looks, decides, and tries again if it lost a race. Those
 * that return a string return the protocol's reply. */
#pragma once

#include "store.h"

#define REPLY_TOO_LARGE "SERVER_ERROR object too large for cache"
#define REPLY_NO_MEMORY "SERVER_ERROR out of memory storing object"

typedef enum { STORE_SET, STORE_ADD, STORE_REPLACE, STORE_APPEND, STORE_PREPEND, STORE_CAS } store_mode;

typedef struct store_request {
    store_mode mode;
    uint32_t expires;
    uint64_t unique; /* for STORE_CAS */
} store_request;

const char *command_store(tn_thread *t, const store_request *request, text key, item *incoming);
const char *command_delete(tn_thread *t, text key);

/* Returns the item that now expires at `expires`, or NULL. */
item *command_touch(tn_thread *t, text key, uint32_t expires);

/* Returns NULL when it has put the new number in `sum`. */
const char *command_add_to(tn_thread *t, text key, bool decrease, uint64_t amount, uint64_t *sum);
