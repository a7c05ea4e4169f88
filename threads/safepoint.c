/* Each thread has a status word of two bits. The thread sets and clears BLOCKED, by CAS, and only while ASKED
 * is clear; otherwise it takes the world's lock. ASKED is set and cleared under that lock.
 *
 *                  block                              A request sets ASKED on every thread. One that was
 *       running  --------->  BLOCKED                  blocked is served on the spot, and cannot run until
 *          |     <---------     | ^                   ASKED is cleared. One that was running is pending, and
 *      ask |       unblock  ask | | release           answers at its next safepoint.
 *          v                    v |
 *        ASKED  --- answer --> BLOCKED, ASKED         tests/models checks this protocol.
 *
 * The last thread to answer a pause does the pause's work and releases the rest, which saves the two wake-ups
 * that would be most of it.
 *
 * If a thread is late, the pause is abandoned. A holding handshake follows, in which the late threads
 * stay parked, and so are certain to be present when the pause is asked for again. They wait for each other
 * only so long, in case one holds what another needs, but longer at each attempt. The last to answer always
 * stays. */
#include "threads/safepoint.h"

#include "base/fault.h"

#define FIRST_PATIENCE (500 * MICROSECOND)
#define FIRST_HOLD (2 * MILLISECOND)
#define PATIENCE_PER_THREAD (25 * MICROSECOND)
#define LATE_FOR_HANDSHAKE (20 * MILLISECOND) /* less may only be the scheduler, and holds nobody up */
#define PRESUMED_STUCK (100 * MILLISECOND)

enum { SPINS_BEFORE_SLEEP = 1000 };

void world_init(world *w) {
    lock_init(&w->lock);
    condition_init(&w->answered);
    condition_init(&w->released);
    CDS_INIT_LIST_HEAD(&w->threads);
    store_relaxed(&w->waiting_since, NEVER);
}

static uint32_t status_of(const tn_thread *t) {
    return __atomic_load_n(&t->head.status, __ATOMIC_RELAXED);
}

static bool switch_status(tn_thread *t, uint32_t from, uint32_t to) {
    return __atomic_compare_exchange_n(&t->head.status, &from, to, false, __ATOMIC_ACQ_REL, __ATOMIC_RELAXED);
}

static void release(tn_thread *t) {
    __atomic_fetch_and(&t->head.status, ~(uint32_t)THREAD_ASKED, __ATOMIC_RELEASE);
}

static void serve(world *w, tn_thread *t) {
    t->barriers = w->barriers;
    if (w->each)
        w->each(w->context, t);
}

static void serve_all(world *w) {
    w->barriers = w->next_barriers;
    FOR_EACH_THREAD (t, w)
        serve(w, t);
    if (w->whole)
        w->whole(w->context);
}

static uint64_t release_all(world *w) {
    FOR_EACH_THREAD (t, w)
        release(t);
    w->request = ASK_NOTHING;
    uint64_t duration = now_ns() - w->asked_at;
    pthread_cond_broadcast(&w->released);
    return duration;
}

static void record_pause(world *w, uint64_t duration, _Atomic uint64_t *count) {
    histogram_record(&w->pauses, duration);
    add_relaxed(count, 1);
    if (w->recent_pause_count < RECENT_PAUSES)
        w->recent_pause_count++;
    uint64_t *latest = &w->recent_pauses[w->recent_pause_count - 1];
    *latest = greater(*latest, duration);
}

static void complete_pause(world *w) {
    serve_all(w);
    record_pause(w, release_all(w), &w->pause_count);
}

static void ask(world *w, request kind) {
    w->request = kind;
    w->pending = 0;
    w->asked_at = now_ns();
    FOR_EACH_THREAD (t, w) {
        if (!(__atomic_fetch_or(&t->head.status, THREAD_ASKED, __ATOMIC_ACQ_REL) & THREAD_BLOCKED)) {
            w->pending++;
            __atomic_store_n(&t->head.limit, 0, __ATOMIC_RELAXED); /* its next allocation is a safepoint */
        } else if (kind == ASK_HANDSHAKE || (kind == ASK_HOLDING_HANDSHAKE && !t->late)) {
            if (kind == ASK_HANDSHAKE)
                serve(w, t);
            release(t);
        }
    }
    w->running = w->pending;
    store_relaxed(&w->waiting_since,
                  w->pending ? lesser(load_relaxed(&w->waiting_since), w->asked_at) : NEVER);
}

/* Returns whether the thread's wait should be short enough to spin through. */
static bool answer(world *w, tn_thread *t) {
    bool last = --w->pending == 0;
    if (w->request == ASK_HANDSHAKE)
        serve(w, t);
    if (w->request == ASK_HANDSHAKE ||
        (w->request == ASK_HOLDING_HANDSHAKE && !last && !(t->late && w->holds_late)))
        release(t);
    if (!last)
        return w->pending == 1;
    store_relaxed(&w->waiting_since, NEVER);
    if (w->request == ASK_PAUSE)
        complete_pause(w);
    pthread_cond_signal(&w->answered);
    return false;
}

static bool await_answers(world *w, uint64_t deadline) {
    while (w->pending && condition_wait(&w->answered, &w->lock, deadline))
        continue;
    if (!w->pending)
        return true;
    FOR_EACH_THREAD (t, w)
        if (status_of(t) == THREAD_ASKED)
            w->straggler = t->tid;
    return false;
}

/* While it is still late: it may exit as soon as it has answered. */
static void name_straggler(world *w) {
    thread_name(w->straggler, w->straggler_name);
}

static void report_late(world *w, uint64_t late_ns) {
    rare(RARE_LATE_THREAD);
    pthread_mutex_unlock(&w->lock);
    w->on_late(w->late_context, w->straggler, w->straggler_name, late_ns);
    pthread_mutex_lock(&w->lock);
}

/* Returns whether a thread was late. One that never comes is still reported. */
static bool await_answers_patiently(world *w, uint64_t since) {
    if (await_answers(w, since + LATE_FOR_HANDSHAKE))
        return false;
    name_straggler(w);
    pid_t reported = 0; /* one that is only slow may hide one that is stuck */
    for (uint64_t due = since + PRESUMED_STUCK; !await_answers(w, due); due = now_ns() + PRESUMED_STUCK) {
        if (w->straggler == reported)
            continue;
        reported = w->straggler;
        name_straggler(w);
        report_late(w, now_ns() - since);
    }
    return true;
}

static void set_actions(world *w, barriers next, thread_action *each, world_action *whole, void *context) {
    w->next_barriers = next;
    w->each = each;
    w->whole = whole;
    w->context = context;
}

void world_handshake(world *w, barriers next, thread_action *each, void *context) {
    pthread_mutex_lock(&w->lock);
    set_actions(w, next, each, NULL, context);
    if (w->stopped) {
        serve_all(w);
    } else {
        w->barriers = next;
        ask(w, ASK_HANDSHAKE);
        bool late = await_answers_patiently(w, w->asked_at);
        w->request = ASK_NOTHING;
        if (late)
            report_late(w, now_ns() - w->asked_at);
    }
    pthread_mutex_unlock(&w->lock);
}

static void hold_late_threads(world *w, uint64_t since, uint64_t hold) {
    w->holds_late = true;
    ask(w, ASK_HOLDING_HANDSHAKE);
    if (await_answers(w, w->asked_at + hold))
        return;
    w->holds_late = false;
    FOR_EACH_THREAD (t, w)
        if (status_of(t) & THREAD_BLOCKED)
            release(t);
    pthread_cond_broadcast(&w->released);
    name_straggler(w);
    await_answers_patiently(w, since);
}

/* Until `kind` has been answered by every thread at once. */
static void gather(world *w, request kind, bool counted) {
    uint64_t late_ns = 0;
    for (unsigned attempt = 0;; attempt++) {
        ask(w, kind);
        if (!w->pending && kind == ASK_PAUSE)
            complete_pause(w);
        uint64_t since = w->asked_at;
        if (await_answers(w, since + FIRST_PATIENCE * (1 + attempt / 2) + w->running * PATIENCE_PER_THREAD))
            break;
        FOR_EACH_THREAD (t, w)
            t->late = status_of(t) == THREAD_ASKED || (attempt && t->late);
        uint64_t wasted = release_all(w);
        if (counted)
            record_pause(w, wasted, &w->abandoned_count);
        name_straggler(w);
        hold_late_threads(w, since, FIRST_HOLD << lesser(2UL * attempt, 16));
        late_ns += now_ns() - since;
    }
    if (late_ns && counted)
        report_late(w, late_ns);
}

void world_pause(world *w, barriers next, thread_action *each, world_action *whole, void *context) {
    pthread_mutex_lock(&w->lock);
    set_actions(w, next, each, whole, context);
    if (w->stopped)
        serve_all(w);
    else
        gather(w, ASK_PAUSE, true);
    pthread_mutex_unlock(&w->lock);
}

void world_stop(world *w) {
    pthread_mutex_lock(&w->lock);
    gather(w, ASK_STOP, false);
    w->stopped = true;
    pthread_mutex_unlock(&w->lock);
}

void world_resume(world *w, bool counted) {
    pthread_mutex_lock(&w->lock);
    w->stopped = false;
    uint64_t duration = release_all(w);
    if (counted)
        record_pause(w, duration, &w->pause_count);
    pthread_mutex_unlock(&w->lock);
}

void safepoint_block(tn_thread *t) {
    stack_capture(&t->stack, t->heap->base, t->heap->span);
    thread_disable_head(t);
    t->runner = NULL;
    fault_yield();
    if (switch_status(t, 0, THREAD_BLOCKED))
        return;
    world *w = t->world;
    pthread_mutex_lock(&w->lock);
    bool asked = __atomic_fetch_or(&t->head.status, THREAD_BLOCKED, __ATOMIC_ACQ_REL) & THREAD_ASKED;
    bool nearly_over = asked && answer(w, t);
    pthread_mutex_unlock(&w->lock);
    for (int spins = 0; nearly_over && spins < SPINS_BEFORE_SLEEP && status_of(t) & THREAD_ASKED; spins++)
        cpu_relax();
    stack_clear(0, CLEAR_DEEP); /* it may have done the pause's work, with every thread's pointers */
}

static void await_release(world *w, const tn_thread *t) {
    uint64_t since = now_ns();
    while (status_of(t) & THREAD_ASKED)
        condition_wait(&w->released, &w->lock, NEVER);
    store_relaxed(&w->longest_parked_ns, greater(load_relaxed(&w->longest_parked_ns), now_ns() - since));
}

static void resume(tn_thread *t) {
    t->runner = t->owner;
    t->settled = false;
    thread_load_head(t);
}

bool safepoint_try_unblock(tn_thread *t) {
    fault_yield();
    if (!switch_status(t, THREAD_BLOCKED, 0))
        return false;
    resume(t);
    return true;
}

void safepoint_rejoin(tn_thread *t) {
    world *w = t->world;
    pthread_mutex_lock(&w->lock);
    await_release(w, t);
    switch_status(t, THREAD_BLOCKED, 0);
    pthread_mutex_unlock(&w->lock);
    resume(t);
}

bool safepoint_answer_handshake(tn_thread *t) {
    world *w = t->world;
    pthread_mutex_lock(&w->lock);
    bool asked = w->request == ASK_HANDSHAKE && status_of(t) == THREAD_ASKED;
    if (asked) {
        thread_disable_head(t);
        answer(w, t);
        resume(t);
    }
    pthread_mutex_unlock(&w->lock);
    return asked;
}

void world_add(world *w, tn_thread *t) {
    pthread_mutex_lock(&w->lock);
    /* A pause under way holds the newcomer too, and so gives it the new barriers with everyone else. */
    bool held = w->request == ASK_PAUSE || w->request == ASK_STOP;
    t->head.status = THREAD_BLOCKED | (held ? THREAD_ASKED : 0);
    t->barriers = w->barriers;
    cds_list_add(&t->in_world, &w->threads);
    pthread_mutex_unlock(&w->lock);
}

void world_remove(world *w, tn_thread *t, thread_action *farewell, void *context) {
    pthread_mutex_lock(&w->lock);
    await_release(w, t);
    farewell(context, t);
    cds_list_del(&t->in_world);
    pthread_mutex_unlock(&w->lock);
}
