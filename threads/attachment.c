#include "threads/attachment.h"

#include "base/address_map.h"

/* One key serves every heap, since a process has only about a thousand. Its value is the thread's first
 * attachment. */
static pthread_key_t attachments;
static pthread_once_t attachments_once = PTHREAD_ONCE_INIT;
static bool attachments_ready;

static tn_thread *first_attachment(void) {
    return attachments_ready ? pthread_getspecific(attachments) : NULL;
}

static void detach_all(void *first) {
    pthread_setspecific(attachments, first);
    /* A destructor of the host's may be about to detach it, so wait for the next round of them. */
    static _Thread_local bool waited;
    waited = !waited;
    if (waited)
        return;
    for (tn_thread *t; (t = first_attachment());) {
        if (!t->runner) /* cancelled, or exited, while blocking */
            safepoint_unblock(t);
        t->on_exit(t);
    }
}

static void create_key(void) {
    attachments_ready = pthread_key_create(&attachments, detach_all) == 0;
}

/* After dlclose, no exiting thread may call into the library. */
__attribute__((destructor(101))) static void delete_key(void) {
    if (attachments_ready)
        pthread_key_delete(attachments);
}

tn_thread *attachment_to(const world *w) {
    pthread_once(&attachments_once, create_key);
    tn_thread *t = first_attachment();
    while (t && t->world != w)
        t = t->sibling;
    return t;
}

void attachment_free(tn_thread *t) {
    stack_destroy(&t->stack);
    meta_free(t->heap->types.arena, t, align_up(sizeof *t, CACHE_LINE));
}

tn_thread *attachment_open(world *w, heap *h, tn_heap *collector, void (*on_exit)(tn_thread *)) {
    pthread_once(&attachments_once, create_key);
    tn_thread *t = attachments_ready ? meta_alloc(h->types.arena, align_up(sizeof *t, CACHE_LINE)) : NULL;
    if (!t)
        return NULL;
    t->heap = h;
    t->world = w;
    t->collector = collector;
    t->on_exit = on_exit;
    t->owner = thread_identity();
    t->tid = thread_id();
    t->random = address_hash((uintptr_t)t->tid);
    t->active = &t->eden;
    t->sibling = first_attachment();
    if (!stack_init(&t->stack) || pthread_setspecific(attachments, t) != 0) {
        attachment_free(t);
        return NULL;
    }
    thread_disable_head(t);
    world_add(w, t);
    safepoint_unblock(t);
    return t;
}

void attachment_close(tn_thread *t, thread_action *farewell, void *context) {
    safepoint_block(t);
    world_remove(t->world, t, farewell, context);
    tn_thread *before = first_attachment();
    if (before == t)
        pthread_setspecific(attachments, t->sibling);
    for (; before; before = before->sibling)
        if (before->sibling == t)
            before->sibling = t->sibling;
    attachment_free(t);
}

void attachment_begin_wait(void) {
    pthread_once(&attachments_once, create_key);
    for (tn_thread *t = first_attachment(); t; t = t->sibling) {
        t->blocked_by_wait = t->runner;
        if (t->blocked_by_wait)
            safepoint_block(t);
    }
}

void attachment_end_wait(void) {
    for (tn_thread *t = first_attachment(); t; t = t->sibling)
        if (t->blocked_by_wait)
            safepoint_unblock(t);
}

void attachment_keep_only(tn_thread *t) {
    t->tid = thread_id();
    t->sibling = NULL;
    pthread_setspecific(attachments, t);
}
