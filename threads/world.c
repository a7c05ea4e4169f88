#include "threads/world.h"

#include "base/fault.h"
#include "base/output.h"
#include "threads/preemption.h"

#define FIRST_PATIENCE (500 * MICROSECOND) /* of a stop */
#define PATIENCE_PER_THREAD (25 * MICROSECOND)
#define LATE (20 * MILLISECOND) /* less may only be the scheduler */
#define PRESUMED_STUCK (100 * MILLISECOND)
#define HARMFULLY_LATE (1000 * MILLISECOND)
#define PREEMPTION_DELAY MILLISECOND

enum { SPINS_BEFORE_SLEEP = 200, MOST_PREEMPTED_AT_ONCE = 256 };

void world_init(world *w, const options *settings, lateness late) {
    w->settings = settings;
    w->late = late;
    cpu_set_t mask;
    w->processors = process_cpus(&mask) ? (unsigned)CPU_COUNT(&mask) : CPU_SETSIZE;
    lock_init(&w->lock);
    CDS_INIT_LIST_HEAD(&w->threads);
    CDS_INIT_LIST_HEAD(&w->awake);
    store_relaxed(&w->waiting_since, NEVER);
}

static tn_thread *awake_after(const world *w, const struct cds_list_head *link) {
    return link->next == &w->awake ? NULL : (tn_thread *)((char *)link->next - offsetof(tn_thread, in_awake));
}

#define FOR_EACH_AWAKE(t, w) \
    for (tn_thread *t = awake_after(w, &(w)->awake); (t); (t) = awake_after(w, &(t)->in_awake))

void world_enlist(world *w, tn_thread *t) {
    t->barriers = w->barriers;
    t->handshake = w->handshakes;
    t->served = true;
    cds_list_add(&t->in_awake, &w->awake);
    __atomic_store_n(&t->head.status, THREAD_BLOCKED | (w->stopping ? THREAD_STOPPED : 0), __ATOMIC_RELEASE);
}

void world_delist(world *w, tn_thread *t) {
    if (w->cursor == &t->in_awake)
        w->cursor = t->in_awake.next;
    cds_list_del(&t->in_awake);
}

void world_serve(const world *w, tn_thread *t) {
    t->barriers = w->barriers;
    t->handshake = w->handshakes;
    t->served = true;
    if (w->action)
        w->action(w->context, t);
    CHECK_STRUCTURE(check_thread(t));
}

void world_count_answer(world *w) {
    if (atomic_fetch_sub_explicit(&w->pending, 1, memory_order_release) == COLLECTOR_SLEEPS + 1)
        futex_wake_all(&w->pending);
}

/* Calls `visit` for each thread that it can take from the status `from` to BLOCKED and SERVED. The lock is
 * let go meanwhile, since reading a stack may take long. `visit` returns whether the thread is now to be
 * parked. */
static void visit_blocked(world *w, uint32_t from, bool (*visit)(void *context, tn_thread *t),
                          void *context) {
    pthread_mutex_lock(&w->lock);
    for (w->cursor = w->awake.next; w->cursor != &w->awake;) {
        tn_thread *t = (tn_thread *)((char *)w->cursor - offsetof(tn_thread, in_awake));
        w->cursor = w->cursor->next;
        if (thread_status(t) != from || !thread_change_status(t, from, THREAD_BLOCKED | THREAD_SERVED))
            continue;
        pthread_mutex_unlock(&w->lock);
        bool parks = visit(context, t);
        pthread_mutex_lock(&w->lock);
        if (parks)
            world_delist(w, t);
        uint32_t held = parks ? THREAD_PARKED : w->stopping ? THREAD_STOPPED : 0;
        __atomic_store_n(&t->head.status, THREAD_BLOCKED | held, __ATOMIC_RELEASE);
    }
    w->cursor = NULL;
    pthread_mutex_unlock(&w->lock);
}

static bool answer_for(void *context, tn_thread *t) {
    world *w = context;
    if (!w->asks_to_stop)
        world_serve(w, t);
    subtract_relaxed(&w->pending, 1);
    return false;
}

/* Under the lock, which it lets go. The running threads are asked first, and answer while the collector does
 * so for the others. */
static void ask(world *w) {
    unsigned blocked = 0, running = 0;
    FOR_EACH_AWAKE(t, w) {
        add_relaxed(&w->pending, 1); /* before the thread can answer */
        if (__atomic_fetch_or(&t->head.status, THREAD_ASKED, __ATOMIC_ACQ_REL) & THREAD_BLOCKED) {
            blocked++;
            running += load_relaxed(&t->lacks) == LACKS_PROCESSOR;
        } else {
            running++;
            __atomic_store_n(&t->head.limit, 0, __ATOMIC_RELAXED); /* its next allocation is a safepoint */
        }
    }
    store_relaxed(&w->running, running);
    pthread_mutex_unlock(&w->lock);
    if (blocked)
        visit_blocked(w, THREAD_BLOCKED | THREAD_ASKED, answer_for, w);
}

/* A thread that has been preempted ends the sleep too, by clearing the flag, and is answered for. */
static void sleep_for_answers(world *w, uint64_t deadline) {
    uint32_t pending = atomic_fetch_or(&w->pending, COLLECTOR_SLEEPS) | COLLECTOR_SLEEPS;
    uint64_t preempted = atomic_load(&w->preempted_count);
    if (preempted)
        visit_blocked(w, THREAD_BLOCKED | THREAD_ASKED, answer_for, w);
    if (pending != COLLECTOR_SLEEPS)
        futex_wait(&w->pending, pending, deadline);
    atomic_fetch_and(&w->pending, ~COLLECTOR_SLEEPS);
}

/* What is known of the threads that have kept one request waiting. */
typedef struct stragglers {
    uint64_t since;
    pid_t late, reported; /* the latest that was seen to be late, and to be logged as stuck */
    char name[THREAD_NAME_SIZE];
    thread_activity seen; /* of `late`: its CPU time at the first look, and its state at the latest */
    bool is_at_fault;
} stragglers;

/* A thread that only waits for a processor breaks no rule, however long that takes on a busy machine. One
 * that does is found asleep twice in a row, or runs on without answering. */
static void look_at(stragglers *s, pid_t late) {
    thread_activity now = thread_activity_of(late);
    if (late != s->late) {
        thread_name(s->late = late, s->name);
        s->seen = now;
        return;
    }
    s->is_at_fault |= (!now.is_runnable && !s->seen.is_runnable) || now.cpu_ns >= s->seen.cpu_ns + LATE;
    s->seen.is_runnable = now.is_runnable;
}

static void log_late(const world *w, const stragglers *s) {
    rare(RARE_LATE_THREAD);
    w->late.log(w->late.context, s->late, s->name, now_ns() - s->since);
}

static void warn_once(world *w, stragglers *s) {
    if (w->warned)
        return;
    w->warned = true;
    log_to_stderr("the collector has waited a second for thread %d (%s), which neither allocates nor polls; "
                  "announce its blocking calls with tn_blocking, or set preempt=on",
                  s->late, s->name);
}

/* Preempts those that it may, and returns whether there were any. One that has had to be preempted before is
 * not given another second. `late` becomes the id of some thread that has not answered. */
static bool preempt_late(world *w, switch_or_auto choice, bool harmful, pid_t *late) {
    pid_t chosen[MOST_PREEMPTED_AT_ONCE];
    size_t count = 0;
    store_relaxed(&w->preemption_is_on, choice == SWITCH_ON);
    pthread_mutex_lock(&w->lock);
    FOR_EACH_AWAKE(t, w) {
        if (thread_status(t) != THREAD_ASKED)
            continue;
        *late = t->tid;
        if (count < MOST_PREEMPTED_AT_ONCE &&
            (choice == SWITCH_ON || (choice == SWITCH_AUTO && (harmful || load_relaxed(&t->was_preempted)))))
            chosen[count++] = t->tid;
    }
    pthread_mutex_unlock(&w->lock);
    bool signalled = false;
    while (count--)
        signalled |= preemption_request(chosen[count]);
    return signalled;
}

/* A late thread is named while it is still there. Returns when to look again. */
static uint64_t attend_to_late(world *w, stragglers *s) {
    uint64_t waited = now_ns() - s->since;
    bool harmful = waited >= HARMFULLY_LATE && w->late.is_past_goal(w->late.context);
    pid_t late = 0;
    bool signalled = preempt_late(
        w, w->forking && waited < HARMFULLY_LATE ? SWITCH_OFF : w->settings->preempt, harmful, &late);
    if (late && waited >= LATE)
        look_at(s, late);
    if (s->late != s->reported &&
        waited >= PRESUMED_STUCK) { /* one that is only slow may hide one that is stuck */
        s->reported = s->late;
        log_late(w, s);
    }
    if (s->late && (harmful || (waited >= HARMFULLY_LATE && w->late.is_awaited(w->late.context))))
        warn_once(w, s);
    return now_ns() +
           (signalled ? PREEMPTION_DELAY : lesser(greater(waited, PREEMPTION_DELAY), PRESUMED_STUCK));
}

/* Returns whether all have answered by the deadline. */
static bool await_answers(world *w, stragglers *s, uint64_t deadline) {
    for (unsigned spins = 0; world_answers_pending(w) && spins < SPINS_BEFORE_SLEEP; spins++)
        cpu_relax();
    if (!world_answers_pending(w))
        return true;
    bool preempts = w->settings->preempt == SWITCH_ON || load_relaxed(&w->preempted_count);
    uint64_t due = now_ns() + (preempts ? PREEMPTION_DELAY : LATE);
    for (uint64_t now; world_answers_pending(w) && (now = now_ns()) < deadline;) {
        if (now >= due)
            due = attend_to_late(w, s);
        if (s->is_at_fault)
            store_relaxed(&w->waiting_since, s->since);
        sleep_for_answers(w, lesser(due, deadline));
    }
    store_relaxed(&w->waiting_since, NEVER);
    return !world_answers_pending(w);
}

void world_handshake(world *w, barriers next, thread_action *action, void *context) {
    pthread_mutex_lock(&w->lock);
    w->barriers = next;
    w->action = action;
    w->context = context;
    w->asks_to_stop = false;
    w->handshakes++;
    if (w->stopped) {
        FOR_EACH_AWAKE(t, w) {
            ASSERT(world.stopped, thread_status(t) == (THREAD_BLOCKED | THREAD_STOPPED));
            world_serve(w, t);
        }
        pthread_mutex_unlock(&w->lock);
        return;
    }
    stragglers s = {.since = now_ns()};
    ask(w);
    await_answers(w, &s, NEVER);
    if (s.late)
        log_late(w, &s);
}

static void retire_buffers(void *context, tn_thread *t) {
    (void)context;
    thread_retire_buffers(t);
}

void world_retire_buffers(world *w, barriers next) {
    world_handshake(w, next, retire_buffers, /*context=*/NULL);
}

static void record_pause(world *w, _Atomic uint64_t *count) {
    uint64_t duration = now_ns() - w->stop_asked_at;
    histogram_record(&w->pauses, duration);
    add_relaxed(count, 1);
    if (w->recent_pause_count < RECENT_PAUSES)
        w->recent_pause_count++;
    uint64_t *latest = &w->recent_pauses[w->recent_pause_count - 1];
    *latest = greater(*latest, duration);
}

static void release_all(world *w) {
    pthread_mutex_lock(&w->lock);
    w->stopping = false;
    FOR_EACH_AWAKE(t, w)
    __atomic_fetch_and(&t->head.status, ~(uint32_t)THREAD_STOPPED, __ATOMIC_RELEASE);
    pthread_mutex_unlock(&w->lock);
    atomic_fetch_add(&w->releases, 1);
    futex_wake_all(&w->releases);
}

/* A late thread may be waiting for one that has stopped. So the others are let go until it has come, and the
 * next attempt allows it twice as long as it then took. */
void world_stop(world *w) {
    stragglers s = {.since = now_ns()};
    for (uint64_t attempt = 0, lateness = 0;; attempt++) {
        pthread_mutex_lock(&w->lock);
        w->asks_to_stop = w->stopping = true;
        w->stop_asked_at = now_ns();
        ask(w);
        uint64_t patience = FIRST_PATIENCE * (1 + attempt / 2) +
                            load_relaxed(&w->running) * PATIENCE_PER_THREAD + 2 * lateness;
        if (await_answers(w, &s, w->stop_asked_at + patience))
            break;
        release_all(w);
        add_relaxed(&w->abandoned_count, 1);
        uint64_t released_at = now_ns();
        await_answers(w, &s, NEVER);
        lateness = lesser(now_ns() - released_at, HARMFULLY_LATE);
    }
    w->stopped = true;
    if (s.late)
        log_late(w, &s);
}

void world_resume(world *w, bool counted) {
    w->stopped = false;
    if (counted)
        record_pause(w, &w->pause_count);
    release_all(w);
}

void world_park(world *w, bool (*prepare)(void *context, tn_thread *t), void *context) {
    visit_blocked(w, THREAD_BLOCKED, prepare, context);
}

void world_unpark_all(world *w) {
    pthread_mutex_lock(&w->lock);
    FOR_EACH_THREAD (t, w)
        if (thread_status(t) & THREAD_PARKED)
            world_enlist(w, t);
    pthread_mutex_unlock(&w->lock);
}

void check_world(world *w) {
    pthread_mutex_lock(&w->lock);
    ASSERT(world.answered, !world_answers_pending(w));
    FOR_EACH_AWAKE(t, w) {
        ASSERT(world.answered, !(thread_status(t) & (THREAD_ASKED | THREAD_SERVED | THREAD_PARKED)));
        ASSERT(world.answered, t->barriers.traced == w->barriers.traced && t->handshake == w->handshakes &&
                                   t->barriers.forwarding == w->barriers.forwarding);
    }
    pthread_mutex_unlock(&w->lock);
}
