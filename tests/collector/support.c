#include "support.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { MAX_THREADS = 64, CLEARED_BYTES = 32 << 10, HANG_SECONDS = 120 };

tn_heap *heap;
tn_thread *self;
const tn_type *node_type, *refs_type, *bytes_type;
node_ref roots[ROOTS];
atomic_bool stopping;
bool threads_stay;

typedef struct spawned {
    pthread_t thread;
    void (*body)(tn_thread *, void *);
    void *arg;
    atomic_bool attached;
} spawned;

static spawned threads[MAX_THREADS];
static size_t thread_count;
static bool verifies = true;
static checkpoint held_at;
static atomic_bool cycle_finished;
static const char *_Atomic awaited;

void requirement_failed(const char *condition, const char *file, int line) {
    fprintf(stderr, "%s:%d: required %s\n", file, line, condition);
    _exit(1);
}

void assert_contains(const char *text, const char *part) {
    if (!strstr(text, part))
        fail_msg("\"%s\" is not in: %s", part, text);
}

static void report_hang(int signal) {
    (void)signal;
    const char *parts[] = {"the test hangs; it last awaited: ", awaited, "\n"};
    for (size_t i = 0; i < COUNT(parts); i++)
        if (write(STDERR_FILENO, parts[i], strlen(parts[i])) < 0)
            break;
    abort();
}

void begin_test(void **function) {
    unsetenv("TENURE_OPTIONS");
    awaited = "nothing";
    signal(SIGALRM, report_hang);
    alarm(HANG_SECONDS);
    fault_reset(1);
    clear_dead_stack(); /* the next heap may well have the last one's addresses */
    ((void (*)(void))(*function))();
}

void begin_inline_test(void **function) {
    verifies = false;
    begin_test(function);
}

int end_test(void **function) {
    (void)function;
    verifies = true;
    close_heap();
    return 0;
}

typedef struct padding {
    char bytes[CLEARED_BYTES];
} padding;

static void ignore(padding zeros) {
    (void)zeros;
}

/* An argument, unlike a local, has no red zones that the zeros would miss, and is never on a fake stack. */
APART void clear_dead_stack(void) {
    static const padding zeros;
    static void (*const volatile pass)(padding) = ignore;
    pass(zeros);
}

void nap(void) {
    nanosleep(&(struct timespec){.tv_nsec = 50000}, NULL);
}

void note_awaited(const char *condition) {
    awaited = condition;
}

void nap_awaiting(const char *condition) {
    note_awaited(condition);
    nap();
}

static const tn_type *define(const tn_layout *layout) {
    const tn_type *type = tn_type_define(heap, layout, NULL);
    require(type);
    return type;
}

void open_heap(const char *format, ...) {
    close_heap();
    char given[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(given, sizeof given, format, arguments);
    va_end(arguments);
    char options[600]; /* unless a test sizes the heap, its first few megabytes bring on no cycle */
    snprintf(options, sizeof options, "max_heap=64M,min_heap=%s,verify=%s,%s",
             strstr(given, "max_heap") ? "0" : "4M", verifies ? "on" : "off", given);

    tn_error error;
    heap = tn_heap_create(options, &error);
    if (!heap)
        fail_msg("%s: %s", options, error.message);
    node_type = define(TN_LAYOUT(node, next, other));
    refs_type = define(&(tn_layout){.name = "refs",
                                    .element_size = sizeof(node_ref),
                                    .element_refs = (size_t[]){0},
                                    .element_ref_count = 1});
    bytes_type = define(&(tn_layout){.name = "bytes", .element_size = 1});
    self = tn_attach(heap);
    require(self && tn_root_add(self, roots, ROOTS));
}

void close_heap(void) {
    if (!heap)
        return;
    fault_reset(1);
    join_threads();
    tn_heap_destroy(heap);
    heap = NULL;
    self = NULL;
}

size_t region_bytes(void) {
    size_t size = 32 * KB;
    while (size < 256 * KB && size * 2 <= stat_of("heap.max") / 512)
        size *= 2;
    return size;
}

uint64_t stat_of(const char *name) {
    uint64_t value = tn_stat(heap, name);
    require(value != UINT64_MAX);
    return value;
}

uint64_t cycles_run(void) {
    return stat_of("cycles.young") + stat_of("cycles.old") + stat_of("cycles.full");
}

uint64_t cohort(unsigned age) {
    uint64_t bytes[TN_AGES];
    tn_census(heap, bytes);
    return bytes[age];
}

void assert_heap_is_sound(void) {
    tn_error error;
    if (!tn_verify(self, &error))
        fail_msg("%s", error.message);
}

static void stay_until_stopping(tn_thread *t) {
    tn_blocking_begin(t);
    while (!stopping)
        nap();
    tn_blocking_end(t);
}

static void *run_attached(void *thread) {
    spawned *me = thread;
    clear_dead_stack(); /* glibc reuses stacks */
    tn_thread *t = tn_attach(heap);
    if (!t && fault_count(FAULT_METADATA))
        t = tn_attach(heap);
    require(t);
    me->attached = true;
    me->body(t, me->arg);
    if (threads_stay)
        stay_until_stopping(t);
    tn_detach(t);
    return NULL;
}

void spawn(void (*body)(tn_thread *, void *), void *arg) {
    require(thread_count < MAX_THREADS);
    spawned *next = &threads[thread_count++];
    *next = (spawned){.body = body, .arg = arg};
    require(pthread_create(&next->thread, NULL, run_attached, next) == 0);
    if (threads_stay)
        AWAIT(next->attached);
}

void join_threads(void) {
    if (!thread_count)
        return;
    stopping = true;
    tn_blocking_begin(self);
    while (thread_count)
        pthread_join(threads[--thread_count].thread, NULL);
    tn_blocking_end(self);
    stopping = false;
}

void run_unattached(void *(*body)(void *)) {
    pthread_t thread;
    require(pthread_create(&thread, NULL, body, NULL) == 0);
    tn_blocking_begin(self);
    pthread_join(thread, NULL);
    tn_blocking_end(self);
}

void churn(tn_thread *t, void *unused) {
    (void)unused;
    while (!stopping)
        make_garbage(t, 64 * KB);
}

void keep_collecting(tn_thread *t, void *kind) {
    while (!stopping)
        tn_collect(t, (tn_collection)(uintptr_t)kind);
}

const struct tn_thread_head_ *head_of(const tn_thread *t) {
    return (const struct tn_thread_head_ *)t;
}

void run_until_asked(const tn_thread *t) {
    while (!stopping && !__atomic_load_n(&head_of(t)->status, __ATOMIC_RELAXED))
        nap();
}

static void collect_once(tn_thread *t, void *kind) {
    tn_collect(t, (tn_collection)(uintptr_t)kind);
    cycle_finished = true;
}

void start_collection(tn_collection kind) {
    clear_dead_stack();
    spawn(collect_once, (void *)(uintptr_t)kind);
}

static void await_hold(checkpoint where) {
    held_at = where;
    AWAIT(fault_is_held(where) || cycle_finished);
    if (!fault_is_held(where))
        fail_msg("the cycle ended without reaching checkpoint %d", where);
}

void hold_cycle(tn_collection kind, checkpoint where) {
    cycle_finished = false;
    fault_hold(where);
    start_collection(kind);
    await_hold(where);
}

void advance_cycle(checkpoint where) {
    fault_hold(where);
    clear_dead_stack();
    fault_release(held_at);
    await_hold(where);
}

void finish_cycle(void) {
    clear_dead_stack();
    fault_release(held_at);
    AWAIT(cycle_finished);
    join_threads();
}

void hold_old_marking(void) {
    fault_hold(AT_OLD_MARK);
    fault_start_old_marking();
    collect(TN_YOUNG);
    AWAIT(fault_is_held(AT_OLD_MARK));
}

void finish_old_marking(void) {
    uint64_t before = stat_of("cycles.old");
    fault_release(AT_OLD_MARK);
    AWAIT(stat_of("cycles.old") > before);
}
