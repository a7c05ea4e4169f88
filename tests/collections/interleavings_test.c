/* The map and the queue under a seeded scheduler of fibers, which reaches the interleavings that real threads
 * meet once in a long while. Their sources are compiled here, with nodes so small that they are always
 * changing, and a chance of a switch on each side of every access to a slot. */
#include "dice.h"
#include "tests/collector/support.h"
#include "tests/runtimes/coroutine.h"
#include "workloads.h"

static coroutine *running;
static void (*caller_body)(tn_thread *, size_t);
static size_t steps_left;
static unsigned dice;

static void *maybe_switch(tn_thread *t, void *result) {
    if (running && steps_left-- == 0)
        suspend(t, running);
    return result;
}

static tn_thread *after_step(tn_thread *t) {
    maybe_switch(t, NULL);
    return t;
}

#undef tn_load
#undef tn_cas
#undef tn_store
#define tn_load(t, slot) ((__typeof__((slot)->tn_pointer_))maybe_switch(t, (tn_load)(after_step(t), slot)))
#define tn_store(t, slot, value) (tn_store)(after_step(t), slot, value)
#define tn_cas(t, slot, expected, desired) \
    maybe_switch(t, (tn_cas)(after_step(t), slot, expected, desired) ? (t) : NULL)

/* The hash's key is seeded too, so that a failure repeats. */
#include <sys/random.h>
static int seeded_entropy(unsigned char *bytes, size_t count) {
    for (unsigned state = test_seed(); count--;)
        bytes[count] = (unsigned char)roll(&state, 256);
    return 0;
}
#define getentropy seeded_entropy

#define TINY_NODES
// NOLINTBEGIN(bugprone-suspicious-include)
#include "collections/map.c"
#include "collections/map_rebuild.c"
#include "collections/queue.c"
// NOLINTEND(bugprone-suspicious-include)

static void run_caller(tn_thread *t, coroutine *me) {
    caller_body(t, (size_t)me->number);
}

/* Most turns are short. One in a while is long enough for whole nodes to be replaced behind the others'
 * backs. */
static void run_fibers(void (*body)(tn_thread *, size_t)) {
    coroutine *callers[CALLERS];
    caller_body = body;
    for (long i = 0; i < CALLERS; i++)
        callers[i] = coroutine_new(self, run_caller, i);
    for (size_t left = CALLERS; left;) {
        size_t chosen = roll(&dice, left);
        steps_left = roll(&dice, roll(&dice, 8) ? 12 : 600);
        resume(self, running = callers[chosen]);
        running = NULL;
        if (callers[chosen]->finished) {
            coroutine_free(self, callers[chosen]);
            callers[chosen] = callers[--left];
        }
    }
}

static void the_map_is_linearizable(void) {
    open_heap("verify=off");
    dice = test_seed();
    for (int round = 0; round < 960 / SHRINK; round++)
        check_shared_map(run_fibers, 8 << round % 4, 60 << round % 4, dice);
}

static void the_queue_is_linearizable(void) {
    open_heap("verify=off");
    dice = test_seed();
    for (int round = 0; round < 960 / SHRINK; round++)
        check_shared_queue(run_fibers, 200, dice);
}

RUN_TESTS(TEST(the_map_is_linearizable), TEST(the_queue_is_linearizable))
