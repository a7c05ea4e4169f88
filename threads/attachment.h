/* Making and unmaking a tn_thread, and the list of the calling thread's attachments to all heaps. */
#pragma once

#include "threads/safepoint.h"

/* Returns it running, or NULL. `on_exit` detaches a thread that ends while attached. */
tn_thread *attachment_open(world *w, heap *h, tn_heap *collector, void (*on_exit)(tn_thread *));
void attachment_close(tn_thread *t, thread_action *farewell, void *context);
void attachment_free(tn_thread *t); /* of one that is no longer in its world */

tn_thread *attachment_to(const world *w); /* the calling thread's, or NULL */

/* Around any wait inside the library. The thread blocks in every heap that it is attached to, or two heaps
 * could each wait for a thread that is waiting in the other. */
void attachment_begin_wait(void);
void attachment_end_wait(void);

/* In a forked child, where the thread has a new id and the other heaps have no collector. */
void attachment_keep_only(tn_thread *t);
