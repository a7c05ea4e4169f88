/* One heap, one attached test thread, and ways to drive the collector a step at a time.
 *
 * Stacks are ambiguous, so a test that asserts that an object died or moved must never hold its address. It
 * reaches objects through `roots` and functions marked APART, whose frames are cleared before each cycle. */
#pragma once

#include "base/fault.h"
#include "tests/await.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>
#include <tenure.h>

#include <cmocka.h>

#if defined(__SANITIZE_THREAD__) || TN_HAS_FEATURE_(thread_sanitizer)
enum { UNDER_TSAN = 1, SANITIZED = 1, SHRINK = 16 };
#elif defined(__SANITIZE_ADDRESS__) || TN_HAS_FEATURE_(address_sanitizer)
enum { UNDER_TSAN = 0, SANITIZED = 1, SHRINK = 8 };
#else
enum { UNDER_TSAN = 0, SANITIZED = 0, SHRINK = 1 }; /* large tests divide their sizes by SHRINK */
#endif

#define APART __attribute__((noinline))
/* A function that is neither inlined, nor merged with one that looks the same. */
#if __has_attribute(noipa)
#define DISTINCT __attribute__((noipa))
#else
#define DISTINCT APART
#endif
#define NO_TAIL_CALL() __asm__ volatile("")
#define COUNT(array) (sizeof(array) / sizeof *(array))
#define KB ((size_t)1 << 10)
#define MB ((size_t)1 << 20)

/* Running tests. A program's one optional argument is a pattern that picks tests by name. */
#define TEST(function) \
    { #function, begin_test, NULL, end_test, (void *)(function) }
/* With verify=on the inline paths defer to the slow ones, so tests of the barriers run both ways. */
#define TEST_TWICE(function)                                                       \
    TEST(function), {                                                              \
#function "_inline", begin_inline_test, NULL, end_test, (void *)(function) \
    }
#define RUN_TESTS(...)                                    \
    int main(int argc, char **argv) {                     \
        const struct CMUnitTest tests[] = {__VA_ARGS__};  \
        if (argc > 1)                                     \
            cmocka_set_test_filter(argv[1]);              \
        return cmocka_run_group_tests(tests, NULL, NULL); \
    }
void begin_test(void **function);
void begin_inline_test(void **function);
int end_test(void **function);

/* cmocka's assertions serve the test thread only. Other threads and child processes use this. */
#define require(condition) ((condition) ? (void)0 : requirement_failed(#condition, __FILE__, __LINE__))
_Noreturn void requirement_failed(const char *condition, const char *file, int line);
void assert_contains(const char *text, const char *part);

/* The heap under test. */
typedef struct node node;
typedef TN_REF(node) node_ref;
struct node {
    node_ref next, other;
    long value;
};

enum { HEADER = 8, NODE_BYTES = HEADER + sizeof(node), ROOTS = 16 };

extern tn_heap *heap;
extern tn_thread *self;
extern const tn_type *node_type, *refs_type, *bytes_type; /* the last two are arrays of node_ref and char */
extern node_ref roots[ROOTS];

/* Closes the heap before, if any. Unless `format` says otherwise it has 64 MB and verifies. */
__attribute__((format(printf, 1, 2))) void open_heap(const char *format, ...);
void close_heap(void);
size_t region_bytes(void);
uint64_t stat_of(const char *name);
uint64_t cycles_run(void);
uint64_t cohort(unsigned age);
void assert_heap_is_sound(void);

/* Objects. A list holds the values length - 1 down to 0; `spacing` dead nodes follow each of its nodes. */
enum { DENSE = 0, SPARSE = 7 };
node *new_node(tn_thread *t, long value);
node_ref *new_refs(size_t length);
node *root(size_t index);
void set_root(size_t index, const void *object);
void make_node(size_t index, long value);
void make_list(size_t index, size_t length, size_t spacing);
void make_garbage(tn_thread *t, size_t bytes);
void push_node(size_t index, node *fresh);
size_t fill_heap(size_t index); /* lengthens a list until allocation fails; returns the nodes added */
bool is_list(tn_thread *t, const node *head, size_t length);
void assert_list(size_t index, size_t length);
long value_of(size_t index);
uintptr_t place_of(size_t index); /* identifies the object's address without pointing at it */
void make_weak(size_t index, size_t target_index);
bool is_cleared(size_t weak_index);
bool weak_leads_to(size_t weak_index, size_t target_index);
void link_roots(size_t holder_index, size_t target_index); /* holder->other = target */
void follow_link(size_t index, size_t holder_index);       /* roots[index] = holder->other */
void pin_root(size_t index);
void unpin_root(size_t index);
void make_bytes(size_t index, size_t length);
void count_call(void *atomic_counter);

/* The three calls that write a slot, each with barriers of its own. */
typedef enum slot_write { BY_STORE, BY_CAS, BY_COPY, SLOT_WRITES } slot_write;
void write_slot(tn_thread *t, slot_write how, node_ref *slot, node *value);

/* Threads. Each runs attached; those that loop do so until `stopping`. */
extern atomic_bool stopping;
extern bool threads_stay; /* then each is attached from the return of `spawn` until `stopping` */
void spawn(void (*body)(tn_thread *, void *), void *arg);
void join_threads(void);
void run_unattached(void *(*body)(void *));     /* in a new thread, to its end */
void churn(tn_thread *t, void *unused);         /* makes garbage until `stopping` */
void keep_collecting(tn_thread *t, void *kind); /* `kind` is a tn_collection, cast */
const struct tn_thread_head_ *head_of(const tn_thread *t);
void run_until_asked(
    const tn_thread *t); /* reaches no safepoint; returns once one is wanted, or `stopping` */

/* A loop that names its condition if the test hangs. */
#define UNTIL(condition) while (note_awaited(#condition), !(condition))
void note_awaited(const char *condition);

/* Waits, as a blocked thread, for a condition that does not use `self`. */
#define AWAIT(condition)              \
    do {                              \
        clear_dead_stack();           \
        tn_blocking_begin(self);      \
        while (!(condition))          \
            nap_awaiting(#condition); \
        tn_blocking_end(self);        \
    } while (0)
void nap_awaiting(const char *condition);
void nap(void);
void clear_dead_stack(void);

/* Cycles. */
#define collect(kind) (clear_dead_stack(), tn_collect(self, (kind)))
void start_collection(tn_collection kind); /* another thread asks for it */
void hold_cycle(tn_collection kind, checkpoint where);
void advance_cycle(checkpoint where);
void finish_cycle(void);
void hold_old_marking(void); /* returns once old marking has its snapshot, and has traced nothing */
void finish_old_marking(void);
