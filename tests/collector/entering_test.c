/* tn_enter, tn_leave and tn_blocking. Nothing here is preempted, so a cycle ends only if every thread that
 * sleeps is idle or blocked. */
#include "process.h"
#include "support.h"

#include <errno.h>
#include <semaphore.h>
#include <signal.h>
#include <string.h>
#include <sys/wait.h>

enum { WORKERS = 4, LENGTH = 100 };

static void collect_each_way(void) {
    collect(TN_YOUNG);
    collect(TN_OLD);
    collect(TN_FULL);
}

static APART uint64_t live_nodes(void) {
    tn_type_usage rows[4];
    clear_dead_stack();
    for (size_t i = tn_histogram(self, rows, COUNT(rows)); i--;)
        if (strcmp(rows[i].name, "node") == 0)
            return rows[i].objects;
    return 0;
}

/* Somebody else's pool, which knows nothing of the heap. A worker runs its task, and then sleeps unannounced.
 */
typedef struct worker {
    pthread_t thread;
    sem_t woken;
    void (*task)(struct worker *);
    atomic_bool asleep;
} worker;

static worker pool[WORKERS];

static void sleep_in_pool(worker *w) {
    w->asleep = true;
    while (sem_wait(&w->woken) != 0)
        continue;
}

static void *run_worker(void *arg) {
    worker *w = arg;
    clear_dead_stack();
    w->task(w);
    return NULL;
}

static void start_worker(worker *w, void (*task)(worker *)) {
    *w = (worker){.task = task};
    require(sem_init(&w->woken, 0, 0) == 0 && pthread_create(&w->thread, NULL, run_worker, w) == 0);
    AWAIT(w->asleep);
}

static void wake_worker(worker *w) {
    w->asleep = false;
    sem_post(&w->woken);
}

static void *finish_worker(void *arg) {
    worker *w = arg;
    wake_worker(w);
    pthread_join(w->thread, NULL);
    sem_destroy(&w->woken);
    return NULL;
}

static void *enter_and_leave_in_turn(void *unused) {
    require(!tn_current(heap));
    errno = EDOM;
    tn_thread *t = tn_enter(heap);
    require(t && tn_current(heap) == t && tn_enter(heap) == t);
    tn_leave(t);
    require(errno == EDOM && tn_current(heap) == t && new_node(t, 1));
    tn_leave(t);
    require(!tn_current(heap));

    require(tn_enter(heap) == t && new_node(t, 2));
    tn_leave(t);

    t = tn_attach(heap); /* after which leaving no longer makes it idle */
    tn_leave(tn_enter(heap));
    require(tn_current(heap) == t && new_node(t, 3));
    tn_detach(t);
    require(!tn_current(heap));
    return unused;
}

static void leaving_goes_back_to_what_entering_found(void) {
    open_heap("preempt=off");
    run_unattached(enter_and_leave_in_turn);
    assert_ptr_equal(tn_enter(heap), self);
    tn_leave(self);
    assert_ptr_equal(tn_current(heap), self);
    make_node(0, 7);
    assert_int_equal(live_nodes(), 1);
}

static void read_snapshot_and_leave(worker *w) {
    tn_thread *t = tn_enter(heap);
    node *volatile snapshot = tn_load(t, &roots[0]);
    require(is_list(t, snapshot, LENGTH));
    tn_leave(t);
    sleep_in_pool(w);
}

static void *sleep_as_body(void *w) {
    sleep_in_pool(w);
    return NULL;
}

static void read_snapshot_and_block(worker *w) {
    tn_thread *t = tn_enter(heap);
    node *volatile snapshot = tn_load(t, &roots[0]);
    tn_blocking(t, sleep_as_body, w);
    require(is_list(t, snapshot, LENGTH));
    tn_leave(t);
}

/* Each worker has the address of a different snapshot in its frame. */
static uint64_t snapshots_kept_by_pool(void (*task)(worker *)) {
    open_heap("preempt=off");
    for (size_t i = 0; i < WORKERS; i++) {
        make_list(0, LENGTH, SPARSE);
        start_worker(&pool[i], task);
    }
    set_root(0, NULL);
    collect_each_way();
    uint64_t kept = live_nodes() / LENGTH;
    for (size_t i = 0; i < WORKERS; i++)
        tn_blocking(self, finish_worker, &pool[i]);
    assert_int_equal(live_nodes(), 0);
    return kept;
}

static void an_idle_worker_holds_no_snapshot(void) {
    assert_int_equal(snapshots_kept_by_pool(read_snapshot_and_leave), 0);
}

static void a_blocked_worker_holds_its_snapshot(void) {
    assert_int_equal(snapshots_kept_by_pool(read_snapshot_and_block), WORKERS);
}

static APART void take_over_list(tn_thread *t) {
    node *list = tn_exchange(t, &roots[0], NULL);
    node *holder = new_node(t, 0);
    tn_store(t, &holder->next, list);
    tn_store(t, &roots[1], holder);
}

static void take_over_list_when_woken(worker *w) {
    tn_leave(tn_enter(heap));
    sleep_in_pool(w);
    tn_thread *t = tn_enter(heap);
    take_over_list(t);
    tn_leave(t);
    sleep_in_pool(w);
}

/* The collector has answered for the worker so far, so it must find its barriers changed. */
static void an_idle_thread_enters_at_any_phase(void) {
    for (checkpoint where = AT_MARK_START; where <= AT_RELEASE; where++) {
        open_heap("preempt=off");
        make_list(0, 10 * LENGTH, SPARSE);
        start_worker(pool, take_over_list_when_woken);
        collect(TN_YOUNG); /* in which the worker may be parked */
        make_list(0, 10 * LENGTH, SPARSE);
        hold_cycle(TN_YOUNG, where);
        wake_worker(pool);
        AWAIT(pool->asleep);
        finish_cycle();
        assert_heap_is_sound();
        assert_true(is_list(self, tn_load(self, &root(1)->next), 10 * LENGTH));
        tn_blocking(self, finish_worker, pool);
    }
}

static void serve_once(void) {
    tn_thread *t = tn_enter(heap);
    require(t);
    tn_store(t, &roots[0], new_node(t, 7));
    tn_leave(t);
}

static void serve_two_heaps(worker *w) {
    for (int heaps = 0; heaps < 2; heaps++) {
        serve_once();
        sleep_in_pool(w);
    }
}

/* The second heap may well have the first one's address. The workers exit after both are gone. */
static void a_heap_is_destroyed_under_idle_threads(void) {
    open_heap("preempt=off");
    for (size_t i = 0; i < WORKERS; i++)
        start_worker(&pool[i], serve_two_heaps);
    open_heap("preempt=off");
    for (size_t i = 0; i < WORKERS; i++) {
        wake_worker(&pool[i]);
        AWAIT(pool[i].asleep);
    }
    collect_each_way();
    assert_int_equal(value_of(0), 7);
    close_heap();
    for (size_t i = 0; i < WORKERS; i++)
        finish_worker(&pool[i]);
}

static void serve_and_sleep(worker *w) {
    serve_once();
    sleep_in_pool(w);
}

static void idle_threads_exit_while_their_heap_is_destroyed(void) {
    for (int round = 0; round < 20; round++) {
        open_heap("preempt=off");
        for (size_t i = 0; i < WORKERS; i++)
            start_worker(&pool[i], serve_and_sleep);
        assert_int_equal(value_of(0), 7);
        for (size_t i = 0; i < WORKERS; i++)
            wake_worker(&pool[i]);
        close_heap();
        for (size_t i = 0; i < WORKERS; i++)
            assert_int_equal(pthread_join(pool[i].thread, NULL), 0);
    }
}

static void *enter_without_memory(void *unused) {
    fault_set_rate(FAULT_METADATA, 1);
    require(!tn_enter(heap) && !tn_current(heap));
    fault_set_rate(FAULT_METADATA, 0);
    serve_once();
    return unused;
}

static void entering_without_memory_changes_nothing(void) {
    open_heap("preempt=off");
    run_unattached(enter_without_memory);
    assert_int_equal(value_of(0), 7);

    tn_blocking_begin(self);
    fault_set_rate(FAULT_METADATA, 1);
    tn_thread *entered = tn_enter(heap);
    fault_set_rate(FAULT_METADATA, 0);
    assert_null(entered);
    tn_blocking_end(self);
}

static void *collect_as_callback(void *unused) {
    tn_thread *t = tn_enter(heap);
    tn_collect(t, TN_YOUNG);
    tn_collect(t, TN_FULL);
    tn_leave(t);
    return unused;
}

/* It returns only if the caller counts as blocked. */
static void await_cycles_unannounced(void) {
    pthread_t thread;
    require(pthread_create(&thread, NULL, collect_as_callback, NULL) == 0);
    pthread_join(thread, NULL);
}

static void *read_value_after_cycles(void *object) {
    await_cycles_unannounced();
    errno = EINTR;
    return (void *)((node *)object)->value;
}

static void a_blocking_call_holds_its_argument_and_returns_its_result(void) {
    open_heap("preempt=off");
    assert_int_equal((long)tn_blocking(self, read_value_after_cycles, new_node(self, 41)), 41);
    assert_int_equal(errno, EINTR);
    assert_int_equal(stat_of("cycles.full"), 1);
}

/* So many that the compiler has some in each register that a call preserves, and the rest in the frame. */
static void a_blocking_call_holds_its_callers_registers(void) {
    open_heap("preempt=off");
#define EACH_LOCAL(X) X(0) X(1) X(2) X(3) X(4) X(5) X(6) X(7) X(8) X(9) X(10) X(11)
#define MAKE(i) node *local_##i = new_node(self, i);
#define CHECK(i) assert_int_equal(local_##i->value, i);
    EACH_LOCAL(MAKE)
    clear_dead_stack();
    tn_blocking(self, read_value_after_cycles, local_0);
    EACH_LOCAL(CHECK)
}

/* An event loop calls back, and the callback runs another loop, by each way of blocking in turn. */
static void *run_loop(void *levels) {
    uintptr_t left = (uintptr_t)levels;
    await_cycles_unannounced();
    if (!left)
        return NULL;
    require(tn_enter(heap) == self);
    node *mine = new_node(self, (long)left);
    if (left % 2) {
        tn_blocking(self, run_loop, (void *)(left - 1));
    } else {
        tn_blocking_begin(self);
        run_loop((void *)(left - 1));
        tn_blocking_end(self);
    }
    require(mine->value == (long)left);
    tn_leave(self);
    await_cycles_unannounced();
    return NULL;
}

static void entering_suspends_a_blocking_call(void) {
    enum { LEVELS = 5 };
    open_heap("preempt=off");
    node *outermost = new_node(self, 99);
    tn_blocking(self, run_loop, (void *)LEVELS);
    assert_int_equal(outermost->value, 99);
    assert_int_equal(stat_of("cycles.full"), 2 * LEVELS + 1);
}

static APART void replace_as_callback(node *volatile *place) {
    tn_thread *t = tn_enter(heap);
    *place = new_node(t, 8);
    tn_leave(t);
}

static void *replace_between_cycles(void *place) {
    await_cycles_unannounced();
    replace_as_callback(place);
    clear_dead_stack();
    await_cycles_unannounced();
    return NULL;
}

/* The frame was read before the callback, and must be read again. */
static void a_callback_may_leave_an_object_in_a_blocked_frame(void) {
    open_heap("preempt=off");
    node *volatile result = NULL;
    tn_blocking(self, replace_between_cycles, (void *)&result);
    assert_int_equal(result->value, 8);
    tn_blocking_begin(self);
    replace_between_cycles((void *)&result);
    tn_blocking_end(self);
    assert_int_equal(result->value, 8);
}

static void *(*mistake)(void *);

static void make_mistake_while_attached(void) {
    open_heap("max_heap=16M");
    mistake(NULL);
}

static void make_mistake_in_a_blocking_call(void) {
    open_heap("max_heap=16M");
    tn_blocking(self, mistake, NULL);
}

static void make_mistake_in_a_new_thread(void) {
    open_heap("max_heap=16M");
    run_unattached(mistake);
}

static void assert_aborts(void (*where)(void), void *(*what)(void *), const char *message) {
    mistake = what;
    outcome child = run_in_child(where);
    assert_contains(child.errors, message);
    assert_true(WIFSIGNALED(child.status) && WTERMSIG(child.status) == SIGABRT);
}

static void *leave_unentered(void *unused) {
    tn_leave(self);
    return unused;
}

static void *enter_and_stay(void *unused) {
    tn_enter(heap);
    return unused;
}

static void *end_blocking(void *unused) {
    tn_blocking_end(self);
    return unused;
}

static void *allocate(void *unused) {
    (void)unused;
    return tn_new(self, node_type);
}

static void *allocate_after_leaving(void *unused) {
    (void)unused;
    tn_thread *t = tn_enter(heap);
    new_node(t, 0);
    tn_leave(t);
    return tn_new(t, node_type);
}

static void *leave_as_scope(tn_thread *t, void *unused) {
    tn_leave(t);
    return unused;
}

static void *leave_inside_a_scope(void *unused) {
    return tn_scoped(tn_enter(heap), leave_as_scope, unused);
}

static void misuse_aborts_with_its_cause(void) {
    need_threads_in_children();
    assert_aborts(make_mistake_while_attached, leave_unentered, "tn_leave: it matches no tn_enter");
    assert_aborts(make_mistake_in_a_blocking_call, allocate, "called while blocking");
    assert_aborts(make_mistake_in_a_blocking_call, enter_and_stay, "its body returned inside a tn_enter");
    assert_aborts(make_mistake_in_a_blocking_call, end_blocking, "not blocking by tn_blocking_begin");
    assert_aborts(make_mistake_in_a_new_thread, allocate_after_leaving, "after tn_leave");
    assert_aborts(make_mistake_in_a_new_thread, leave_inside_a_scope, "idle inside a scope");
}

RUN_TESTS(TEST(misuse_aborts_with_its_cause), TEST_TWICE(leaving_goes_back_to_what_entering_found),
          TEST_TWICE(an_idle_worker_holds_no_snapshot), TEST(a_blocked_worker_holds_its_snapshot),
          TEST_TWICE(an_idle_thread_enters_at_any_phase), TEST(a_heap_is_destroyed_under_idle_threads),
          TEST(idle_threads_exit_while_their_heap_is_destroyed),
          TEST(entering_without_memory_changes_nothing),
          TEST(a_blocking_call_holds_its_argument_and_returns_its_result),
          TEST(a_blocking_call_holds_its_callers_registers), TEST_TWICE(entering_suspends_a_blocking_call),
          TEST(a_callback_may_leave_an_object_in_a_blocked_frame))
