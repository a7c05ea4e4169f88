/* A program's own bugs: each aborts with one line that names the call and the cause. */
#include "process.h"
#include "support.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <ucontext.h>

static void (*mistake)(void);

static void make_mistake_in_a_new_heap(void) {
    open_heap("max_heap=16M,policy=fixed,tenuring_age=0");
    make_node(0, 0);
    mistake();
}

static void assert_aborts(void (*body)(void), const char *call, const char *cause) {
    mistake = body;
    outcome child = run_in_child(make_mistake_in_a_new_heap);
    if (!WIFSIGNALED(child.status) || WTERMSIG(child.status) != SIGABRT)
        fail_msg("%s (%s): no abort, but status %#x: %s", call, cause, child.status, child.errors);
    const char *line = strstr(child.errors, "tenure: ");
    assert_contains(child.errors, "tenure: ");
    assert_contains(line, call);
    assert_contains(line, cause);
    assert_string_equal(strchr(line, '\n'), "\n");
}

static void *do_nothing(tn_thread *t, void *arg) {
    (void)t;
    return arg;
}

static const char *const calls[] = {
    "tn_new",       "tn_poll",           "tn_collect",  "tn_verify",      "tn_histogram",
    "tn_pin",       "tn_unpin",          "tn_root_add", "tn_root_remove", "tn_weak_new",
    "tn_weak_get",  "tn_on_reclaim",     "tn_scoped",   "tn_fork",        "tn_cas",
    "tn_copy_refs", "tn_blocking_begin", "tn_detach",   "tn_snapshot"};
static const char *chosen_call;
static void *_Atomic pinned_weak;

#define IF_CHOSEN(call, ...)             \
    if (strcmp(chosen_call, #call) == 0) \
    (void)(call)(__VA_ARGS__)

static void *make_chosen_call(void *t) {
    static node_ref slot;
    IF_CHOSEN(tn_new, t, node_type);
    IF_CHOSEN(tn_poll, t);
    IF_CHOSEN(tn_collect, t, TN_YOUNG);
    IF_CHOSEN(tn_verify, t, NULL);
    IF_CHOSEN(tn_histogram, t, NULL, 0);
    IF_CHOSEN(tn_pin, t, pinned_weak);
    IF_CHOSEN(tn_unpin, t, pinned_weak);
    IF_CHOSEN(tn_root_add, t, &slot, 1);
    IF_CHOSEN(tn_root_remove, t, roots);
    IF_CHOSEN(tn_weak_new, t, pinned_weak);
    IF_CHOSEN(tn_weak_get, t, pinned_weak);
    IF_CHOSEN(tn_on_reclaim, t, pinned_weak, free, NULL);
    IF_CHOSEN(tn_scoped, t, do_nothing, NULL);
    IF_CHOSEN(tn_fork, t);
    IF_CHOSEN(tn_cas, t, roots, NULL, NULL);
    IF_CHOSEN(tn_copy_refs, t, roots, roots + 1, 1);
    IF_CHOSEN(tn_blocking_begin, t);
    IF_CHOSEN(tn_detach, t);
    IF_CHOSEN(tn_snapshot, t, "", NULL);
    return NULL;
}

static void prepare_arguments(void) {
    make_weak(1, 0);
    pin_root(1);
    pinned_weak = root(1);
}

static void call_while_blocking(void) {
    prepare_arguments();
    tn_blocking_begin(self);
    make_chosen_call(self);
}

static void call_from_another_thread(void) {
    prepare_arguments();
    pthread_t other;
    require(pthread_create(&other, NULL, make_chosen_call, self) == 0);
    pthread_join(other, NULL);
}

static void load_while_blocking(void) {
    open_heap("verify=off");
    tn_blocking_begin(self);
    (void)tn_load(self, &roots[0]);
}

static void store_while_blocking(void) {
    open_heap("verify=off");
    node *held = new_node(self, 0);
    tn_blocking_begin(self);
    tn_store(self, &held->next, held);
}

static void cas_while_blocking(void) {
    open_heap("verify=off");
    tn_blocking_begin(self);
    tn_cas(self, &roots[0], NULL, NULL);
}

static void a_call_while_blocking(void) {
    assert_aborts(load_while_blocking, "tn_load", "blocking");
    assert_aborts(store_while_blocking, "tn_store", "blocking");
    assert_aborts(cas_while_blocking, "tn_cas", "blocking");
    for (size_t i = 0; i < COUNT(calls); i++)
        assert_aborts(call_while_blocking, chosen_call = calls[i], "blocking");
}

static void another_threads_handle(void) {
    for (size_t i = 0; i < COUNT(calls); i++)
        if (strcmp(calls[i], "tn_poll") != 0) /* with nothing asked, it only reads one word */
            assert_aborts(call_from_another_thread, chosen_call = calls[i], "thread");
}

static void end_blocking_twice(void) {
    tn_blocking_begin(self);
    tn_blocking_end(self);
    tn_blocking_end(self);
}

static void unpin_twice(void) {
    pin_root(0);
    unpin_root(0);
    unpin_root(0);
}

static void remove_roots_twice(void) {
    tn_root_remove(self, roots);
    tn_root_remove(self, roots);
}

static void attach_twice(void) {
    tn_attach(heap);
}

static void unmatched_calls(void) {
    assert_aborts(end_blocking_twice, "tn_blocking_end", "block");
    assert_aborts(unpin_twice, "tn_unpin", "pinned");
    assert_aborts(remove_roots_twice, "tn_root_remove", "root");
    assert_aborts(attach_twice, "tn_attach", "attached");
}

static node outsider;

static void store_foreign_pointer(void) {
    tn_store(self, &root(0)->next, &outsider);
    collect(TN_YOUNG);
}

static void pin_foreign_pointer(void) {
    tn_pin(self, &outsider);
}

static void weak_to_a_foreign_pointer(void) {
    tn_weak_new(self, &outsider);
}

static void read_node_as_weak_reference(void) {
    tn_weak_get(self, (tn_weak *)root(0));
}

static void pointers_to_the_wrong_thing(void) {
    assert_aborts(store_foreign_pointer, "tn_store", "heap");
    assert_aborts(pin_foreign_pointer, "tn_pin", "heap");
    assert_aborts(weak_to_a_foreign_pointer, "tn_weak_new", "heap");
    assert_aborts(read_node_as_weak_reference, "tn_weak_get", "not a tn_weak");
}

static void use_another_heaps_type(void) {
    tn_new(self, tn_type_define(tn_heap_create("max_heap=8M,verify=on", NULL), TN_LAYOUT(node, next), NULL));
}

static void add_roots_twice(void) {
    tn_root_add(self, roots, 1);
}

static void add_field_as_root(void) {
    tn_root_add(self, &root(0)->next, 1);
}

static void register_without_a_function(void) {
    tn_on_reclaim(self, root(0), NULL, NULL);
}

static void collect_an_unknown_kind(void) {
    tn_collect(self, (tn_collection)3);
}

static void bad_arguments(void) {
    assert_aborts(use_another_heaps_type, "tn_new", "another heap");
    assert_aborts(add_roots_twice, "tn_root_add", "already");
    assert_aborts(add_field_as_root, "tn_root_add", "outside the heap");
    assert_aborts(register_without_a_function, "tn_on_reclaim", "function");
    assert_aborts(collect_an_unknown_kind, "tn_collect", "TN_YOUNG");
}

static void stay_attached(tn_thread *t, void *attached) {
    tn_blocking_begin(t);
    count_call(attached);
    for (;;)
        nap();
}

static void destroy_under_another_thread(void) {
    static atomic_int attached;
    spawn(stay_attached, &attached);
    AWAIT(attached);
    tn_heap_destroy(heap);
}

static void destruction_while_another_thread_is_attached(void) {
    assert_aborts(destroy_under_another_thread, "tn_heap_destroy", "attached");
}

static void collect_young(void) {
    tn_collect(self, TN_YOUNG);
}

static void allocate_one(void) {
    make_node(0, 0);
}

static void run_on_a_fiber(void (*body)(void)) {
    static char stack[256 * KB];
    static ucontext_t fiber, origin;
    require(getcontext(&fiber) == 0);
    fiber.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
    fiber.uc_link = &origin;
    makecontext(&fiber, body, 0);
    swapcontext(&origin, &fiber);
}

static void collect_on_a_fiber(void) {
    run_on_a_fiber(collect_young);
}

static void allocate_on_a_fiber(void) {
    run_on_a_fiber(allocate_one);
}

static void a_fibers_stack(void) {
    assert_aborts(collect_on_a_fiber, "tenure: ", "fiber");
    assert_aborts(allocate_on_a_fiber, "tn_new", "fiber");
}

static APART void copy_around_the_barriers(void) {
    memcpy(&root(0)->other, &roots[1], sizeof(node_ref));
}

static void copy_young_reference_into_old_object(void) {
    collect(TN_FULL);
    collect(TN_YOUNG);
    make_node(1, 0);
    copy_around_the_barriers();
    set_root(1, NULL);
    collect(TN_YOUNG);
}

static void copy_reference_during_evacuation(void) {
    make_list(1, 3000, SPARSE);
    hold_cycle(TN_YOUNG, AT_EVACUATE);
    make_node(0, 0);
    copy_around_the_barriers();
    finish_cycle();
    collect(TN_YOUNG);
}

static void verify_names_a_reference_copied_around_the_barriers(void) {
    assert_aborts(copy_young_reference_into_old_object, "node", "offset 8");
    assert_aborts(copy_reference_during_evacuation, "node", "offset 8");
}

static void assert_verify_reports(void *slot, const void *bad_value, const char *where) {
    void *good_value = NULL;
    memcpy(&good_value, slot, sizeof good_value);
    memcpy(slot, &bad_value, sizeof bad_value);
    tn_error error = {0};
    assert_false(tn_verify(self, &error));
    assert_false(tn_verify(self, NULL));
    memcpy(slot, &good_value, sizeof good_value);
    assert_int_equal(error.code, TN_ERROR_CORRUPT);
    assert_contains(error.message, where);
    assert_heap_is_sound();
}

static void tn_verify_names_the_first_bad_slot(void) {
    open_heap("verify=off");
    make_node(0, 0);
    make_node(1, 0);
    set_root(2, new_refs(10));
    node *holder = root(0);
    assert_verify_reports(&holder->other, &outsider, "offset 8");
    assert_verify_reports(&holder->other, &root(1)->value, "node");
    assert_verify_reports(&holder->next, (char *)holder + 32 * MB, "offset 0");
    assert_verify_reports((node_ref *)root(2) + 5, &outsider, "refs");
    assert_verify_reports(&roots[3], &outsider, "root");
    assert_verify_reports(holder + 1, (void *)UINTPTR_MAX, "header"); /* an overrun */
}

/* Those that fork come first, while the process has one thread. */
RUN_TESTS(TEST(a_call_while_blocking), TEST(another_threads_handle), TEST(unmatched_calls),
          TEST(pointers_to_the_wrong_thing), TEST(bad_arguments),
          TEST(destruction_while_another_thread_is_attached), TEST(a_fibers_stack),
          TEST(verify_names_a_reference_copied_around_the_barriers), TEST(tn_verify_names_the_first_bad_slot))
