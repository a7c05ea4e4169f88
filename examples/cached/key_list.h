/* The keys of a get whose line is too long for a buffer. They wait here until the line's end has shown that
 * all are good, since a client cannot be sent values and then an error. */
#pragma once

#include "text.h"

#include <tenure/collections.h>

/* What all connections' waiting keys may take together. */
enum { KEY_LIST_LIMIT = 16 << 20 };

/* All zero is empty. */
typedef struct key_list {
    TN_REF(tn_queue) waiting; /* of strings of keys */
    TN_REF(tn_string) current;
    size_t taken; /* of its bytes */
} key_list;

/* Adds whole keys, with spaces between them. False if there is no room. */
bool key_list_add(tn_thread *t, key_list *list, text keys);

/* Removes and returns the first key, which is empty if there is none. */
text key_list_take(tn_thread *t, key_list *list);
void key_list_clear(tn_thread *t, key_list *list);
