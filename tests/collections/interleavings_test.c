/* The map and the queue under a seeded scheduler of fibers, which reaches the interleavings that real threads
 * meet once in a long while. Their sources are compiled here, with nodes so small that they are always
 * changing, and a chance of a switch on each side of every access to a slot. */
#include "dice.h"
#include "tests/collector/support.h"
#include "tests/runtimes/coroutine.h"
#include "workloads.h"

#include <errno.h>

static coroutine *running;
static void (*caller_body)(tn_thread *, size_t);
static size_t steps_left;
static unsigned dice;

static void *maybe_switch(tn_thread *t, void *result) {
    if (running && steps_left-- == 0) {
        int own = errno;
        suspend(t, running);
        errno = own;
    }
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

/* A rebuilder's allocations fail by chance, or when a countdown ends. */
static size_t fails_one_in, fails_after;

static bool is_failing(void) {
    return (fails_one_in && roll(&dice, fails_one_in) == 0) || (fails_after && --fails_after == 0);
}

#define TINY_NODES
// NOLINTBEGIN(bugprone-suspicious-include)
#include "collections/map.c"
#include "collections/queue.c"
#undef tn_new_array
#define tn_new_array(t, type, length) (is_failing() ? NULL : (tn_new_array)(t, type, length))
#include "collections/map_rebuild.c"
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
    for (int round = 0; round < 960 / SHRINK; round++) {
        fails_one_in = round % 3 ? 0 : 12;
        check_shared_map(run_fibers, 8 << round % 4, 60 << round % 4, dice);
    }
    fails_one_in = 0;
}

enum { KEYS = 400 };

static void put_every_few(tn_thread *t, size_t caller) {
    for (size_t key = caller; key < KEYS; key += CALLERS)
        require(tn_map_put(t, (tn_map *)tn_load(t, &roots[0]), &key, sizeof key, (void *)1));
}

static segment *segment_for(tn_map *map, const void *key, size_t length) {
    table *in = tn_load(self, &map->table);
    return in ? find_segment(self, in, hash_of(in, key, length)) : NULL;
}

/* A segment that missed those removals would never shrink. */
static void a_segment_counts_the_removal_of_values_that_a_loser_took(void) {
    open_heap("verify=off");
    dice = test_seed();
    for (int round = 0; round < 48 / SHRINK; round++) {
        tn_map *map = tn_map_new(self);
        set_root(0, map);
        run_fibers(put_every_few);
        for (size_t key = 0; key < KEYS; key++)
            assert_non_null(tn_map_remove(self, map, &key, sizeof key));
        for (size_t key = 0; key < KEYS; key++) {
            segment *s = segment_for(map, &key, sizeof key);
            assert_true(!s || s->sampled_values == 0);
        }
    }
}

/* A move would keep the whole successor, so each failure would take what memory the program had freed. The
 * first keys fit in their cells until the shorter ones outnumber them, and the last never do. */
static void a_put_that_finds_no_memory_leaves_no_move(void) {
    open_heap("verify=off");
    for (int round = 0; round < 8; round++) {
        tn_map *map = tn_map_new(self);
        for (size_t key[10] = {0}; key[0] < KEYS; key[0]++) {
            size_t length = key[0] < KEYS / 8 ? 40 : key[0] < KEYS / 2 ? 8 : sizeof key;
            for (size_t nth = 1; fails_after = nth, !tn_map_put(self, map, key, length, (void *)1); nth++) {
                segment *s = segment_for(map, key, length);
                assert_true(!s || !tn_load(self, &s->moves));
            }
        }
        assert_int_equal(tn_map_count(self, map), KEYS);
    }
    fails_after = 0;
}

static void the_queue_is_linearizable(void) {
    open_heap("verify=off");
    dice = test_seed();
    for (int round = 0; round < 960 / SHRINK; round++)
        check_shared_queue(run_fibers, 200, dice);
}

RUN_TESTS(TEST(the_map_is_linearizable), TEST(a_segment_counts_the_removal_of_values_that_a_loser_took),
          TEST(a_put_that_finds_no_memory_leaves_no_move), TEST(the_queue_is_linearizable))
