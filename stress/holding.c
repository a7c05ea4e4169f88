/* Cells that leave the graph for a while, held by nested pins or by a root that comes and goes; and objects
 * that only a blocked or late thread holds. */
#include "stress/graph.h"
#include "stress/parcel.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum { LOCKERS = 16, MAX_PINS = 3, MAX_ROOTS = 600, LONGEST_PARCEL = 32, SPIN_US = 2000, POOL_TASKS = 8 };

/* C memory in which one thread leaves a cell for another to collect. */
typedef struct locker {
    pthread_mutex_t mutex; /* guards the rest */
    node *node;
    cell *pinned;
    size_t pins;
    cell_slot *roots;
    size_t root_index;
} locker;

static locker lockers[LOCKERS];

static bool deposit_pinned(worker *w, locker *l, cell *c) {
    for (size_t wanted = between(&w->dice, 1, MAX_PINS); l->pins < wanted; l->pins++)
        if (!granted(tn_pin(w->t, c), "tn_pin"))
            break;
    l->pinned = c;
    return l->pins > 0;
}

static bool deposit_rooted(worker *w, locker *l, cell *c) {
    size_t count = 1 + skewed(&w->dice, MAX_ROOTS);
    cell_slot *roots = must_calloc(count, sizeof *roots);
    memset(roots, 0xa8, count * sizeof *roots); /* the barriers must not follow what was here before */
    if (!granted(tn_root_add(w->t, roots, count), "tn_root_add")) {
        free(roots);
        return false;
    }
    l->roots = roots;
    l->root_index = below(&w->dice, count);
    CHECK(!tn_load(w->t, &roots[l->root_index]), "a new root is not NULL");
    tn_store(w->t, &roots[l->root_index], c);
    return true;
}

static handle withdraw(worker *w, locker *l) {
    handle h = {.node = l->node};
    if (l->roots) {
        h.cell = tn_load(w->t, &l->roots[l->root_index]);
        tn_root_remove(w->t, l->roots);
        free(l->roots);
    } else if (l->node) {
        h.cell = l->pinned;
        for (; l->pins > 0; l->pins--)
            tn_unpin(w->t, h.cell);
    }
    l->node = NULL;
    l->roots = NULL;
    return h;
}

static void use_locker(worker *w) {
    locker *l = &lockers[skewed(&w->dice, LOCKERS)];
    handle leaving = graph_take(w);
    must_lock(w, &l->mutex);
    if (l->pins > 1 && one_in(&w->dice, 2)) { /* the pins that remain must still hold it */
        tn_unpin(w->t, l->pinned);
        l->pins--;
        pthread_mutex_unlock(&l->mutex);
        graph_place(w, leaving);
        return;
    }
    handle collected = withdraw(w, l);
    if (leaving.node && (one_in(&w->dice, 2) ? deposit_pinned : deposit_rooted)(w, l, leaving.cell))
        l->node = leaving.node;
    else
        handle_release(leaving);
    pthread_mutex_unlock(&l->mutex);
    if (collected.node)
        cell_touch(w, collected);
    graph_place(w, collected);
}

/* Far more often than a locker is used, so that a pin meets every step of every cycle. */
static void pin_briefly(worker *w) {
    handle h = graph_find(w);
    if (h.node->rank != ROOT_RANK && granted(tn_pin(w->t, h.cell), "tn_pin")) {
        cell_touch(w, h);
        tn_unpin(w->t, h.cell);
    }
    handle_release(h);
}

/* Writes to an object while blocked, as read(2) would. */
static void block(worker *w) {
    uint64_t label = roll(&w->dice);
    parcel *p = parcel_new(w, any_site(w), 0, between(&w->dice, 1, LONGEST_PARCEL), NULL);
    if (!p)
        return;
    errno = EDOM;
    tn_blocking_begin(w->t);
    CHECK(errno == EDOM, "tn_blocking_begin changed errno");
    if (one_in(&w->dice, 32))
        nap(1 + (unsigned)skewed(&w->dice, LONGEST_NAP_US));
    parcel_relabel(p, label);
    errno = ERANGE;
    tn_blocking_end(w->t);
    CHECK(errno == ERANGE, "tn_blocking_end changed errno");
    (tn_poll)(w->t);
    parcel_check(p, label);
}

static void *nap_and_call_back(void *own) {
    worker *w = own;
    if (one_in(&w->dice, 32))
        nap(1 + (unsigned)skewed(&w->dice, LONGEST_NAP_US));
    tn_thread *t = tn_enter(w->heap);
    if (granted(t, "tn_enter")) {
        CHECK(t == w->t, "tn_enter found another attachment");
        litter(w);
        tn_leave(t);
    }
    return w;
}

/* The chain is in frames that the collector reads, since the thread has left them as they are. */
static void call_blocking(worker *w) {
    uint64_t label = roll(&w->dice);
    parcel *held = chain_new(w, any_site(w), label, 1);
    CHECK(tn_blocking(w->t, nap_and_call_back, w) == w, "tn_blocking lost its body's result");
    if (held)
        chain_check(w, held, label);
}

static void *serve_as_a_pool_thread(void *own) {
    worker *w = own;
    for (size_t tasks = between(&w->dice, 1, POOL_TASKS); tasks > 0; tasks--) {
        allocate_begin_action();
        w->t = tn_enter(w->heap);
        if (!granted(w->t, "tn_enter"))
            break;
        uint64_t label = roll(&w->dice);
        parcel *held = chain_new(w, any_site(w), label, 1);
        dawdle(w);
        if (held)
            chain_check(w, held, label);
        tn_leave(w->t);
        CHECK(!tn_current(w->heap), "an idle thread counts as attached");
        nap(1 + (unsigned)skewed(&w->dice, LONGEST_NAP_US / POOL_TASKS));
    }
    return NULL;
}

static void *run_pool_thread(void *guest) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, serve_as_a_pool_thread, guest) == 0, "cannot start a thread");
    pthread_join(thread, NULL);
    return NULL;
}

/* A thread that only ever enters and leaves, and exits while it is idle. */
static void lend_to_pool(worker *w) {
    worker guest = {.heap = w->heap, .seat = w->seat, .dice = {roll(&w->dice)}};
    tn_blocking(w->t, run_pool_thread, &guest);
}

/* The collector waits for this sleeper, or else preempts it. */
static void sleep_unannounced(worker *w) {
    uint64_t label = roll(&w->dice);
    parcel *held = chain_new(w, SITE_USUAL, label, 1);
    nap(LONGEST_NAP_US);
    if (held)
        chain_check(w, held, label);
}

typedef struct doorbell {
    pthread_mutex_t mutex;
    pthread_cond_t condition;
    bool rung;
} doorbell;

static void *ring(void *argument) {
    doorbell *bell = argument;
    nap(LONGEST_NAP_US);
    pthread_mutex_lock(&bell->mutex);
    bell->rung = true;
    pthread_cond_signal(&bell->condition);
    pthread_mutex_unlock(&bell->mutex);
    return NULL;
}

static void wait_for_condition(worker *w) {
    uint64_t label = roll(&w->dice);
    parcel *held = chain_new(w, SITE_USUAL, label, parcel_bytes(LONGEST_PARCEL));
    doorbell bell = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, false};
    pthread_t ringer;
    CHECK(pthread_create(&ringer, NULL, ring, &bell) == 0, "cannot start a thread");
    must_lock(w, &bell.mutex);
    while (!bell.rung)
        CHECK(tn_cond_wait(w->t, &bell.condition, &bell.mutex) == 0, "tn_cond_wait failed");
    pthread_mutex_unlock(&bell.mutex);
    pthread_join(ringer, NULL);
    pthread_cond_destroy(&bell.condition);
    pthread_mutex_destroy(&bell.mutex);
    if (held)
        chain_check(w, held, label);
}

/* Runs without a safepoint for longer than the collector will wait. */
static void be_late(worker *w) {
    uint64_t label = roll(&w->dice);
    parcel *held = chain_new(w, SITE_USUAL, label, 1);
    for (double end = seconds_now() + SPIN_US / 1e6; held && seconds_now() < end;)
        parcel_check(held, label);
}

static void open_lockers(worker *w) {
    (void)w;
    for (size_t i = 0; i < LOCKERS; i++)
        pthread_mutex_init(&lockers[i].mutex, NULL);
}

static void close_lockers(worker *w) {
    for (size_t i = 0; i < LOCKERS; i++) {
        handle h = withdraw(w, &lockers[i]);
        graph_audit(w, h);
        handle_release(h);
        pthread_mutex_destroy(&lockers[i].mutex);
    }
}

static const action actions[] = {
    {"use_locker", use_locker, .weight = 8},
    {"pin_briefly", pin_briefly, .weight = 60},
    {"block", block, .weight = 30},
    {"cond_wait", wait_for_condition, .period_ms = 30},
    {"be_late", be_late, .period_ms = 50},
    {"call_blocking", call_blocking, .weight = 30},
    {"lend_to_pool", lend_to_pool, .period_ms = 30},
    {"sleep_unannounced", sleep_unannounced, .period_ms = 50},
};

const workload holding_workload = {
    .open = open_lockers, .close = close_lockers, .actions = actions, .action_count = COUNT_OF(actions)};
