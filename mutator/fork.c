/* Forks. A child can use a heap that was copied at rest: between cycles, with our locks held, and with no
 * other attached thread running. Any other heap is stranded there, and using it aborts.
 *
 * tn_fork makes sure of that for its own heap by stopping the world. It does so before the host's fork
 * handlers run, since a running thread that waited for one of their locks would never reach a safepoint.
 *
 * Every other heap, and so every heap in a plain fork, is left to our own handlers. They are registered at
 * load time, which puts them closest to the fork: the host's locks may be held by then, so they stop nobody.
 * They wait for the cycle under way only while no other thread is running. The child then sees whether one
 * had woken after all, since a thread changes its status before it touches the heap. */
#include "mutator/fork.h"

#include "base/host_memory.h"
#include "base/own_threads.h"
#include "threads/attachment.h"

#include <errno.h>
#include <unistd.h>

#define PRESUMED_STUCK (5000 * MILLISECOND)

typedef struct enrolment {
    struct enrolment *next; /* under `enrolled_lock`, like the next two */
    void *forker;           /* the thread whose fork has claimed the heap */
    bool stops_world;       /* that fork is tn_fork, on this heap */
    tn_heap *heap;
    job job;
    bool at_rest, copied; /* under the control lock */
} enrolment;

/* Held across the fork itself, but never while waiting for a heap. */
static pthread_mutex_t enrolled_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t unclaimed = PTHREAD_COND_INITIALIZER;
static enrolment *enrolled;

bool fork_enrol(tn_heap *collector) {
    enrolment *e = meta_alloc(&collector->arena, sizeof *e);
    if (!e)
        return false;
    e->heap = collector;
    pthread_mutex_lock(&enrolled_lock);
    e->next = enrolled;
    enrolled = e;
    pthread_mutex_unlock(&enrolled_lock);
    return true;
}

/* Under the lock. Returns the link to the heap's enrolment, once no fork has a claim on it. */
static enrolment **await_unclaimed(const tn_heap *collector) {
    for (;; condition_wait(&unclaimed, &enrolled_lock, NEVER)) {
        enrolment **link = &enrolled;
        while (*link && (*link)->heap != collector)
            link = &(*link)->next;
        if (!*link || !(*link)->forker)
            return link;
    }
}

void fork_withdraw(tn_heap *collector) {
    pthread_mutex_lock(&enrolled_lock);
    enrolment **link = await_unclaimed(collector), *e = *link;
    if (e)
        *link = e->next;
    pthread_mutex_unlock(&enrolled_lock);
    meta_free(&collector->arena, e, sizeof *e);
}

/* If a heap is left, this is no dlclose but an exit, and other threads may go on using it until the end. */
__attribute__((destructor(101))) static void unload(void) {
    if (pthread_mutex_trylock(&enrolled_lock) != 0)
        return;
    if (!enrolled)
        attachment_unload();
    pthread_mutex_unlock(&enrolled_lock);
}

static void stand_still(tn_heap *collector, void *context) {
    enrolment *e = context;
    if (e->stops_world) {
        collector->world.forking = true;
        world_stop(&collector->world);
        collector->world.forking = false;
    }
    pthread_mutex_lock(&collector->control.lock);
    e->at_rest = true;
    pthread_cond_broadcast(&collector->control.answered);
    while (!e->copied)
        condition_wait(&collector->control.wake, &collector->control.lock, NEVER);
    pthread_mutex_unlock(&collector->control.lock);
    if (e->stops_world)
        world_resume(&collector->world, /*counted=*/false);
}

/* Under the lock. */
static void claim(enrolment *e, bool stops_world) {
    e->forker = thread_identity();
    e->stops_world = stops_world;
    e->job = (job){.kind = JOB_ERRAND, .run = stand_still, .context = e};
    e->at_rest = e->copied = false;
}

static bool await_rest(enrolment *e, uint64_t deadline) {
    control *control = &e->heap->control;
    pthread_mutex_lock(&control->lock);
    while (!e->at_rest && !e->job.done && condition_wait(&control->answered, &control->lock, deadline))
        continue;
    bool at_rest = e->at_rest;
    pthread_mutex_unlock(&control->lock);
    return at_rest;
}

/* Lets the collector go on, whether or not it has come to rest. */
static void release(enrolment *e) {
    control *control = &e->heap->control;
    pthread_mutex_lock(&control->lock);
    e->copied = true;
    pthread_cond_signal(&control->wake);
    bool withdrawn = control_withdraw(control, &e->job);
    pthread_mutex_unlock(&control->lock);
    if (!withdrawn)
        control_await(control, &e->job);
}

/* Under the lock. */
static void unclaim(enrolment *e) {
    e->forker = NULL;
    pthread_cond_broadcast(&unclaimed);
}

static bool others_are_running(world *w) {
    bool running = false;
    pthread_mutex_lock(&w->lock);
    FOR_EACH_THREAD (t, w)
        running |= t->owner != thread_identity() &&
                   !(__atomic_load_n(&t->head.status, __ATOMIC_RELAXED) & THREAD_BLOCKED);
    pthread_mutex_unlock(&w->lock);
    return running;
}

/* A collector that uses no processor time is waiting for something, perhaps for this very thread. */
static bool await_rest_while_quiet(enrolment *e, pthread_t thread) {
    uint64_t cpu = 0, moved_at = now_ns();
    while (!await_rest(e, now_ns() + MILLISECOND)) {
        uint64_t latest = other_thread_cpu_ns(thread);
        moved_at = latest == cpu ? moved_at : now_ns();
        cpu = latest;
        if (others_are_running(&e->heap->world) || now_ns() - moved_at > PRESUMED_STUCK)
            return false;
    }
    return true;
}

/* The caller blocks in this heap alone, and only meanwhile: parked by another fork's stop, it would keep the
 * host's locks from that fork's handlers. */
static bool try_to_rest(enrolment *e) {
    tn_heap *collector = e->heap;
    pthread_mutex_lock(&collector->control.lock);
    bool has_thread = collector->control.running;
    pthread_t thread = collector->control.thread;
    pthread_mutex_unlock(&collector->control.lock);
    if (!has_thread)
        return true;
    tn_thread *self = attachment_to(&collector->world);
    bool must_block = self && self->runner;
    if (pthread_equal(thread, pthread_self()) || others_are_running(&collector->world) ||
        (must_block && !stack_includes(&self->stack, (uintptr_t)__builtin_frame_address(0))))
        return false;
    control_submit(&collector->control, &e->job);
    if (must_block)
        safepoint_block(self);
    bool at_rest = await_rest_while_quiet(e, thread);
    if (!at_rest)
        release(e);
    if (must_block)
        safepoint_rejoin(self);
    return at_rest;
}

/* The locks that a blocked or unattached thread, or one of ours, may still take. */
static void for_each_lock(tn_heap *collector, int (*act)(pthread_mutex_t *)) {
    act(&collector->steering.lock);
    act(&collector->control.lock);
    act(&collector->pressure.lock);
    act(&collector->lifetimes.demography.lock);
    act(&collector->lifetimes.contexts.lock);
    act(&collector->weak_roots.lock);
    act(&collector->sampler.names.lock);
    act(&collector->world.lock);
    act(&collector->gang.lock);
    act(&collector->reclaimer.lock);
    act(&collector->pager.lock);
    act(&collector->heap.types.lock);
    act(&collector->heap.lock);
}

static bool is_ours(const enrolment *e) {
    return e->forker == thread_identity();
}

static bool forks_alone; /* under enrolled_lock */

static void prepare(void) {
    CALLER_WITHOUT_PREEMPTION();
    int caller_errno = errno;
    pthread_mutex_lock(&enrolled_lock);
    for (enrolment *e = enrolled; e; e = e->next) {
        if (e->forker || e->heap->world.stranded)
            continue;
        claim(e, /*stops_world=*/false);
        pthread_mutex_unlock(&enrolled_lock);
        bool at_rest = try_to_rest(e);
        pthread_mutex_lock(&enrolled_lock);
        if (!at_rest)
            unclaim(e);
    }
    for (enrolment *e = enrolled; e; e = e->next)
        if (is_ours(e))
            profiling_before_fork(&e->heap->profiler);
    forks_alone = enrolled && thread_is_alone();
    attachment_before_fork(); /* a thread that detaches takes this lock, and then its world's */
    for (enrolment *e = enrolled; e; e = e->next)
        if (is_ours(e))
            for_each_lock(e->heap, pthread_mutex_lock);
    errno = caller_errno;
}

static void resume_parent(void) {
    CALLER_WITHOUT_PREEMPTION();
    attachment_after_fork();
    for (enrolment *e = enrolled; e; e = e->next)
        if (is_ours(e))
            for_each_lock(e->heap, pthread_mutex_unlock);
    for (enrolment *e = enrolled; e; e = e->next) {
        if (!is_ours(e))
            continue;
        pthread_mutex_unlock(&enrolled_lock);
        release(e);
        pthread_mutex_lock(&enrolled_lock);
        unclaim(e);
    }
    pthread_mutex_unlock(&enrolled_lock);
}

static void expel_other_threads(tn_heap *collector) {
    for (tn_thread *t = thread_after(&collector->world, &collector->world.threads), *next; t; t = next) {
        next = thread_after(&collector->world, &t->in_world);
        if (t->attachment != attachment_find(&collector->world)) {
            safepoint_expel(t, collector_farewell, collector);
            attachment_free(t);
        }
    }
}

/* No thread is started here: most children only exec, and some calls need a process that has one thread. */
static void adopt(tn_heap *collector) {
    /* The conditions remember waiters that do not exist here. */
    control_restart_after_fork(&collector->control);
    pacer_restart_after_fork(&collector->pacer);
    gang_restart_after_fork(&collector->gang);
    reclaimer_restart_after_fork(&collector->reclaimer);
    pressure_restart_after_fork(&collector->pressure);
    launcher_restart_after_fork(&collector->launcher);
    pager_init(&collector->pager, &collector->heap, &collector->launcher);
    commit_forget_paging(&collector->heap);
    expel_other_threads(collector);
    planner_inherit(&collector->planner);
    profiling_adopt(&collector->profiler);
    host_avoid_loader();
    collector->sampler.frames.avoids_unwinder |= !forks_alone;
    if (collector->world.stopped)
        world_resume(&collector->world, /*counted=*/false);
}

/* Statistics can still be read. */
static void strand(tn_heap *collector) {
    lock_init(&collector->lifetimes.demography.lock);
    lock_init(&collector->heap.types.lock);
    lock_init(&collector->heap.lock);
    attachment_strand(&collector->world);
}

static void drop_roots(uintptr_t low, uintptr_t high) {
    for (enrolment *e = enrolled; e; e = e->next)
        if (!e->heap->world.stranded)
            roots_drop_within(&e->heap->roots, low, high);
}

static void adopt_child(void) {
    profiling_abandon_all();
    for (enrolment *e = enrolled; e; e = e->next) {
        tn_heap *collector = e->heap;
        if (is_ours(e))
            for_each_lock(collector, pthread_mutex_unlock);
        if (is_ours(e) && (e->at_rest || !collector->control.running) &&
            !others_are_running(&collector->world))
            adopt(collector);
        else
            strand(collector);
        event_log_after_fork(collector->journal.log);
        e->forker = NULL;
    }
    attachment_after_fork_in_child(drop_roots);
    condition_init(&unclaimed);
    pthread_mutex_unlock(&enrolled_lock);
}

/* The allocators register first, so their locks are taken after the collector has come to rest. */
__attribute__((constructor(101))) static void register_handlers(void) {
    meta_start_allocators();
    pthread_atfork(prepare, resume_parent, adopt_child);
}

static bool stop_for_fork(tn_heap *collector) {
    pthread_mutex_lock(&enrolled_lock);
    enrolment *e = *await_unclaimed(collector);
    if (e)
        claim(e, /*stops_world=*/true);
    pthread_mutex_unlock(&enrolled_lock);
    if (!e)
        return false;
    control_submit(&collector->control, &e->job);
    if (await_rest(e, NEVER))
        return true;
    pthread_mutex_lock(&enrolled_lock);
    unclaim(e);
    pthread_mutex_unlock(&enrolled_lock);
    return false;
}

pid_t tn_fork(tn_thread *t) {
    thread_check(t, "tn_fork");
    tn_heap *collector = t->collector;
    attachment_begin_wait();
    bool at_rest = stop_for_fork(collector);
    pid_t child = at_rest ? fork() : -1;
    int cause = at_rest ? errno : EAGAIN;
    if (child == 0) {
        if (reclaimer_has_work(&collector->reclaimer)) /* either is tried again when it is next needed */
            reclaimer_start(&collector->reclaimer);
        control_wake(&collector->control);
    }
    attachment_end_wait();
    errno = cause;
    return child;
}
