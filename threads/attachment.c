#include "threads/attachment.h"

#include "base/address_map.h"
#include "base/error.h"

#include <stdlib.h>

/* A thread, from when it first attaches until it exits. Its roots may outlast its attachments. */
typedef struct visitor {
    struct cds_list_head in_process; /* under `visitors_lock` */
    uintptr_t low, high;             /* its stack and thread-local storage; constant once listed */
    tn_thread *first;                /* the thread alone, like the next */
    bool exiting;
    bool vanished; /* in a fork; set while the child has one thread */
} visitor;

static pthread_mutex_t visitors_lock = PTHREAD_MUTEX_INITIALIZER;
static CDS_LIST_HEAD(visitors);

/* One key serves every heap, since a process has only about a thousand. */
static pthread_key_t visitor_key;
static pthread_once_t key_once = PTHREAD_ONCE_INIT;
static atomic_bool has_key;

/* If a fork catches a thread in its exit, glibc leaves its value to the child's thread that reuses its stack.
 * So the record of a thread that has vanished is never freed. */
static visitor *this_visitor(void) {
    visitor *self = has_key ? pthread_getspecific(visitor_key) : NULL;
    return self && !self->vanished ? self : NULL;
}

static tn_thread *first_attachment(void) {
    const visitor *self = this_visitor();
    return self ? self->first : NULL;
}

static void see_off(void *arg) {
    visitor *self = arg;
    if (self->vanished)
        return;
    pthread_setspecific(visitor_key, self);
    /* A destructor of the host's may be about to detach it, so wait for the next round of them. */
    if (self->first && !self->exiting) {
        self->exiting = true;
        return;
    }
    for (tn_thread *t = self->first; t; t = t->sibling) { /* its frames are gone, wherever they were */
        t->stack.locals_count = 0;
        if (t->fiber)
            stack_return_to_own(&t->stack);
    }
    for (tn_thread *t; (t = self->first);) {
        if (!t->runner) /* cancelled, or exited, while blocking */
            safepoint_unblock(t);
        t->on_exit(t);
    }
    pthread_setspecific(visitor_key, NULL);
    pthread_mutex_lock(&visitors_lock);
    cds_list_del(&self->in_process);
    pthread_mutex_unlock(&visitors_lock);
    free(self);
}

static void create_key(void) {
    has_key = pthread_key_create(&visitor_key, see_off) == 0;
}

/* After dlclose, no exiting thread may call into the library. */
__attribute__((destructor(101))) static void delete_key(void) {
    if (has_key)
        pthread_key_delete(visitor_key);
}

/* Under `visitors_lock`. */
static visitor *welcome(uintptr_t low, uintptr_t high) {
    visitor *self = this_visitor();
    if (self)
        return self;
    self = has_key ? calloc(1, sizeof *self) : NULL;
    if (!self || pthread_setspecific(visitor_key, self) != 0) {
        free(self);
        return NULL;
    }
    self->low = low;
    self->high = high;
    cds_list_add(&self->in_process, &visitors);
    return self;
}

tn_thread *attachment_to(const world *w) {
    for (tn_thread *t = first_attachment(); t; t = t->sibling)
        if (t->world == w)
            return t;
    return NULL;
}

void attachment_free(tn_thread *t) {
    stack_destroy(&t->stack);
    meta_free(t->heap->types.arena, t, align_up(sizeof *t, CACHE_LINE));
}

/* One thread at a time: its first malloc may reserve 128 MB for a moment, and take the last address space
 * from under another's first call of jemalloc, which would crash. */
static tn_thread *allocate_attachment(heap *h) {
    pthread_once(&key_once, create_key);
    pthread_mutex_lock(&visitors_lock);
    tn_thread *t = meta_alloc(h->types.arena, align_up(sizeof *t, CACHE_LINE));
    if (t)
        t->heap = h;
    uintptr_t end;
    if (t && !(stack_init(&t->stack, &end) && welcome(t->stack.low, end))) {
        attachment_free(t);
        t = NULL;
    }
    pthread_mutex_unlock(&visitors_lock);
    return t;
}

tn_thread *attachment_open(world *w, heap *h, tn_heap *collector, void (*on_exit)(tn_thread *)) {
    tn_thread *t = allocate_attachment(h);
    if (!t)
        return NULL;
    t->world = w;
    t->collector = collector;
    t->on_exit = on_exit;
    t->owner = thread_identity();
    t->tid = thread_id();
    t->random = address_hash((uintptr_t)t->tid);
    t->active = &t->eden;
    visitor *self = this_visitor();
    t->sibling = self->first;
    self->first = t;
    thread_init_head(t);
    world_add(w, t);
    safepoint_unblock(t);
    return t;
}

static void unlink_attachment(const tn_thread *t) {
    tn_thread **link = &this_visitor()->first;
    while (*link != t)
        link = &(*link)->sibling;
    *link = t->sibling;
}

void attachment_close(tn_thread *t, thread_action *farewell, void *context) {
    unlink_attachment(t);
    t->stack.locals_count = 0; /* they may be gone already */
    safepoint_block(t);
    attachment_begin_wait();
    world_remove(t->world, t, farewell, context);
    attachment_end_wait();
    attachment_free(t);
}

void attachment_begin_wait(void) {
    for (tn_thread *t = first_attachment(); t; t = t->sibling) {
        t->waits += t->runner || t->waits;
        if (t->runner)
            safepoint_block(t);
    }
}

/* Ends the wait; or returns an attachment that is being held, with the thread blocked everywhere again. */
static tn_thread *resume_everywhere(tn_thread *first) {
    tn_thread *held = first;
    while (held && (held->waits != 1 || held->runner || safepoint_try_unblock(held)))
        held = held->sibling;
    for (tn_thread *t = first; t; t = t->sibling) {
        if (!held)
            t->waits -= t->waits > 0;
        else if (t->waits == 1 && t->runner)
            safepoint_block(t);
    }
    return held;
}

bool attachment_try_end_wait(void) {
    return !resume_everywhere(first_attachment());
}

void attachment_end_wait(void) {
    for (tn_thread *first = first_attachment(), *held; (held = resume_everywhere(first));)
        safepoint_rejoin(held);
}

void safepoint_unblock(tn_thread *t) {
    if (safepoint_try_unblock(t))
        return;
    attachment_begin_wait();
    t->waits = 1;
    attachment_end_wait();
    stack_clear(0, CLEAR_DEEP);
}

void safepoint(tn_thread *t) {
    if (safepoint_answer_handshake(t)) {
        stack_clear(0, CLEAR_SHALLOW);
        return;
    }
    safepoint_block(t);
    safepoint_unblock(t);
}

void attachment_before_fork(void) {
    pthread_mutex_lock(&visitors_lock);
}

void attachment_after_fork_in_parent(void) {
    pthread_mutex_unlock(&visitors_lock);
}

void attachment_after_fork_in_child(void (*lost)(uintptr_t low, uintptr_t high)) {
    for (struct cds_list_head *link = visitors.next; link != &visitors; link = link->next) {
        visitor *other = cds_list_entry(link, visitor, in_process);
        if (other->vanished || other == this_visitor())
            continue;
        if (other->high)
            lost(other->low, other->high);
        other->vanished = true;
    }
    pthread_mutex_unlock(&visitors_lock);
    for (tn_thread *t = first_attachment(); t; t = t->sibling)
        t->tid = thread_id();
}

void attachment_strand(world *w) {
    w->stranded = true;
    lock_init(&w->lock);
    CDS_INIT_LIST_HEAD(&w->threads);
    tn_thread *t = attachment_to(w);
    if (t) {
        unlink_attachment(t);
        thread_disable_head(t);
        t->runner = NULL;
    }
}

void attachment_refuse_stranded(const char *call) {
    misuse(call, "this process was forked while other threads were using the heap, so its copy is unusable; "
                 "fork with tn_fork");
}

void attachment_refuse(const tn_thread *t, const char *call) {
    if (t->world->stranded)
        attachment_refuse_stranded(call);
    thread_misused(t, call);
}
