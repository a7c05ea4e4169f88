/* What `tenure report` finds in the logs of real heaps, healthy and with a planted fault. */
#include "tests/tools/run.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <tenure.h>
#include <unistd.h>

#define LEAK "The old generation keeps growing"
#define TOO_SMALL "The heap is too small"
#define LATE "A thread was late for a safepoint"

enum { MIB = 1 << 20, NODE_BYTES = 1024, MOST_KEPT = 32 * MIB / NODE_BYTES, STEPS = 200000 };

typedef struct node {
    char payload[NODE_BYTES - 8];
} node;

static TN_REF(node) kept[MOST_KEPT];

static tn_heap *create_heap(const char *options) {
    tn_error error;
    tn_heap *heap = tn_heap_create(options, &error);
    if (!heap)
        fail_msg("%s", error.message);
    return heap;
}

/* Keeps the latest `window` bytes of what it allocates, and for good a further `leaked` bytes, spread evenly
 * over the run. */
static void run_program(const char *options, size_t window, size_t leaked) {
    tn_heap *heap = create_heap(options);
    const tn_type *type = tn_type_define(heap, &(tn_layout){.name = "node", .size = sizeof(node)}, NULL);
    tn_thread *t = tn_attach(heap);
    assert_true(tn_root_add(t, kept, MOST_KEPT));
    size_t slots = window / NODE_BYTES, leaks = leaked / NODE_BYTES;
    for (size_t step = 0; step < STEPS; step++) {
        bool is_leaked = step * leaks / STEPS != (step + 1) * leaks / STEPS;
        node *made = tn_new(t, type);
        assert_non_null(made);
        tn_store(t, &kept[is_leaked ? slots + step * leaks / STEPS : step % slots], made);
    }
    tn_heap_destroy(heap);
}

/* The page, until the next call. */
static const char *report(void) {
    static char *page;
    free(page);
    tenure(0, "report gc.log -o page.html");
    return page = get_file("page.html");
}

static void a_steady_program_neither_leaks_nor_lacks_room(void **state) {
    (void)state;
    const char *heaps[] = {"log=gc.log", "log=gc.log,min_heap=36M,max_heap=36M"};
    for (size_t i = 0; i < COUNT_OF(heaps); i++) {
        run_program(heaps[i], 12 * MIB, 0);
        const char *page = report();
        assert_null(strstr(page, LEAK));
        assert_null(strstr(page, TOO_SMALL));
    }
}

static void a_leak_is_found(void **state) {
    (void)state;
    run_program("log=gc.log,max_heap=44M", MIB, 30 * MIB);
    assert_contains(report(), LEAK);
}

static void a_heap_that_is_too_small_is_found(void **state) {
    (void)state;
    run_program("log=gc.log,max_heap=30M", 24 * MIB, 0);
    const char *page = report();
    assert_contains(page, TOO_SMALL);
    assert_null(strstr(page, LEAK));
}

static atomic_bool is_attached;

static bool log_names_a_late_thread(void) {
    char *log = get_file("gc.log");
    bool found = strstr(log, "\"sleeper\"");
    free(log);
    return found;
}

/* It blocks without saying so, until the collector has given up waiting quietly. */
static void *sleep_unannounced(void *heap) {
    pthread_setname_np(pthread_self(), "sleeper");
    tn_thread *t = tn_attach(heap);
    is_attached = true;
    while (!log_names_a_late_thread())
        usleep(20000);
    tn_detach(t);
    return NULL;
}

static void a_late_thread_is_found(void **state) {
    (void)state;
    tn_heap *heap = create_heap("log=gc.log");
    pthread_t sleeper;
    assert_int_equal(pthread_create(&sleeper, NULL, sleep_unannounced, heap), 0);
    while (!is_attached)
        usleep(1000);
    tn_thread *t = tn_attach(heap);
    tn_collect(t, TN_YOUNG);
    tn_detach(t);
    pthread_join(sleeper, NULL);
    tn_heap_destroy(heap);
    const char *page = report();
    assert_contains(page, LATE);
    assert_contains(page, "Thread <code>sleeper</code>");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_steady_program_neither_leaks_nor_lacks_room),
        cmocka_unit_test(a_leak_is_found),
        cmocka_unit_test(a_heap_that_is_too_small_is_found),
        cmocka_unit_test(a_late_thread_is_found),
    };
    return cmocka_run_group_tests(tests, enter_scratch, leave_scratch);
}
