/* What else may happen in the process while the heap is busy: another heap comes and goes, and it forks. */
#include "stress/crew.h"
#include "stress/graph.h"
#include "stress/parcel.h"
#include "stress/service.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <tenure.h>
#include <unistd.h>

enum { SIDE_LINKS = 2000, CHILD_ROAMS = 200, CHILD_CHAIN_BYTES = 4096 };

/* ThreadSanitizer and qemu-user cannot start threads in the child of a process that has several.
 * AddressSanitizer does not lock its allocator around a fork, so a child would hang on whatever a starting or
 * exiting thread held: it forks only once the crew has gone. */
#if defined(__SANITIZE_THREAD__) || TN_HAS_FEATURE_(thread_sanitizer) || defined(TENURE_EMULATED)
#define FORKS_AT_CLOSE false
#define FORKS_WHILE_BUSY false
#elif defined(__SANITIZE_ADDRESS__) || TN_HAS_FEATURE_(address_sanitizer)
#define FORKS_AT_CLOSE true
#define FORKS_WHILE_BUSY false
#else
#define FORKS_AT_CLOSE true
#define FORKS_WHILE_BUSY true
#endif

typedef struct link {
    TN_REF(struct link) next;
    size_t position;
} side_link;

static void use_side_heap(tn_heap *heap) {
    const tn_type *type = tn_type_define(heap, TN_LAYOUT(side_link, next), NULL);
    tn_thread *t = granted(type, "tn_type_define") ? tn_attach(heap) : NULL;
    if (!granted(t, "tn_attach"))
        return;
    side_link *head = NULL;
    size_t count = 0;
    for (; count < SIDE_LINKS; count++) {
        side_link *fresh = tn_new(t, type);
        if (!granted(fresh, "tn_new"))
            break;
        fresh->position = count;
        tn_store(t, &fresh->next, head);
        head = fresh;
    }
    tn_collect(t, TN_YOUNG);
    for (; count > 0; head = tn_load(t, &head->next))
        CHECK(head && head->position == --count, "a list in a second heap broke at link %zu", count);
}

/* Mappings and threads are made when a heap is, so this is where those faults strike. */
static void visit_side_heap(worker *w) {
    if (w->fiber) /* whose stack that heap would not know */
        return;
    tn_blocking_begin(w->t);
    tn_error error;
    tn_heap *heap = tn_heap_create("max_heap=8M,gc_threads=1", &error);
    if (heap) {
        use_side_heap(heap);
        tn_heap_destroy(heap);
    } else {
        CHECK(error.code == TN_ERROR_RESOURCE, "tn_heap_create: %s", error.message);
        granted(/*succeeded=*/false, "tn_heap_create");
    }
    tn_blocking_end(w->t);
}

/* Runs before tn_fork starts the child's collector, which could otherwise stop the world and then reach a
 * hold that nobody is left to release. */
static void prepare_child(void) {
    for (checkpoint where = 0; where < CHECKPOINT_COUNT; where++)
        fault_release(where);
    alarm((unsigned)settings.patience + 1);
}

static void declare(void) {
    CHECK(pthread_atfork(NULL, NULL, prepare_child) == 0, "cannot register a fork handler");
}

/* Keeps clear of the model, whose locks and counts may belong to threads that the child does not have. */
static _Noreturn void live_as_child(worker *w, parcel *held, uint64_t label) {
    fault_set_rate(FAULT_THREAD, 0); /* if tn_fork could not start the collector, the next try must */
    for (tn_collection kind = TN_YOUNG; kind <= TN_FULL; kind++) {
        for (unsigned i = 0; i < CHILD_ROAMS; i++) {
            graph_roam(w, NULL);
            litter(w);
        }
        if (one_in(&w->dice, 2))
            tn_collect(w->t, kind);
        crew_check_in_child(w);
    }
    must_verify(w->t);
    if (held)
        chain_check(w, held, label);
    _exit(EXIT_SUCCESS);
}

static void fork_child(worker *w) {
    uint64_t label = roll(&w->dice);
    parcel *held = chain_new(w, SITE_USUAL, label, CHILD_CHAIN_BYTES);
    pid_t child = tn_fork(w->t);
    CHECK(child >= 0, "tn_fork failed with errno %d", errno);
    if (child == 0)
        live_as_child(w, held, label);
    int status = 0;
    watchdog_report(NULL); /* the child has an alarm of its own, and must not be orphaned */
    tn_blocking_begin(w->t);
    CHECK(waitpid(child, &status, 0) == child, "waitpid failed with errno %d", errno);
    watchdog_report("fork");
    tn_blocking_end(w->t);
    CHECK(!WIFSIGNALED(status), "a forked child %s (signal %d)",
          WTERMSIG(status) == SIGALRM ? "hung" : "crashed", WTERMSIG(status));
    CHECK(WEXITSTATUS(status) == 0, "a forked child failed");
    if (held)
        chain_check(w, held, label);
}

static const action actions[] = {
    {"side_heap", visit_side_heap, .period_ms = 150},
#if FORKS_WHILE_BUSY
    {"fork", fork_child, .period_ms = 1000},
#endif
};

const workload process_workload = {.declare = declare,
                                   .close = FORKS_AT_CLOSE ? fork_child : NULL,
                                   .actions = actions,
                                   .action_count = COUNT_OF(actions)};
