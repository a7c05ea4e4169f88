#include "threads/attachment.h"

#include "base/address_map.h"
#include "base/error.h"
#include "threads/preemption.h"

#include <stdlib.h>
#include <string.h>

/* A thread, from when it first attaches until it exits. Its roots may outlast its attachments. */
typedef struct known_thread {
    struct cds_list_head in_process; /* under `known_threads_lock` */
    uintptr_t low, high;             /* its stack and thread-local storage; constant once listed */
    attachment *first;               /* the thread alone, like the next */
    bool exiting;
    volatile unsigned unpreemptible; /* the thread and its signal handler */
    bool vanished;                   /* in a fork; set while the child has one thread */
} known_thread;

static pthread_mutex_t known_threads_lock = PTHREAD_MUTEX_INITIALIZER;
static CDS_LIST_HEAD(known_threads);

/* One key serves every heap, since a process has only about a thousand. */
static pthread_key_t thread_key;
static pthread_once_t key_once = PTHREAD_ONCE_INIT;
static atomic_bool has_key;

/* If a fork catches a thread in its exit, glibc leaves its value to the child's thread that reuses its stack.
 * So the record of a thread that has vanished is never freed. */
static known_thread *this_thread(void) {
    known_thread *self = has_key ? pthread_getspecific(thread_key) : NULL;
    return self && !self->vanished ? self : NULL;
}

known_thread *attachment_forbid_preemption(void) {
    known_thread *self = this_thread();
    if (self)
        self->unpreemptible++;
    return self;
}

void attachment_allow_preemption(known_thread *const *self) {
    if (*self)
        (*self)->unpreemptible--;
}

static attachment *first_attachment(void) {
    const known_thread *self = this_thread();
    return self ? self->first : NULL;
}

static attachment *in_use_from(attachment *a) {
    while (a && load_relaxed(&a->idle))
        a = a->next;
    return a;
}

#define FOR_EACH_IN_USE(t, first)                                                                         \
    for (attachment *t##_entry = in_use_from(first); t##_entry; t##_entry = in_use_from(t##_entry->next)) \
        for (tn_thread *t = t##_entry->thread; (t); (t) = NULL)

/* Under `known_threads_lock`. */
static void forget_destroyed_heaps(known_thread *self) {
    for (attachment **link = &self->first, *a; (a = *link);) {
        if (load_relaxed(&a->world)) {
            link = &a->next;
        } else {
            *link = a->next;
            free(a);
        }
    }
}

/* From here on, whoever destroys one of those heaps waits for the thread to detach. */
static void claim_idle_attachments(known_thread *self) {
    CALLER_WITHOUT_PREEMPTION();
    pthread_mutex_lock(&known_threads_lock);
    forget_destroyed_heaps(self);
    for (attachment *a = self->first; a; a = a->next) {
        a->exiting = load_relaxed(&a->idle);
        store_relaxed(&a->idle, false);
    }
    pthread_mutex_unlock(&known_threads_lock);
}

static void forget_frames_and_block(tn_thread *t) {
    locals_clear(&t->stack.locals, t->heap->types.arena);
    if (t->fiber)
        stack_return_to_own(&t->stack);
    safepoint_block(t);
}

/* An exiting thread's frames are gone, wherever they were, so no heap may read its stack again before it has
 * been told. The thread runs in one heap at a time, since to wait in several would read them all. */
static void forget_frames_everywhere(known_thread *self) {
    CALLER_WITHOUT_PREEMPTION();
    FOR_EACH_IN_USE(t, self->first) {
        if (t->runner)
            forget_frames_and_block(t);
    }
    FOR_EACH_IN_USE(t, self->first) { /* some are idle; or were cancelled, or exited, while blocking */
        safepoint_rejoin(t);
        forget_frames_and_block(t);
    }
}

static void see_off(void *arg) {
    known_thread *self = arg;
    if (self->vanished)
        return;
    pthread_setspecific(thread_key, self);
    /* A destructor of the host's may be about to detach it, so wait for the next round of them. */
    if (self->first && !self->exiting) {
        self->exiting = true;
        return;
    }
    claim_idle_attachments(self);
    forget_frames_everywhere(self);
    while (self->first) {
        tn_thread *t = self->first->thread;
        safepoint_unblock(t);
        t->on_exit(t);
    }
    pthread_setspecific(thread_key, NULL);
    pthread_mutex_lock(&known_threads_lock);
    cds_list_del(&self->in_process);
    pthread_mutex_unlock(&known_threads_lock);
    free(self);
}

/* In the signal handler. */
static void yield_everywhere(const ucontext_t *own) {
    uintptr_t frame = (uintptr_t)own;
    const known_thread *self = this_thread();
    if (!self || self->unpreemptible)
        return;
    FOR_EACH_IN_USE(t, first_attachment())
    if (t->unpreemptible || t->is_switching)
        return;
    FOR_EACH_IN_USE(t, first_attachment())
    if (t->runner && thread_status(t) == THREAD_ASKED && stack_includes(&t->stack, frame) &&
        !preemption_may_be_in_handler(own, t->stack.high, load_relaxed(&t->world->preemption_is_on)))
        safepoint_yield(t, frame);
}

static void create_key(void) {
    preemption_on_signal(yield_everywhere);
    has_key = pthread_key_create(&thread_key, see_off) == 0;
}

void attachment_unload(void) {
    if (atomic_exchange(&has_key, false))
        pthread_key_delete(thread_key);
}

/* Under `known_threads_lock`. */
static known_thread *welcome(uintptr_t low, uintptr_t high) {
    known_thread *self = this_thread();
    if (self)
        return self;
    self = has_key ? calloc(1, sizeof *self) : NULL;
    if (!self || pthread_setspecific(thread_key, self) != 0) {
        free(self);
        return NULL;
    }
    self->low = low;
    self->high = high;
    cds_list_add(&self->in_process, &known_threads);
    return self;
}

attachment *attachment_search(const world *w) {
    attachment *a = first_attachment();
    while (a && load_relaxed(&a->world) != w)
        a = a->next;
    return a;
}

void attachment_free(tn_thread *t) {
    meta_arena *arena = t->heap->types.arena;
    locals_clear(&t->stack.locals, arena);
    stack_destroy(&t->stack);
    meta_free(arena, t->entries.suspended, t->entries.capacity * sizeof *t->entries.suspended);
    meta_free(arena, t, align_up(sizeof *t, CACHE_LINE));
}

/* One thread at a time: its first malloc may reserve 128 MB for a moment, and take the last address space
 * from under another's first call of jemalloc, which would crash. */
static tn_thread *allocate_attachment(heap *h) {
    pthread_once(&key_once, create_key);
    pthread_mutex_lock(&known_threads_lock);
    tn_thread *t = meta_alloc(h->types.arena, align_up(sizeof *t, CACHE_LINE));
    if (t)
        t->heap = h;
    uintptr_t end;
    known_thread *self = t && stack_init(&t->stack, &end) ? welcome(t->stack.low, end) : NULL;
    if (self && (t->attachment = calloc(1, sizeof *t->attachment))) {
        forget_destroyed_heaps(self);
    } else if (t) {
        attachment_free(t);
        t = NULL;
    }
    pthread_mutex_unlock(&known_threads_lock);
    return t;
}

tn_thread *attachment_open(world *w, heap *h, tn_heap *collector, void (*on_exit)(tn_thread *)) {
    CALLER_WITHOUT_PREEMPTION();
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
    t->stack.state = STACK_EMPTY;
    thread_init_head(t);
    known_thread *self = this_thread();
    *t->attachment = (attachment){.next = self->first, .world = w, .thread = t};
    atomic_signal_fence(memory_order_release);
    self->first = t->attachment;
    safepoint_join(w, t);
    safepoint_unblock(t);
    return t;
}

static void unlink_attachment(attachment *a) {
    attachment **link = &this_thread()->first;
    while (*link != a)
        link = &(*link)->next;
    *link = a->next;
    atomic_signal_fence(memory_order_release);
    free(a);
}

/* It is freed under the lock, which a thread that is destroying the heap takes last. */
void attachment_close(tn_thread *t, thread_action *farewell, void *context) {
    CALLER_WITHOUT_PREEMPTION();
    locals_clear(&t->stack.locals, t->heap->types.arena); /* they may be gone already */
    for (bool left = false; !left;) {
        if (safepoint_is_wanted(t))
            safepoint(t);
        pthread_mutex_lock(&known_threads_lock);
        if ((left = safepoint_try_leave(t, farewell, context))) {
            unlink_attachment(t->attachment);
            attachment_free(t);
        }
        pthread_mutex_unlock(&known_threads_lock);
    }
}

pid_t attachment_any_in_use(world *w) {
    pid_t found = 0;
    pthread_mutex_lock(&known_threads_lock);
    pthread_mutex_lock(&w->lock);
    FOR_EACH_THREAD (t, w)
        if (!atomic_load_explicit(&t->attachment->idle, memory_order_acquire) && !t->attachment->exiting)
            found = t->tid;
    pthread_mutex_unlock(&w->lock);
    pthread_mutex_unlock(&known_threads_lock);
    return found;
}

void attachment_expel_idle(world *w, thread_action *farewell, void *context) {
    bool some_exit = true;
    for (unsigned tries = 0; some_exit; back_off(tries++)) {
        some_exit = false;
        pthread_mutex_lock(&known_threads_lock);
        for (tn_thread *t = thread_after(w, &w->threads), *next; t; t = next) {
            next = thread_after(w, &t->in_world);
            some_exit |= t->attachment->exiting;
            if (t->attachment->exiting)
                continue;
            store_relaxed(&t->attachment->world, NULL);
            safepoint_expel(t, farewell, context);
            attachment_free(t);
        }
        pthread_mutex_unlock(&known_threads_lock);
    }
}

void attachment_begin_wait(void) {
    FOR_EACH_IN_USE(t, first_attachment()) {
        t->waits += t->runner || t->waits;
        if (t->runner)
            safepoint_block(t);
    }
}

/* Ends the wait; or returns an attachment that is being held, with the thread blocked everywhere again. */
static tn_thread *resume_everywhere(attachment *first) {
    tn_thread *held = NULL;
    FOR_EACH_IN_USE(t, first)
    if (!held && t->waits == 1 && !t->runner && !safepoint_try_unblock(t))
        held = t;
    FOR_EACH_IN_USE(t, first) {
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
    for (tn_thread *held; (held = resume_everywhere(first_attachment()));)
        safepoint_rejoin(held);
}

void safepoint_unblock(tn_thread *t) {
    if (safepoint_try_unblock(t))
        return;
    attachment_begin_wait();
    t->waits = 1;
    attachment_end_wait();
    stack_clear(/*result=*/0, CLEAR_DEEP);
}

/* In a crowd, each handshake would take a whole round of the scheduler. So a thread that has answered makes
 * way; and it is blocked meanwhile, so that the handshakes that follow need not wait for its next turn. */
static void make_way_in_crowd(tn_thread *t) {
    if (!world_is_crowd(t->world, load_relaxed(&t->world->running)) || !world_answers_pending(t->world))
        return;
    store_relaxed(&t->lacks, LACKS_PROCESSOR);
    attachment_begin_wait();
    safepoint_make_way(t);
    attachment_end_wait();
    store_relaxed(&t->lacks, LACKS_NOTHING);
}

void safepoint(tn_thread *t) {
    if (safepoint_answer_handshake(t)) {
        make_way_in_crowd(t);
        stack_clear(/*result=*/0, CLEAR_DEEP);
        return;
    }
    safepoint_block(t);
    safepoint_unblock(t);
}

/* The allocators' handlers come next, and a thread that sleeps in the fork has all their locks. */
void attachment_before_fork(void) {
    attachment_forbid_preemption();
    pthread_mutex_lock(&known_threads_lock);
}

void attachment_after_fork(void) {
    pthread_mutex_unlock(&known_threads_lock);
    attachment_allow_preemption(&(known_thread *){this_thread()});
}

void attachment_after_fork_in_child(void (*lost)(uintptr_t low, uintptr_t high)) {
    for (struct cds_list_head *link = known_threads.next; link != &known_threads; link = link->next) {
        known_thread *other = cds_list_entry(link, known_thread, in_process);
        if (other->vanished || other == this_thread())
            continue;
        if (other->high)
            lost(other->low, other->high);
        other->vanished = true;
    }
    attachment_after_fork();
    for (const attachment *a = first_attachment(); a; a = a->next)
        if (load_relaxed(&a->world))
            a->thread->tid = thread_id();
}

void attachment_strand(world *w) {
    w->stranded = true;
    lock_init(&w->lock);
    CDS_INIT_LIST_HEAD(&w->threads);
    memset(w->shortcuts, 0, sizeof w->shortcuts);
    attachment *a = attachment_find(w);
    if (a) {
        thread_suspend(a->thread);
        __atomic_store_n(&a->thread->head.status, THREAD_BLOCKED | THREAD_STOPPED, __ATOMIC_RELAXED);
        unlink_attachment(a);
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
