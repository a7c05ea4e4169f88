/* Each collection on one thread: against a plain array, out of memory, and misused. */
#include "dice.h"
#include "tests/collector/process.h"
#include "tests/collector/support.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <tenure/collections.h>

static unsigned dice;

static void begin(const char *options) {
    open_heap("%s", options);
    dice = test_seed();
}

/* Odd numbers are immediates, and 0 is NULL. */
static void *value_for(long number) {
    return number && number % 2 == 0 ? new_node(self, number) : (void *)number;
}

static long number_of(const node *value) {
    return value && (long)value % 2 == 0 ? value->value : (long)value;
}

static long any_number(void) {
    return 1 + (long)roll(&dice, 1000000);
}

/* The keys are all the strings of up to 6 of these bytes, numbered in their order. */
static const char LETTERS[] = {0, 'a', (char)0x80, (char)0xff};
enum { LONGEST = 6, KEYS = 5461 };

typedef struct key {
    char bytes[LONGEST];
    size_t length, extensions; /* the keys that begin with it, itself included */
} key;

static key key_for(size_t number) {
    key k = {.extensions = KEYS};
    for (; number--; number %= k.extensions) {
        k.extensions /= COUNT(LETTERS);
        k.bytes[k.length++] = LETTERS[number / k.extensions];
    }
    return k;
}

typedef struct model {
    long values[KEYS];
    size_t count;
} model;

static void model_put(model *m, size_t number, long value) {
    m->count = m->count + (value != 0) - (m->values[number] != 0);
    m->values[number] = value;
}

typedef struct step {
    size_t number;
    key key;
    long value;
} step;

/* Fills at random, and then removes every key, in a scattered order. */
enum { TIDE = 2 * KEYS };
static step step_at(size_t time) {
    bool filling = time % TIDE < KEYS;
    size_t number = filling ? roll(&dice, KEYS) : time * 2311 % KEYS;
    return (step){number, key_for(number), filling && roll(&dice, 8) ? any_number() : 0};
}

/* Takes from both ends, at random. */
static void assert_range(tn_tree_cursor at, const model *m, size_t first, size_t end) {
    for (bool forward = true; first < end; forward = roll(&dice, 2)) {
        size_t number = forward ? first++ : --end;
        if (!m->values[number])
            continue;
        key k = key_for(number);
        assert_true((forward ? tn_tree_next : tn_tree_previous)(self, &at));
        assert_int_equal(at.length, k.length);
        assert_memory_equal(at.key, k.bytes, k.length);
        assert_int_equal(number_of(at.value), m->values[number]);
    }
    assert_false(tn_tree_next(self, &at) || tn_tree_previous(self, &at));
}

static void assert_tree(tn_tree *tree, const model *m) {
    assert_int_equal(tn_tree_count(self, tree), m->count);
    assert_range(tn_tree_each(self, tree), m, 0, KEYS);
    for (int i = 0; i < 20; i++) {
        size_t first = roll(&dice, KEYS), end = i % 2 ? roll(&dice, KEYS) : (first + roll(&dice, 9)) % KEYS;
        key from = key_for(first), to = key_for(end);
        assert_range(tn_tree_prefix(self, tree, from.bytes, from.length), m, first, first + from.extensions);
        assert_range(tn_tree_range(self, tree, i ? from.bytes : NULL, from.length, i != 1 ? to.bytes : NULL,
                                   to.length),
                     m, i ? first : 0, i != 1 ? end : KEYS);
    }
}

static void a_tree_agrees_with_its_model_and_old_versions_stay(void) {
    begin("max_heap=8M");
    static model now, earlier;
    set_root(0, tn_tree_new(self));
    set_root(1, root(0));
    for (size_t time = 0; time < (SANITIZED ? 1 : 3) * TIDE; time++) {
        step s = step_at(time);
        tn_tree *tree = (tn_tree *)root(0);
        void *held = tn_tree_get(self, tree, s.key.bytes, s.key.length);
        assert_int_equal(number_of(held), now.values[s.number]);
        assert_ptr_equal(tn_tree_put(self, tree, s.key.bytes, s.key.length, held), tree);
        set_root(0, tn_tree_put(self, tree, s.key.bytes, s.key.length, value_for(s.value)));
        model_put(&now, s.number, s.value);
        if (time % 1500 == 0 || now.count < 3) {
            assert_tree((tn_tree *)root(1), &earlier);
            set_root(1, root(0));
            earlier = now;
        }
    }
    assert_tree((tn_tree *)root(0), &now);
    assert_int_equal(now.count, 0);
}

static void a_map_agrees_with_its_model(void) {
    begin("max_heap=8M");
    static model m;
    set_root(0, tn_map_new(self));
    for (size_t time = 0; time < 2 * TIDE; time++) {
        step s = step_at(time);
        tn_map *map = (tn_map *)root(0);
        void *held = tn_map_get(self, map, s.key.bytes, s.key.length);
        assert_int_equal(number_of(held), m.values[s.number]);
        errno = ENOMEM;
        assert_false(tn_map_cas(self, map, s.key.bytes, s.key.length, held ? NULL : value_for(1), NULL));
        assert_int_equal(errno, EAGAIN);
        assert_true(time % 2 ? tn_map_put(self, map, s.key.bytes, s.key.length, value_for(s.value))
                             : tn_map_cas(self, map, s.key.bytes, s.key.length, held, value_for(s.value)));
        model_put(&m, s.number, s.value);
        assert_int_equal(tn_map_count(self, map), m.count);
    }
}

static void a_map_tells_apart_keys_that_differ_in_one_byte(void) {
    begin("");
    tn_map *map = tn_map_new(self);
    char bytes[40] = {0};
    /* A map of two keys has one group, and one pair in 255 has the same tag. */
    for (size_t length = 1; length < sizeof bytes; length += length < 17 ? 1 : 11)
        for (size_t i = 0; i < length * 255; i++, tn_map_clear(self, map)) {
            assert_true(tn_map_put(self, map, bytes, length, value_for(1)));
            bytes[i % length] = (char)(1 + i / length);
            assert_null(tn_map_get(self, map, bytes, length));
            bytes[i % length] = 0;
        }
    assert_true(tn_map_put(self, map, NULL, 0, value_for(3)));
    assert_int_equal(number_of(tn_map_remove(self, map, "", 0)), 3);
}

static size_t bytes_of_types(const char *prefix) {
    tn_type_usage rows[16];
    size_t bytes = 0;
    clear_dead_stack();
    for (size_t i = tn_histogram(self, rows, COUNT(rows)); i--;)
        bytes += strncmp(rows[i].name, prefix, strlen(prefix)) == 0 ? rows[i].bytes : 0;
    return bytes;
}

/* Returns the most that one call allocated. */
APART static uint64_t put_all(long first, long end, long value) {
    uint64_t most = 0;
    for (long k = first; k < end; k++) {
        uint64_t before = stat_of("bytes.allocated");
        assert_true(tn_map_put(self, (tn_map *)root(0), &k, sizeof k, value_for(value)));
        uint64_t taken = stat_of("bytes.allocated") - before;
        most = taken > most ? taken : most;
    }
    return most;
}

static void a_map_grows_a_little_at_a_time_and_shrinks_back(void) {
    begin("verify=off");
    enum { MANY = SANITIZED ? 60000 : 200000 };
    set_root(0, tn_map_new(self));
    assert_true(put_all(0, MANY, 1) < 256 << 10); /* what one segment splits into */
    assert_in_range(bytes_of_types("tn_map"), MANY * 24, MANY * 48);
    put_all(0, MANY / 4 * 3, 0);
    assert_true(bytes_of_types("tn_map") < MANY / 4 * 48 * 2); /* no more than half is for removed keys */
    put_all(MANY / 4 * 3, MANY, 0);
    assert_true(bytes_of_types("tn_map") < MANY);
    assert_true(bytes_of_types("tn_map directory") <
                400); /* of 21 or more, stale stack words may hold a few */
}

/* A key is the first `length` bytes of this, and its value is a pointer with both marks. */
static const size_t *words_for(size_t number) {
    static size_t words[40];
    words[0] = number;
    return words;
}

/* Each length is for a while the commonest, so the earlier keys move into their cells, or out of them. */
static void a_map_keeps_its_keys_whatever_their_mix_of_lengths(void) {
    begin("");
    static const size_t lengths[] = {40, 8, 64, 56, 16, 256, 24};
    tn_map *map = tn_map_new(self);
    void *marked = (char *)new_node(self, 2) + 6;
    size_t count = 0;
    for (size_t phase = 0; phase < COUNT(lengths); phase++) {
        for (size_t i = 0; i < 3U << 3 * phase / 2; i++, count++)
            assert_true(tn_map_put(self, map, words_for(i), lengths[phase], marked));
        for (size_t earlier = 0; earlier <= phase; earlier++)
            for (size_t i = 0; i < 3U << 3 * earlier / 2; i++)
                assert_ptr_equal(tn_map_get(self, map, words_for(i), lengths[earlier]), marked);
        size_t met = 0;
        for (tn_map_cursor at = tn_map_each(self, map); tn_map_next(self, &at); met++) {
            assert_int_equal((uintptr_t)at.key % 8, 0);
            assert_memory_equal(at.key, words_for(*(const size_t *)at.key), at.length);
        }
        assert_int_equal(met, count);
    }
}

static void a_cursor_keeps_no_later_segment(void) {
    begin("verify=off");
    set_root(0, tn_map_new(self));
    put_all(0, 1, 3);
    tn_map_cursor stale = tn_map_each(self, (tn_map *)root(0));
    for (long first = 1; first < 20000; first += 100) {
        put_all(first, first + 100, 1);
        put_all(first, first + 100, 0);
    }
    assert_true(bytes_of_types("tn_map") < 60000); /* stale stack words may hold a few */
    assert_true(tn_map_next(self, &stale) && number_of(stale.value) == 3);
}

static void a_vector_agrees_with_its_model(void) {
    begin("max_heap=8M");
    enum { MOST = 300 };
    long m[MOST];
    size_t count = 0;
    set_root(0, tn_vector_new(self));
    for (size_t time = 0; time < 16000 / SHRINK; time++) {
        tn_vector *vector = (tn_vector *)root(0);
        size_t index = roll(&dice, count + 1), choice = roll(&dice, 100), size = roll(&dice, MOST);
        long value = roll(&dice, 8) ? any_number() : 0;
        if (choice < 50 && count < MOST) {
            index = choice < 25 ? count : index;
            assert_true(choice < 25 ? tn_vector_push(self, vector, value_for(value))
                                    : tn_vector_insert(self, vector, index, value_for(value)));
            memmove(&m[index + 1], &m[index], (count++ - index) * sizeof *m);
            m[index] = value;
        } else if (choice < 65 && index < count) {
            assert_int_equal(number_of(tn_vector_remove(self, vector, index)), m[index]);
            memmove(&m[index], &m[index + 1], (--count - index) * sizeof *m);
        } else if (choice < 80 && index < count) {
            tn_vector_set(self, vector, index, value_for(m[index] = value));
        } else if (choice < 95) {
            assert_int_equal(number_of(tn_vector_pop(self, vector)), count ? m[--count] : 0);
        } else if (choice < 98) {
            assert_true(tn_vector_resize(self, vector, size));
            for (; count < size; count++)
                m[count] = 0;
            count = size;
        } else if (choice < 99) {
            assert_true(tn_vector_reserve(self, vector, size));
        } else {
            tn_vector_clear(self, vector);
            count = 0;
        }
        assert_int_equal(tn_vector_count(self, vector), count);
        for (size_t i = 0; i < count; i++)
            assert_int_equal(number_of(tn_vector_get(self, vector, i)), m[i]);
    }
}

APART static void push_and_pop(long pushed, long popped) {
    tn_queue *queue = (tn_queue *)root(0);
    for (long i = 1; i <= pushed; i++)
        assert_true(tn_queue_push(self, queue, value_for(i)));
    for (long i = 1; i <= popped; i++)
        assert_int_equal(number_of(tn_queue_pop(self, queue)), i);
    tn_queue_cursor at = tn_queue_each(self, queue);
    for (long i = popped + 1; i <= pushed; i++)
        assert_true(tn_queue_next(self, &at) && number_of(at.value) == i);
    assert_false(tn_queue_next(self, &at));
    assert_int_equal(tn_queue_count(self, queue), pushed - popped);
    tn_queue_clear(self, queue);
    assert_null(tn_queue_pop(self, queue));
}

static void a_queue_keeps_nothing_that_was_popped(void) {
    begin("");
    set_root(0, tn_queue_new(self));
    tn_queue_cursor stale = tn_queue_each(self, (tn_queue *)root(0)); /* it holds the first chunk */
    push_and_pop(20000, 777);
    assert_true(bytes_of_types("node") < 50 * NODE_BYTES); /* stale stack words may hold a few */
    assert_true(bytes_of_types("tn_queue") < 20000);
    assert_true(tn_queue_push(self, (tn_queue *)root(0), value_for(5)));
    assert_true(tn_queue_next(self, &stale) && number_of(stale.value) == 5);
}

static void strings_hold_any_bytes(void) {
    begin("");
    tn_string *joined = tn_string_concat(self, tn_string_new(self, "a\0b", 3), "defgh", 5);
    assert_int_equal(tn_string_length(joined), 8);
    assert_memory_equal(tn_string_data(joined), "a\0bdefgh", 9);
    assert_true(tn_string_compare(tn_string_new(self, NULL, 0), joined) < 0);
    assert_true(tn_string_compare(tn_string_new(self, "\xff", 1), joined) > 0);
    assert_int_equal(tn_string_compare(joined, tn_string_concat(self, joined, NULL, 0)), 0);
    for (int width = 254; width < 259; width++) {
        tn_string *padded = tn_string_format(self, "%*d", width, 7);
        assert_int_equal(tn_string_length(padded), width);
        assert_string_equal(tn_string_data(padded) + width - 2, " 7");
    }
    assert_null(tn_string_new(self, NULL, SIZE_MAX));
    assert_null(tn_string_concat(self, joined, "", SIZE_MAX - 3));
}

/* Fills the heap, adds until that fails, and leaves room again. Returns how many were added. */
static long add_until_full(const void *collection, bool (*add)(long)) {
    set_root(0, collection);
    long count = 0;
    while (count < 500)
        assert_true(add(count++));
    fill_heap(1);
    while (errno = 0, add(count))
        count++;
    assert_int_equal(errno, ENOMEM);
    set_root(1, NULL);
    clear_dead_stack();
    return count;
}

static bool add_to_map(long k) {
    return tn_map_cas(self, (tn_map *)root(0), &k, sizeof k, NULL, value_for(2 * k + 1));
}

static bool add_to_tree(long k) {
    tn_tree *next = tn_tree_put(self, (tn_tree *)root(0), &k, sizeof k, value_for(2 * k + 1));
    if (next)
        set_root(0, next);
    return next;
}

static bool add_to_queue(long k) {
    return tn_queue_push(self, (tn_queue *)root(0), value_for(2 * k + 1));
}

static bool add_to_vector(long k) {
    return tn_vector_insert(self, (tn_vector *)root(0), 0, value_for(2 * k + 1));
}

static void lack_of_memory_changes_nothing(void) {
    begin("max_heap=4M,verify=off");
    long count = add_until_full(tn_map_new(self), add_to_map);
    assert_int_equal(tn_map_count(self, (tn_map *)root(0)), count);
    assert_true(add_to_map(count));
    for (long k = 0; k <= count; k++)
        assert_ptr_equal(tn_map_remove(self, (tn_map *)root(0), &k, sizeof k), value_for(2 * k + 1));

    count = add_until_full(tn_tree_new(self), add_to_tree);
    assert_int_equal(tn_tree_count(self, (tn_tree *)root(0)), count);
    for (long k = 0; k < count; k++)
        assert_ptr_equal(tn_tree_get(self, (tn_tree *)root(0), &k, sizeof k), value_for(2 * k + 1));

    count = add_until_full(tn_queue_new(self), add_to_queue);
    assert_int_equal(tn_queue_count(self, (tn_queue *)root(0)), count);
    assert_true(add_to_queue(count));
    for (long k = 0; k <= count; k++)
        assert_ptr_equal(tn_queue_pop(self, (tn_queue *)root(0)), value_for(2 * k + 1));

    count = add_until_full(tn_vector_new(self), add_to_vector);
    assert_int_equal(tn_vector_count(self, (tn_vector *)root(0)), count);
    for (long k = 0; k < count; k++)
        assert_ptr_equal(tn_vector_pop(self, (tn_vector *)root(0)), value_for(2 * k + 1));
}

static void a_map_in_a_full_heap_empties_without_a_collection_for_each_removal(void) {
    begin("max_heap=2M,verify=off");
    enum { MANY = 20000 };
    set_root(0, tn_map_new(self));
    put_all(0, MANY, 1);
    size_t full = bytes_of_types("tn_map");
    fill_heap(1);
    uint64_t before = stat_of("cycles.full");
    put_all(0, MANY, 0);
    assert_in_range(stat_of("cycles.full") - before, 0, 32); /* two for each halving of the map */
    assert_true(bytes_of_types("tn_map") < full / 2);        /* stale stack words may hold a few segments */
    put_all(0, 100, 1);
}

static void each_heap_has_its_own_static_types(void) {
    begin("");
    static tn_static_type variable = {.layout = {.name = "static", .size = 8}};
    tn_heap *other_heap = tn_heap_create("max_heap=4M", NULL);
    const tn_type *here = tn_type_for(self, &variable);
    tn_thread *there = tn_attach(other_heap);
    assert_ptr_not_equal(tn_type_for(there, &variable), here);
    assert_non_null(tn_new(there, tn_type_for(there, &variable)));
    tn_detach(there);
    tn_heap_destroy(other_heap);
    assert_ptr_equal(tn_type_for(self, &variable), here);
}

static size_t mistake;

static void make_mistake(void) {
    open_heap("max_heap=4M,verify=off");
    if (mistake == 0)
        tn_queue_push(self, tn_queue_new(self), NULL);
    if (mistake == 1)
        tn_map_put(self, tn_map_new(self), "", 0, (void *)2);
    if (mistake == 2)
        tn_vector_get(self, tn_vector_new(self), 0);
    if (mistake == 3)
        tn_vector_insert(self, tn_vector_new(self), 1, NULL);
    static tn_static_type bad = {.layout = {.name = "bad", .size = 8, .ref_count = 1}};
    tn_type_for(self, &bad);
}

static void misuse_aborts_with_its_cause(void) {
    const char *causes[] = {"tn_queue_push: NULL", "tn_map_put: a marked NULL", "tn_vector_get: the index",
                            "tn_vector_insert: the index", "tn_type_for: type bad"};
    need_threads_in_children();
    for (mistake = 0; mistake < COUNT(causes); mistake++) {
        outcome child = run_in_child(make_mistake);
        assert_true(WIFSIGNALED(child.status) && WTERMSIG(child.status) == SIGABRT);
        assert_contains(child.errors, causes[mistake]);
    }
}

RUN_TESTS(TEST(a_tree_agrees_with_its_model_and_old_versions_stay), TEST(a_map_agrees_with_its_model),
          TEST(a_map_tells_apart_keys_that_differ_in_one_byte),
          TEST(a_map_grows_a_little_at_a_time_and_shrinks_back),
          TEST(a_map_keeps_its_keys_whatever_their_mix_of_lengths), TEST(a_cursor_keeps_no_later_segment),
          TEST(a_vector_agrees_with_its_model), TEST(a_queue_keeps_nothing_that_was_popped),
          TEST(strings_hold_any_bytes), TEST(lack_of_memory_changes_nothing),
          TEST(a_map_in_a_full_heap_empties_without_a_collection_for_each_removal),
          TEST(each_heap_has_its_own_static_types), TEST(misuse_aborts_with_its_cause))
