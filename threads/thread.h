/* An attached thread. It owns its own fields while it runs; while it is blocked, the collector may use them
 * under the world's lock. safepoint.c is where they change hands. */
#pragma once

#include "census/census.h"
#include "heap/buffer.h"
#include "heap/packet.h"
#include "threads/handles.h"
#include "threads/stack.h"

#include <urcu/list.h>

/* Which barriers a thread runs. */
typedef struct barriers {
    uint8_t traced;  /* the TRACED flags of the markings under way */
    bool forwarding; /* the collection set is being evacuated or updated */
} barriers;

/* What one thread, or one worker, needs in order to copy objects, and its count of those it copied. */
typedef struct copier {
    uint64_t young[TN_AGES], promoted[TN_AGES]; /* bytes by age: all the young ones, and those that left */
    uint64_t bytes;
    buffer survivors, promotions; /* last, so that the counts can be cleared together */
} copier;

enum { SCOPE_DEPTH = 16 };

typedef struct scope {
    uintptr_t start; /* of its objects in the local buffer, or 0 if that buffer was not yet taken */
    uintptr_t frame; /* of its tn_scoped call */
    bool dirty;
} scope;

typedef struct scope_counts {
    _Atomic uint64_t clean, dirty, reclaimed, wasted;
} scope_counts;

typedef struct scope_stack {
    unsigned depth;
    unsigned interrupted; /* this many of the outermost have lost their buffer, and are dirty */
    uint32_t buffer_size;
    uint32_t until_pardon, blames_left;
    scope_counts counts; /* written by the thread alone; read under the world's lock */
    scope open[SCOPE_DEPTH];
} scope_stack;

struct tn_thread {
    struct tn_thread_head_ head;
    barriers barriers;
    bool settled; /* has not run since the collector last retired its buffers */
    void *runner; /* `owner`, or NULL while blocked: one comparison catches both kinds of misuse */
    void
        *unscoped_runner; /* `runner` outside scopes, else NULL: the same comparison can rule those out too */
    buffer *active;       /* `eden` or `local`: the one whose top is loaded into the head */
    heap *heap;
    struct cds_list_head in_world;
    thread_stack stack;
    tn_fiber *fiber;     /* the one that it is running, or NULL on its own stack */
    packet *overwritten; /* objects that this thread's SATB barrier has marked */

    struct world *world;
    tn_heap *collector;
    void *owner;
    pid_t tid;
    void (*on_exit)(tn_thread *);
    tn_thread *sibling; /* the same thread's attachment to another heap */
    unsigned waits;     /* the library's waits that it is in, if it was the first of them that blocked it */
    bool late;          /* has missed an attempt at the pause being asked for; under the world's lock */

    buffer eden, local, pretenured;
    int64_t until_paced;    /* bytes */
    int64_t until_sample;   /* bytes */
    uint64_t sample_weight; /* what it last started from */
    bool owes_holdout;      /* see mutator/allocate.c */
    uint64_t pace_credit;   /* bytes that it may allocate unpaced */
    uint64_t random;
    struct {
        uint64_t next, end, taken;
    } serials; /* for its hashes: the batch in hand, and how many it has taken in all */
    handle_list handles;
    scope_stack scopes;
    copier copier;
};

static inline void *thread_identity(void) {
    return __builtin_thread_pointer();
}

_Noreturn void thread_misused(const tn_thread *t, const char *call) __attribute__((cold));
_Noreturn void attachment_refuse(const tn_thread *t, const char *call) __attribute__((cold));

static inline void thread_check(const tn_thread *t, const char *call) {
    if (RARELY(t->runner != thread_identity()))
        attachment_refuse(t, call);
}

static inline bool thread_in_scope(const tn_thread *t) {
    return t->scopes.depth > t->scopes.interrupted;
}

/* The head caches the active buffer's top. Slow paths work on the buffer itself, between these two. */
static inline void thread_unload_buffer(tn_thread *t) {
    if (t->head.top)
        t->active->top = t->head.top;
    t->head.top = 0;
}

/* If this overwrites the collector's request for a safepoint, the next slow path still sees the status. */
static inline void thread_load_buffer(tn_thread *t) {
    t->head.top = t->active->top;
    __atomic_store_n(&t->head.limit, t->active->zeroed, __ATOMIC_RELAXED);
}

/* And what depends on the open scopes. A scope's objects own whole aligned blocks, but those of nested scopes
 * share them. When verifying, every call takes its slow path, where misuse is noticed. */
static inline void thread_load_scopes(tn_thread *t, unsigned scopes) {
    thread_load_buffer(t);
    t->unscoped_runner = scopes || t->heap->poisons ? NULL : t->runner;
    t->head.near = t->heap->poisons || scopes > 1 ? 0 : scopes ? BUFFER_ALIGNMENT : t->heap->region_size;
    t->head.card_count = t->heap->poisons || scopes ? 0 : t->heap->span >> CARD_SHIFT;
}

static inline void thread_load_scope(tn_thread *t) {
    thread_load_scopes(t, t->scopes.depth - t->scopes.interrupted);
}

void thread_init_head(tn_thread *t);

/* Sets the whole head from the thread's state; or so that every inline call takes its slow path. */
void thread_load_head(tn_thread *t);
void thread_disable_head(tn_thread *t);

/* Open scopes give up their claim on what they allocated. The buffer is unloaded. */
void thread_interrupt_scopes(tn_thread *t);
void thread_retire_buffers(void *unused, tn_thread *t); /* a thread_action */

/* Brings the heap's counts up to date with what the thread has allocated. For the thread itself. */
void thread_report_buffers(tn_thread *t);

static inline uint64_t thread_random(tn_thread *t) {
    t->random = t->random * UINT64_C(6364136223846793005) + 1;
    return t->random >> 33;
}
