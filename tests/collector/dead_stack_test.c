/* The library's own frames and registers keep no garbage alive, during a call or after it. */
#include "inspection.h"
#include "support.h"

static APART uintptr_t top_of_dead_stack(void) {
    return (uintptr_t)__builtin_dwarf_cfa();
}

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;

static void keep_signalling(tn_thread *t, void *unused) {
    for ((void)unused; !stopping; tn_poll(t), nap())
        pthread_cond_signal(&changed);
}

typedef enum call { BLOCKING, WAITING, PAUSING, ALLOCATING, COLLECTING, LOCKING } call;

/* The pointer is in a callee-saved register throughout, from where the call's frames take it. */
static APART size_t copies_left_by(call which) {
    node *held = root(0);
    clear_dead_stack();
    const volatile uintptr_t *top = (const uintptr_t *)top_of_dead_stack();
    if (which == BLOCKING) {
        tn_blocking_begin(self);
        tn_blocking_end(self);
    } else if (which == WAITING) {
        tn_cond_wait(self, &changed, &mutex);
    } else {
        while (!__atomic_load_n(&((const struct tn_thread_head_ *)self)->status, __ATOMIC_RELAXED))
            continue;
        tn_poll(self);
    }
    size_t copies = 0;
    for (const volatile uintptr_t *word = top - 2 * KB; word < top; word++)
        copies += *word == (uintptr_t)held;
    return copies;
}

static void safepoints_and_waits_leave_no_pointer_in_the_dead_stack(void) {
    if (SANITIZED)
        skip(); /* they forbid reading it */
    open_heap("verify=off");
    make_node(0, 0);
    assert_int_equal(copies_left_by(BLOCKING), 0);
    spawn(keep_signalling, NULL);
    pthread_mutex_lock(&mutex);
    assert_int_equal(copies_left_by(WAITING), 0);
    pthread_mutex_unlock(&mutex);
    spawn(keep_collecting, (void *)TN_YOUNG);
    for (int i = 0; i < 5; i++)
        assert_int_equal(copies_left_by(PAUSING), 0);
}

static APART void litter_dead_stack(uintptr_t disguised) {
    volatile uintptr_t words[KB];
    for (size_t i = 0; i < COUNT(words); i++)
        words[i] = ~disguised;
}

/* Root 1 is a weak reference to it. Returns its address, disguised. */
static APART uintptr_t open_heap_with_a_dead_node(void) {
    open_heap("verify=off");
    make_node(0, 0);
    make_weak(1, 0);
    volatile uintptr_t disguised = ~(uintptr_t)root(0);
    set_root(0, NULL);
    return disguised;
}

/* Every safepoint of two whole cycles is in that call, over a dead stack that is full of pointers. */
static APART void pass_cycles_over_litter(call which, uintptr_t disguised) {
    for (uint64_t until = cycles_run() + 2; cycles_run() < until;) {
        if (which != BLOCKING)
            run_until_asked(self);
        litter_dead_stack(disguised);
        if (which == BLOCKING) {
            tn_blocking_begin(self);
            tn_blocking_end(self);
        } else if (which == PAUSING) {
            tn_poll(self);
        } else {
            tn_new(self, node_type);
        }
    }
}

/* Or a dead node that the program's last call left there could hold a linked queue for ever. */
static void the_dead_stack_does_not_show_through_a_safepoints_frames(void) {
    if (SANITIZED)
        skip(); /* their frames are larger, and make no tail calls */
    const call calls[] = {BLOCKING, PAUSING, ALLOCATING};
    for (size_t i = 0; i < COUNT(calls); i++) {
        uintptr_t disguised = open_heap_with_a_dead_node();
        clear_dead_stack();
        spawn(keep_collecting, (void *)TN_OLD);
        pass_cycles_over_litter(calls[i], disguised);
        assert_true(is_cleared(1));
        join_threads();
    }
}

static atomic_bool is_locked;

static void collect_with_the_lock(tn_thread *t, void *waiter) {
    tn_mutex_lock(t, &mutex);
    is_locked = true;
    await_true(__atomic_load_n(&((const struct tn_thread_head_ *)waiter)->status, __ATOMIC_RELAXED));
    tn_collect(t, TN_OLD);
    pthread_cond_signal(&changed);
    pthread_mutex_unlock(&mutex);
}

static APART void wait_over_litter(call which, uintptr_t disguised) {
    litter_dead_stack(disguised);
    if (which == COLLECTING)
        tn_collect(self, TN_OLD);
    else if (which == LOCKING)
        tn_mutex_lock(self, &mutex);
    else
        tn_cond_wait(self, &changed, &mutex);
    NO_TAIL_CALL();
}

/* A wait may last for any number of cycles, and a program that asks for one expects it to be thorough. */
static void nor_through_the_frames_of_a_wait(void) {
    if (SANITIZED)
        skip();
    const call calls[] = {COLLECTING, LOCKING, WAITING};
    for (size_t i = 0; i < COUNT(calls); i++) {
        uintptr_t disguised = open_heap_with_a_dead_node();
        is_locked = false;
        if (calls[i] != LOCKING)
            pthread_mutex_lock(&mutex);
        if (calls[i] != COLLECTING)
            spawn(collect_with_the_lock, self);
        AWAIT(calls[i] != LOCKING || is_locked);
        clear_dead_stack();
        wait_over_litter(calls[i], disguised);
        pthread_mutex_unlock(&mutex);
        assert_true(is_cleared(1));
        join_threads();
    }
}

enum { NEIGHBOUR_BYTES = 4 * KB };

static void make_neighbour(tn_thread *t, void *unused) {
    (void)unused;
    void *neighbour = tn_new_array(t, bytes_type, NEIGHBOUR_BYTES);
    require(neighbour);
    tn_store(t, &roots[2], neighbour);
}

static APART void allocate_when_asked(size_t length) {
    run_until_asked(self);
    require(tn_new_array(self, bytes_type, length));
}

/* Where it would have ended lies in another's object. In a full heap, that may be all there is to free. */
static void an_object_that_does_not_fit_holds_nothing_beyond_the_buffer(void) {
    open_heap("verify=off");
    make_bytes(0, 8);
    spawn(make_neighbour, NULL);
    join_threads();
    size_t distance = place_of(0) - place_of(2);
    assert_in_range(distance, 1, NEIGHBOUR_BYTES); /* its buffer follows ours */
    hold_cycle(TN_OLD, AT_MARK_START);
    make_weak(1, 2);
    set_root(2, NULL);
    clear_dead_stack();
    fault_release(AT_MARK_START);
    allocate_when_asked(distance + NEIGHBOUR_BYTES / 2);
    finish_cycle();
    assert_true(is_cleared(1));
}

static APART bool allocate_most_of_the_heap(void) {
    return tn_new_array(self, bytes_type, stat_of("heap.max") / 10 * 6);
}

static void the_slow_path_leaves_no_pointer_behind(void) {
    if (SANITIZED)
        skip(); /* their calls as a function returns save its result in frames that it cannot wipe */
    open_heap("max_heap=16M,verify=off");
    for (int i = 0; i < 8; i++)
        assert_true(allocate_most_of_the_heap());
}

/* The first pointer is in a callee-saved register throughout. The new object's header counts, since a scan
 * takes it for the end of the object before. */
static APART size_t pointers_left_by_a_sample(void) {
    node *held = root(0);
    clear_dead_stack();
    const volatile uintptr_t *top = (const uintptr_t *)top_of_dead_stack();
    uintptr_t fresh = (uintptr_t)tn_new_array(self, bytes_type, 8 * KB);
    size_t copies = 0;
    for (const volatile uintptr_t *word = top - 2 * KB; word < top - 8; word++)
        copies += *word == (uintptr_t)held || *word == fresh || *word == fresh - HEADER;
    return copies;
}

static void a_sample_leaves_no_pointer_in_the_dead_stack(void) {
    if (SANITIZED)
        skip(); /* they forbid reading it */
    open_heap("verify=off,policy=fixed,sample_interval=1K");
    make_node(0, 0);
    for (int i = 0; i < 4; i++) /* a new stack, and then a known one */
        assert_int_equal(pointers_left_by_a_sample(), 0);
    assert_true(sampled_in(heap, "pointers_left_by_a_sample").stacks > 0);
}

RUN_TESTS(TEST(safepoints_and_waits_leave_no_pointer_in_the_dead_stack),
          TEST(the_dead_stack_does_not_show_through_a_safepoints_frames),
          TEST(nor_through_the_frames_of_a_wait),
          TEST(an_object_that_does_not_fit_holds_nothing_beyond_the_buffer),
          TEST(the_slow_path_leaves_no_pointer_behind), TEST(a_sample_leaves_no_pointer_in_the_dead_stack))
