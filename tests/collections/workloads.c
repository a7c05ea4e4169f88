#include "workloads.h"

#include "dice.h"
#include "tests/collector/support.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum { PHASES = 6 };

static history recorded;
static _Atomic size_t now;
static int key_count;
static size_t call_count;
static unsigned run_seed;

/* ThreadSanitizer would take a stronger clock for the ordering that it is there to check. */
static size_t tick(void) {
    return atomic_fetch_add_explicit(&now, 1, UNDER_TSAN ? memory_order_relaxed : memory_order_seq_cst);
}

static long number_of(const node *value) {
    return value ? value->value : 0;
}

static node *fresh_value(tn_thread *t, size_t caller) {
    return new_node(t, (long)(recorded.counts[caller] * CALLERS + caller + 1));
}

static void record(size_t caller, call c) {
    c.end = tick();
    recorded.calls[caller][recorded.counts[caller]++] = c;
}

static void begin_history(const void *collection, size_t calls_each, size_t most_afterwards, unsigned seed) {
    require(collection);
    set_root(0, collection);
    call_count = calls_each;
    run_seed = seed;
    now = 1;
    for (size_t caller = 0; caller < CALLERS; caller++) {
        recorded.counts[caller] = 0;
        recorded.calls[caller] = malloc((calls_each + most_afterwards) * sizeof(call));
        require(recorded.calls[caller]);
    }
}

static void end_history(void) {
    for (size_t caller = 0; caller < CALLERS; caller++) {
        for (size_t i = 0; i < recorded.counts[caller]; i++)
            free(recorded.calls[caller][i].seen);
        free(recorded.calls[caller]);
    }
}

static bool is_filling(size_t caller) {
    return recorded.counts[caller] * PHASES / call_count % 2 == 0;
}

/* A key is its number, and then zeros. Small segments differ in which lengths fit in their cells. */
typedef struct padded_key {
    int number;
    char zeros[80];
} padded_key;

static size_t length_of(int key) {
    return key % 8 ? sizeof key + (size_t)key % 3 * 14 : sizeof(padded_key);
}

/* Returns how many keys it met. */
static size_t scan(tn_thread *t, size_t caller) {
    call c = {
        .kind = SCAN, .key = EVERY_KEY, .seen = calloc((size_t)key_count, sizeof(long)), .begin = tick()};
    require(c.seen);
    size_t met = 0;
    for (tn_map_cursor at = tn_map_each(t, (tn_map *)tn_load(t, &roots[0])); tn_map_next(t, &at); met++) {
        int key;
        memcpy(&key, at.key, sizeof key);
        require(at.length == length_of(key) && key < key_count && !c.seen[key]);
        c.seen[key] = number_of(at.value);
        if (met % 5 == 0)
            at = tn_map_resume(t, tn_map_save(t, &at));
    }
    record(caller, c);
    return met;
}

static void use_map(tn_thread *t, size_t caller) {
    unsigned dice = run_seed * CALLERS + (unsigned)caller;
    node *last_seen = NULL;
    for (int key = 0; recorded.counts[caller] < call_count;) {
        if (roll(&dice, 2 * (size_t)key_count) == 0) {
            scan(t, caller);
            continue;
        }
        tn_map *map = (tn_map *)tn_load(t, &roots[0]);
        node *value = is_filling(caller) || roll(&dice, 32) == 0 ? fresh_value(t, caller) : NULL;
        call c = {.kind = (call_kind)roll(&dice, 3), .value = number_of(value)};
        if (c.kind != CAS) /* that follows a call on the same key, so that it often succeeds */
            key = (int)roll(&dice, (size_t)key_count);
        c.key = key;
        padded_key bytes = {.number = key};
        c.begin = tick();
        if (roll(&dice, 2 * call_count) == 0) {
            tn_map_clear(t, map);
            c = (call){.kind = PUT, .key = EVERY_KEY, .begin = c.begin};
        } else if (c.kind == GET) {
            c.result = number_of(last_seen = tn_map_get(t, map, &bytes, length_of(key)));
        } else if (c.kind == CAS) {
            c.expected = number_of(last_seen);
            c.result = tn_map_cas(t, map, &bytes, length_of(key), last_seen, value);
            if (!c.result && errno == ENOMEM) /* it must have changed nothing */
                continue;
        } else if (value) {
            while (!tn_map_put(t, map, &bytes, length_of(key), last_seen = value))
                require(errno == ENOMEM);
        } else {
            c.kind = REMOVE;
            c.result = number_of(tn_map_remove(t, map, &bytes, length_of(key)));
        }
        record(caller, c);
    }
}

void check_shared_map(runner *run, int keys, size_t calls_each, unsigned seed) {
    key_count = keys;
    begin_history(tn_map_new(self), calls_each, 1, seed);
    run(use_map);
    assert_int_equal(scan(self, 0), tn_map_count(self, (tn_map *)root(0)));
    for (int key = 0; key < keys; key++, tn_poll(self))
        if (!key_is_linearizable(&recorded, key))
            fail_msg("no order of the calls explains key %d", key);
    end_history();
}

enum { MOST_AT_ONCE = 3 };

static bool pop(tn_thread *t, size_t caller) {
    call c = {.kind = POP, .begin = tick()};
    c.result = number_of(tn_queue_pop(t, (tn_queue *)tn_load(t, &roots[0])));
    record(caller, c);
    return c.result;
}

/* It counts as several pops that overlap, so their order is checked here. */
static void pop_many(tn_thread *t, size_t caller, size_t most) {
    void *values[MOST_AT_ONCE];
    long latest[CALLERS] = {0};
    call c = {.kind = POP, .begin = tick()};
    size_t count = tn_queue_pop_many(t, (tn_queue *)tn_load(t, &roots[0]), values, most);
    for (size_t i = 0; i < most && i <= count; i++) {
        c.result = i < count ? number_of(values[i]) : 0;
        require(!c.result || c.result > latest[c.result % CALLERS]);
        latest[c.result % CALLERS] = c.result;
        record(caller, c);
    }
}

/* Each caller's values rise, so a cursor must meet them rising. */
static void look_through(tn_thread *t, tn_queue *queue) {
    long latest[CALLERS] = {0};
    for (tn_queue_cursor at = tn_queue_each(t, queue); tn_queue_next(t, &at);) {
        long value = number_of(at.value);
        require(value > latest[value % CALLERS]);
        latest[value % CALLERS] = value;
    }
}

static void use_queue(tn_thread *t, size_t caller) {
    unsigned dice = run_seed * CALLERS + (unsigned)caller;
    while (recorded.counts[caller] < call_count) {
        tn_queue *queue = (tn_queue *)tn_load(t, &roots[0]);
        if (roll(&dice, call_count / 2) == 0)
            look_through(t, queue);
        if (roll(&dice, 10) >= (is_filling(caller) ? 6 : 4)) {
            if (roll(&dice, 4) == 0 && recorded.counts[caller] + MOST_AT_ONCE <= call_count)
                pop_many(t, caller, MOST_AT_ONCE);
            else
                pop(t, caller);
            continue;
        }
        node *value = fresh_value(t, caller);
        call c = {.kind = PUSH, .value = value->value, .begin = tick()};
        require(tn_queue_push(t, queue, value));
        record(caller, c);
    }
}

void check_shared_queue(runner *run, size_t calls_each, unsigned seed) {
    begin_history(tn_queue_new(self), calls_each, CALLERS * calls_each + 1, seed);
    run(use_queue);
    size_t left = tn_queue_count(self, (tn_queue *)root(0));
    while (pop(self, 0))
        left--;
    assert_int_equal(left, 0);
    const char *violation = queue_violation(&recorded, now);
    if (violation)
        fail_msg("%s", violation);
    end_history();
}
