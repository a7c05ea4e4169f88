/* Making and unmaking a tn_thread, and the list of the calling thread's attachments to all heaps. */
#pragma once

#include "threads/safepoint.h"

/* An entry of that list, which is its thread's alone. It outlives its tn_thread if the heap is destroyed
 * while the thread is idle there. */
typedef struct attachment {
    struct attachment *next;
    _Atomic(const world *) world; /* or NULL, once the heap has gone */
    tn_thread *thread;
    _Atomic bool idle; /* it is blocked, holds nothing, and does not count as attached */
    bool exiting;      /* and is about to detach; under the lock of the process's list of threads */
} attachment;

/* Returns it running, or NULL. `on_exit` detaches a thread that ends while attached. */
tn_thread *attachment_open(world *w, heap *h, tn_heap *collector, void (*on_exit)(tn_thread *));

/* `farewell` is done for the thread as it leaves, when no request can involve it. */
void attachment_close(tn_thread *t, thread_action *farewell, void *context);
void attachment_free(tn_thread *t); /* of one that is no longer in its world */

/* The calling thread's, or NULL, without a look at the world, which may be gone. */
attachment *attachment_search(const world *w);

/* The same, more quickly. The second passes over one that is idle. */
static inline attachment *attachment_find(const world *w) {
    const shortcut *own = world_shortcut(w, thread_identity());
    return RARELY(load_relaxed(&own->owner) != thread_identity()) ? attachment_search(w) : own->attachment;
}

static inline tn_thread *attachment_to(const world *w) {
    const attachment *a = attachment_find(w);
    return a && !load_relaxed(&a->idle) ? a->thread : NULL;
}

/* For a heap that is being destroyed. The first returns a thread that is attached and not idle, or 0. The
 * second detaches the idle ones, once the collector's thread has ended. */
pid_t attachment_any_in_use(world *w);
void attachment_expel_idle(world *w, thread_action *farewell, void *context);

/* Around any wait inside the library; they nest. The thread blocks in every heap that it is running in, and
 * comes back to all of them at once, so that it never holds up one heap while it waits for another. */
void attachment_begin_wait(void);
void attachment_end_wait(void);
bool attachment_try_end_wait(void); /* false, with the wait going on, if a heap would make the thread wait */

/* As WITHOUT_PREEMPTION, for a call that takes a lock and is not given the thread. One that was preempted in
 * there would keep the lock from the collector for as long as the world is stopped. */
#define CALLER_WITHOUT_PREEMPTION()                      \
    __attribute__((cleanup(attachment_allow_preemption), \
                   unused)) struct known_thread *const unpreemptible_ = attachment_forbid_preemption()

struct known_thread *attachment_forbid_preemption(void);
void attachment_allow_preemption(struct known_thread *const *self);

/* Rejoins the running threads. While this world is stopped, the thread blocks in every other heap too. */
void safepoint_unblock(tn_thread *t);

/* Does whatever the collector wants of a running thread. */
void safepoint(tn_thread *t);

/* Once no heap is left. After dlclose, no exiting thread may call into the library. */
void attachment_unload(void);

/* Around a fork. The child's `lost` hears of the stack and thread-local storage of each other thread that has
 * ever attached, which glibc is about to hand to new threads. */
void attachment_before_fork(void);
void attachment_after_fork(void);
void attachment_after_fork_in_child(void (*lost)(uintptr_t low, uintptr_t high));

/* In a forked child whose copy of the heap is unusable. Calls that touch objects abort from then on. */
void attachment_strand(world *w);
_Noreturn void attachment_refuse_stranded(const char *call) __attribute__((cold));
