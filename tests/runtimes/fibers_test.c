#include "coroutine.h"
#include "phases.h"
#include "probes.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { CREW = 4, MANY = 400 / (SANITIZED ? 8 : 1) };
static coroutine *crew[MANY];

/* In memory, where AddressSanitizer may move it; with the address beside it, disguised. */
typedef struct holding {
    node *object;
    uintptr_t place;
    long value;
} holding;

APART static void take(holding *h, node *object) {
    *h = (holding){object, ~(uintptr_t)object, object->value};
}

APART static void check(const holding *h) {
    require(~(uintptr_t)h->object == h->place && h->object->value == h->value);
}

static void free_crew(void) {
    for (size_t i = 0; i < MANY; i++) {
        if (crew[i])
            coroutine_free(self, crew[i]);
        crew[i] = NULL;
    }
}

static bool is_acting;

/* When acting, it hides what only its stack held in a new object, and takes a root's object in its place. */
static void trade_with_root(tn_thread *t, coroutine *me) {
    holding h;
    node *box = NULL;
    take(&h, new_node(t, 100 + me->number));
    make_garbage(t, 40 * KB);
    for (;;) {
        t = suspend(t, me);
        check(&h);
        require(!box || tn_load(t, &box->other)->value == 100 + me->number);
        if (is_acting) {
            box = new_node(t, 0);
            tn_store(t, &box->other, h.object);
            take(&h, root((size_t)me->number));
            set_root((size_t)me->number, NULL);
        }
    }
}

static void start_crew(void) {
    for (size_t i = 0; i < CREW; i++) {
        make_list(i, 10, 100);
        resume(self, crew[i] = coroutine_new(self, trade_with_root, (long)i));
    }
}

/* One is left alone throughout, and one is added and one removed in the middle. */
static void act_with_crew(void) {
    is_acting = true;
    resume(self, crew[0]);
    resume(self, crew[1]);
    is_acting = false;
    coroutine_free(self, crew[2]);
    resume(self, crew[2] = coroutine_new(self, trade_with_root, 2));
}

static void check_crew(void) {
    for (size_t i = 0; i < CREW; i++)
        resume(self, crew[i]);
}

static void fibers_hold_their_objects_alive_and_in_place(void) {
    run_in_every_phase(&(scenario){"", start_crew, act_with_crew, check_crew, free_crew});
}

static void start_parked_crew(void) {
    start_crew();
    collect(TN_YOUNG);
    for (size_t i = 0; i < CREW; i++)
        make_list(i, 10, 100);
}

static void parked_fibers_do_the_same(void) {
    run_in_every_phase(&(scenario){"", start_parked_crew, act_with_crew, check_crew, free_crew});
}

static void collect_on_fiber(tn_thread *t, coroutine *me) {
    holding h;
    take(&h, new_node(t, me->number));
    if (me->number) {
        coroutine *inner = coroutine_new(t, collect_on_fiber, me->number - 1);
        resume_from(t, me, inner);
        coroutine_free(t, inner);
    }
    for (tn_collection kind = TN_YOUNG; kind <= TN_FULL; kind++) {
        make_garbage(t, 256 * KB);
        tn_collect(t, kind);
    }
    check(&h);
}

static void fibers_nest_and_return_to_stacks_that_still_hold(void) {
    open_heap("max_heap=16M");
    holding h;
    make_garbage(self, 8 * KB);
    take(&h, new_node(self, 7));
    assert_ptr_equal(resume(self, crew[0] = coroutine_new(self, collect_on_fiber, 2)), self);
    assert_true(crew[0]->finished);
    check(&h);
    free_crew();
    assert_heap_is_sound();
}

APART static void take_weak_target(tn_thread *t, holding *h, size_t weak_index) {
    take(h, new_node(t, 1));
    set_root(weak_index, tn_weak_new(t, h->object));
}

static void hold_for_one_turn(tn_thread *t, coroutine *me) {
    holding h;
    take_weak_target(t, &h, (size_t)me->number);
    clear_dead_stack();
    t = suspend(t, me);
    check(&h);
    *(node *volatile *)&h.object = NULL;
    clear_dead_stack();
    suspend(t, me);
}

static void what_a_fiber_lets_go_dies_in_the_next_cycle(void) {
    open_heap("max_heap=16M");
    for (size_t i = 0; i < 3; i++)
        resume(self, crew[i] = coroutine_new(self, hold_for_one_turn, (long)i));
    collect(TN_YOUNG);
    assert_false(is_cleared(0) || is_cleared(1) || is_cleared(2));
    resume(self, crew[0]);
    coroutine_free(self, crew[1]);
    crew[1] = NULL;
    collect(TN_YOUNG);
    assert_true(is_cleared(0) && is_cleared(1));
    assert_false(is_cleared(2));
    free_crew();
}

static void start_many(void) {
    for (size_t i = 0; i < MANY; i++)
        resume(self, crew[i] = coroutine_new(self, trade_with_root, 0));
}

static void a_stack_is_read_only_if_it_has_run(void) {
    open_heap("verify=off,min_heap=64M");
    start_many();
    collect(TN_YOUNG);
    uint64_t before = fiber_stacks_read(heap);
    assert_true(before >= MANY);
    for (tn_collection kind = TN_YOUNG; kind <= TN_FULL; kind++) {
        make_garbage(self, MB);
        collect(kind);
    }
    assert_int_equal(fiber_stacks_read(heap), before);
    for (int turn = 0; turn < 10; turn++)
        resume(self, crew[3]);
    collect(TN_YOUNG);
    assert_int_equal(fiber_stacks_read(heap), before + 1);
    for (size_t i = 0; i < MANY; i++)
        resume(self, crew[i]);
    free_crew();
}

static void fibers_without_memory_for_pins_are_read_again(void) {
    for (unsigned one_in = 1; one_in < 4; one_in++) {
        open_heap("max_heap=16M");
        start_crew();
        fault_set_rate(FAULT_METADATA, one_in);
        collect_every_way(check_crew);
        fault_reset(1);
        collect_every_way(check_crew);
        free_crew();
    }
}

static void removed_fibers_leave_no_memory_behind(void) {
    static char stacks[MANY][64];
    tn_fiber *fibers[MANY];
    open_heap("verify=off");
    fault_set_rate(FAULT_METADATA, 1);
    assert_null(tn_fiber_add(self, stacks, sizeof *stacks));
    fault_reset(1);
    collect(TN_YOUNG);
    size_t before = metadata_bytes(heap), peak = 0;
    for (int round = 0; round < 3; round++) {
        for (size_t i = 0; i < MANY; i++)
            fibers[i] = tn_fiber_add(self, stacks[i], sizeof *stacks);
        for (size_t i = 0; i < MANY; i++)
            tn_fiber_remove(self, fibers[i]);
        peak = peak ? peak : metadata_bytes(heap);
        assert_int_equal(metadata_bytes(heap), peak);
    }
    collect(TN_YOUNG);
    assert_true(metadata_bytes(heap) < before + (peak - before) / 2);
}

/* Each turn replaces what it holds, within a scope that may end on another thread. */
static void *take_turn(tn_thread *t, void *me) {
    holding h;
    take(&h, new_node(t, ((coroutine *)me)->number++));
    make_garbage(t, 2 * KB);
    t = suspend(t, me);
    require(t == tn_current(heap));
    check(&h);
    return h.object;
}

static void wander(tn_thread *t, coroutine *me) {
    for (holding h; me->number < 600 / SHRINK; t = tn_current(heap)) {
        take(&h, me->number % 4 ? take_turn(t, me) : tn_scoped(t, take_turn, me));
        take_turn(tn_current(heap), me);
        check(&h);
    }
}

static _Atomic(coroutine *) run_queue[32];
static atomic_int unstarted, unfinished;

static void schedule(tn_thread *t, void *first) {
    for (size_t i = (size_t)first; unfinished; i = (i + 1) % COUNT(run_queue), tn_poll(t)) {
        coroutine *c = atomic_exchange(&run_queue[i], NULL);
        if (!c)
            continue;
        require(resume(t, c) == t);
        if (c->finished) {
            coroutine_free(t, c);
            c = unstarted-- > 0 ? coroutine_new(t, wander, 0) : NULL;
            unfinished--;
        }
        run_queue[i] = c;
    }
}

static void fibers_move_between_threads_while_cycles_run(void) {
    static const char *const SETTINGS[] = {"verify=off", "verify=off,continuous=on,tenuring_age=1"};
    for (size_t s = 0; s < COUNT(SETTINGS); s++) {
        open_heap("max_heap=16M,%s", SETTINGS[s]);
        fault_set_rate(FAULT_YIELD, 256);
        unstarted = COUNT(run_queue);
        unfinished = 2 * COUNT(run_queue);
        for (size_t i = 0; i < COUNT(run_queue); i++)
            run_queue[i] = coroutine_new(self, wander, (long)i);
        spawn(keep_collecting, (void *)(uintptr_t)(s ? TN_OLD : TN_YOUNG));
        spawn(schedule, (void *)10);
        schedule(self, 0);
        join_threads();
        assert_heap_is_sound();
    }
}

static void *resume_in_scope(tn_thread *t, void *c) {
    resume(t, c);
    return NULL;
}

static void *make_some_garbage(tn_thread *t, void *unused) {
    make_garbage(t, KB);
    return unused;
}

static void fibers_are_a_way_out_of_a_scope(void) {
    open_heap("max_heap=16M");
    tn_scoped(self, resume_in_scope, crew[0] = coroutine_new(self, trade_with_root, 0));
    assert_int_equal(stat_of("scopes.dirty"), 1);
    tn_scoped(self, make_some_garbage, NULL);
    assert_int_equal(stat_of("scopes.clean"), 1);
    resume(self, crew[0]);
    free_crew();
}

static void run_scopes(tn_thread *t, coroutine *me) {
    for (long i = 0; i < me->number; i++)
        tn_scoped(t, make_some_garbage, NULL);
}

static void a_scope_on_a_fiber_can_end_clean(void) {
    open_heap("max_heap=16M");
    resume(self, crew[0] = coroutine_new(self, run_scopes, 1));
    assert_int_equal(stat_of("scopes.clean"), 1);
    free_crew();
}

static atomic_bool is_on_fiber;

static void block_until_stopping(tn_thread *t, coroutine *me) {
    (void)me;
    tn_blocking_begin(t);
    for (is_on_fiber = true; !stopping;)
        nap();
    tn_blocking_end(t);
}

static void run_blocker(tn_thread *t, void *c) {
    resume(t, c);
}

static void fork_from_fiber(tn_thread *t, coroutine *me) {
    holding h;
    take(&h, new_node(t, 1));
    me->number = tn_fork(t);
    suspend(t, me);
    check(&h);
}

static void a_fork_takes_fibers_along(void) {
    need_threads_in_children();
    open_heap("max_heap=16M");
    start_parked_crew();
    resume(self, crew[0]);
    spawn(run_blocker, crew[CREW] = coroutine_new(self, block_until_stopping, 0));
    AWAIT(is_on_fiber);
    coroutine *forker = crew[CREW + 1] = coroutine_new(self, fork_from_fiber, 0);
    resume(self, forker);
    if (!forker->number) {
        setenv("CMOCKA_TEST_ABORT", "1", 1);
        collect_every_way(check_crew);
        resume(self, forker);
        free_crew(); /* with the one whose thread is gone */
        _exit(0);
    }
    assert_exits_cleanly((pid_t)forker->number);
    join_threads();
    free_crew();
}

static void a_snapshot_blames_the_fibers(void) {
    open_heap("max_heap=16M");
    start_parked_crew();
    for (size_t i = 0; i < CREW; i++)
        set_root(i, NULL);
    json_t *snapshot = take_snapshot();
    assert_int_equal(edges_from(snapshot, "(Pins)"), 0);
    assert_true(edges_from(snapshot, "(Stacks of suspended fibers)") >= CREW);
    json_decref(snapshot);
    collect_every_way(check_crew);
    free_crew();
}

static void leave_stale_pointers(void) {
    static node *operands[100], **top = operands;
    open_heap("max_heap=16M,continuous=on");
    require(tn_locals_add(self, operands, (void *const *)&top));
    for (long round = 0; round < 3; round++) {
        node *in_register = new_node(self, 0);
        resume(self, crew[round] = coroutine_new(self, hold_for_one_turn, round));
        resume(self, crew[round]);
        tn_keep(in_register);
        *(node *volatile *)&operands[50 + round] = in_register;
        collect(TN_OLD);
    }
    collect(TN_OLD);
    tn_locals_remove(self, operands);
    free_crew();
}

static void stale_words_on_other_stacks_bring_no_warning(void) {
    assert_null(strstr(assert_child_succeeds(leave_stale_pointers).errors, "tenure"));
}

static void remove_self(tn_thread *t, coroutine *me) {
    tn_fiber_remove(t, me->fiber);
}

static void remove_running(void) {
    resume(self, coroutine_new(self, remove_self, 0));
}

static void remove_twice(void) {
    tn_fiber *f = coroutine_new(self, remove_self, 0)->fiber;
    fault_hold(AT_MARK_START);
    tn_fiber_remove(self, f);
    tn_fiber_remove(self, f);
}

static void resume_finished(void) {
    coroutine *c = coroutine_new(self, run_scopes, 0);
    resume(self, c);
    resume(self, c);
}

static void give_wrong_stack(void) {
    static char elsewhere[64];
    coroutine *c = coroutine_new(self, trade_with_root, 0);
    c->fiber = tn_fiber_add(self, elsewhere, sizeof elsewhere);
    resume(self, c);
}

static void add_an_object(void) {
    tn_fiber_add(self, root(0), sizeof(node));
}

static void misuse_is_named(void) {
    assert_misuse(remove_running, "tn_fiber_remove", "is running");
    assert_misuse(remove_twice, "tn_fiber_remove", "has been removed");
    assert_misuse(resume_finished, "tn_fiber_switch", "has ended");
    assert_misuse(give_wrong_stack, "tn_new", "not on the stack of the fiber");
    assert_misuse(add_an_object, "tn_fiber_add", "not a stack outside the heap");
}

static node *volatile *answer; /* a local of the resumer's */

APART static void *write_answer(tn_thread *t, void *unused) {
    (void)unused;
    *answer = new_node(t, 42);
    return NULL;
}

static void answer_from_a_scope(tn_thread *t, coroutine *me) {
    tn_scoped(t, write_answer, NULL);
    suspend(t, me);
}

static void a_scope_on_a_fiber_sees_the_threads_own_stack(void) {
    open_heap("max_heap=16M");
    node *volatile local = NULL;
    answer = &local;
    resume(self, crew[0] = coroutine_new(self, answer_from_a_scope, 0));
    answer = NULL;
    long value = local->value;
    free_crew();
    assert_int_equal(value, 42);
}

RUN_TESTS(TEST(fibers_hold_their_objects_alive_and_in_place), TEST(parked_fibers_do_the_same),
          TEST(fibers_nest_and_return_to_stacks_that_still_hold),
          TEST(what_a_fiber_lets_go_dies_in_the_next_cycle), TEST(a_stack_is_read_only_if_it_has_run),
          TEST(fibers_without_memory_for_pins_are_read_again), TEST(removed_fibers_leave_no_memory_behind),
          TEST(fibers_move_between_threads_while_cycles_run), TEST_TWICE(fibers_are_a_way_out_of_a_scope),
          TEST(a_scope_on_a_fiber_can_end_clean), TEST(a_fork_takes_fibers_along),
          TEST(a_snapshot_blames_the_fibers), TEST(stale_words_on_other_stacks_bring_no_warning),
          TEST_TWICE(a_scope_on_a_fiber_sees_the_threads_own_stack), TEST(misuse_is_named))
