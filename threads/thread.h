/* An attached thread. It owns its own fields, except while the collector answers for it: world.h says when
 * they change hands. The list's links are under the world's lock.
 *
 * Invariant thread.suspended: a thread is answered for only while it is suspended, with its buffers in order.
 */
#pragma once

#include "census/census.h"
#include "heap/buffer.h"
#include "heap/packet.h"
#include "policies/pacing.h"
#include "threads/handles.h"
#include "threads/stack_pins.h"

#include <urcu/list.h>

/* Which barriers a thread runs. */
typedef struct barriers {
    uint8_t traced;       /* the TRACED flags of the markings under way */
    bool before_snapshot; /* a marking has begun, and has yet to read this thread's stack */
    bool forwarding;      /* the collection set is being evacuated or updated */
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

/* A blocking call that tn_enter has suspended. */
typedef struct suspended_call {
    size_t depth;    /* of the entries around it */
    uintptr_t frame; /* its `blocking_frame` */
    unsigned waits;
} suspended_call;

/* The calls of tn_enter that have not been left. */
typedef struct entries {
    size_t depth;
    bool began_idle; /* the outermost found the thread not attached */
    suspended_call *suspended;
    size_t count, capacity;
} entries;

typedef struct thread_debt {
    uint64_t serial; /* of the leg in which it arose */
    pacing_account account;
} thread_debt;

/* See collector/pacing. Only the thread uses it. */
typedef struct thread_pacing {
    thread_debt heap, external;
    double callbacks_ns; /* of waiting for them, which it has put off */
    uint64_t refusal;    /* the latest that it has heard */
    size_t queued_bytes; /* allocated since it last waited in the queue */
    bool is_queued;      /* it has slept in a crowd, and has not yet had a turn between cycles */
} thread_pacing;

/* Where the next sample falls in one stream of a thread's allocations. A buffer counts its bytes as it zeroes
 * them, so if two shared their points, the faster would take those that fell in the slower. */
typedef struct sample_points {
    int64_t until;   /* bytes, from the end of what has been counted */
    uint64_t weight; /* the bytes that the next point stands for */
} sample_points;

/* Why the library has blocked a thread that would rather run. */
typedef enum __attribute__((packed)) shortage { LACKS_NOTHING, LACKS_PROCESSOR, LACKS_MEMORY } shortage;

struct tn_thread {
    struct tn_thread_head_ head;
    barriers barriers;
    bool looked_at_unmarked;         /* through a weak reference, since its stack was last read */
    bool served;                     /* it has answered since its head was last loaded */
    bool settled;                    /* it has not run since its buffers were last retired */
    uint8_t snapshots_asleep;        /* that have read its stack since it last ran */
    volatile bool is_switching;      /* `stack` is not yet the one that it runs on */
    volatile unsigned unpreemptible; /* the slow paths that it is in; its signal handler reads these two */
    void *runner; /* `owner`, or NULL while blocked: one comparison catches both kinds of misuse */
    void
        *unscoped_runner; /* `runner` outside scopes, else NULL: the same comparison can rule those out too */
    buffer *active;       /* `eden` or `local`: the one whose top is loaded into the head */
    heap *heap;
    struct {
        struct tn_barriers_ barriers;
        void *unscoped_runner;
    } before_suspension;
    entries entries;
    uintptr_t blocking_frame; /* of the tn_blocking that it is in, or 0 */
    struct cds_list_head in_world, in_awake;
    uint64_t handshake; /* the latest that it has answered */
    stack_pins parked_pins;
    thread_stack stack;
    tn_fiber *fiber;     /* the one that it is running, or NULL on its own stack */
    packet *overwritten; /* objects that this thread's SATB barrier has marked */

    struct world *world;
    tn_heap *collector;
    void *owner;
    pid_t tid;
    void (*on_exit)(tn_thread *);
    struct attachment *attachment;
    unsigned waits; /* the library's waits that it is in, if it was the first of them that blocked it */
    _Atomic shortage lacks; /* only the thread writes it */
    _Atomic bool
        was_preempted; /* and has not answered for itself since; the collector reads it at any time */

    buffer eden, local, pretenured;
    int64_t until_paced; /* bytes */
    sample_points eden_points, pretenured_points, large_points;
    thread_pacing pacing;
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

/* For the rest of the block, a system call is no safepoint. Every slow path that may make one says so. */
#define WITHOUT_PREEMPTION(t)                                                                   \
    __attribute__((cleanup(thread_allow_preemption), unused)) tn_thread *const unpreemptible_ = \
        thread_forbid_preemption(t)

static inline tn_thread *thread_forbid_preemption(tn_thread *t) {
    t->unpreemptible++;
    return t;
}

static inline void thread_allow_preemption(tn_thread *const *t) {
    (*t)->unpreemptible--;
}

/* Whether its stack may hold what a marking does not know of. See marking/stacks.h. */
static inline bool thread_is_grey(const tn_thread *t) {
    return t->barriers.before_snapshot || t->looked_at_unmarked;
}

/* Tells the inline store barrier. Under verify=on that takes its slow path in any case. */
static inline void thread_load_grey(tn_thread *t) {
    bool grey = thread_is_grey(t) || t->heap->poisons;
    t->head.barriers.grey = grey ? UINT8_MAX : 0;
    t->head.barriers.mark_count = grey ? 0 : t->heap->span >> CARD_SHIFT;
}

static inline const thread_stack *thread_read_stack(tn_thread *t) {
    stack_capture(&t->stack, heap_pointer_floor(t->heap), t->heap->span);
    return &t->stack;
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

/* Sets the whole head from the thread's state. */
void thread_load_head(tn_thread *t);

extern const struct tn_barriers_ ALL_SLOW_PATHS;

/* Between these two every call takes its slow path, and is refused there. */
ALWAYS_INLINE void thread_suspend(tn_thread *t) {
    thread_unload_buffer(t);
    __atomic_store_n(&t->head.limit, 0, __ATOMIC_RELAXED);
    t->before_suspension.barriers = t->head.barriers;
    t->before_suspension.unscoped_runner = t->unscoped_runner;
    t->head.barriers = ALL_SLOW_PATHS;
    t->runner = t->unscoped_runner = NULL;
}

ALWAYS_INLINE void thread_resume(tn_thread *t) {
    t->runner = t->owner;
    if (RARELY(t->served)) {
        thread_load_head(t);
        return;
    }
    t->head.barriers = t->before_suspension.barriers;
    t->unscoped_runner = t->before_suspension.unscoped_runner;
    thread_load_buffer(t);
}

void check_thread(const tn_thread *t); /* as it is answered for */

/* Open scopes give up their claim on what they allocated. The buffer is unloaded. */
void thread_interrupt_scopes(tn_thread *t);
void thread_retire_buffers(tn_thread *t);

/* Brings the heap's counts up to date with what the thread has allocated. For the thread itself. */
void thread_report_buffers(tn_thread *t);

static inline uint64_t thread_random(tn_thread *t) {
    t->random = t->random * UINT64_C(6364136223846793005) + 1;
    return t->random >> 33;
}
