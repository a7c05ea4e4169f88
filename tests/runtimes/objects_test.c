/* Hashes, clones and foreign words. */
#include "base/system.h"
#include "phases.h"

#include <stdlib.h>
#include <string.h>

/* Root 0 is an array with a node, and then an array of bytes and one of slots for each of these lengths. */
static const size_t LENGTHS[] = {0, 1, 2, 3, 7, 8, 255, 256, 1000, 2047, 16000, 40000};
enum { SAMPLES = 1 + 2 * COUNT(LENGTHS) };
static uint64_t hashes[SAMPLES];

APART static void *sample(size_t index) {
    return tn_load(self, (node_ref *)root(0) + index);
}

static size_t length_of_sample(size_t index) {
    return index ? LENGTHS[(index - 1) / 2] : 0;
}

APART static void hash_samples(size_t step) {
    for (size_t i = 0; i < SAMPLES; i += step)
        hashes[i] = hashes[i] ? hashes[i] : tn_hash(self, sample(i));
}

APART static void make_samples(void) {
    set_root(0, new_refs(SAMPLES));
    for (size_t i = 0; i < SAMPLES; i++) {
        size_t length = length_of_sample(i);
        node_ref *object = tn_new_array(self, !i ? node_type : i % 2 ? bytes_type : refs_type, length);
        if (length && i % 2 == 0)
            tn_store(self, &object[length - 1], new_node(self, (long)i));
        tn_store(self, (node_ref *)root(0) + i, (void *)object);
        hashes[i] = 0;
    }
    hash_samples(3);
}

static void hash_the_rest(void) {
    hash_samples(1);
}

APART static void check_samples(void) {
    for (size_t i = 0; i < SAMPLES; i++) {
        node_ref *object = sample(i);
        size_t length = length_of_sample(i);
        assert_int_equal(tn_hash(self, object), hashes[i]);
        assert_int_equal(tn_length(object), length);
        assert_int_equal((tn_length)(object), length);
        if (length && i % 2 == 0)
            assert_int_equal(tn_load(self, &object[length - 1])->value, i);
    }
}

static void a_hash_lasts_and_leaves_the_length_alone(void) {
    run_in_every_phase(&(scenario){"", make_samples, hash_the_rest, check_samples, NULL});
}

APART static uint64_t hash_of_root(size_t index) {
    return tn_hash(self, root(index));
}

static void a_hashed_object_still_moves(void) {
    for (tn_collection kind = TN_YOUNG; kind <= TN_FULL; kind += TN_FULL) {
        open_heap("min_heap=8M");
        make_list(0, 4000, SPARSE);
        uint64_t hash = hash_of_root(0);
        uintptr_t place = place_of(0);
        collect(kind);
        assert_int_not_equal(place_of(0), place);
        assert_int_equal(hash_of_root(0), hash);
    }
}

static APART uint64_t hash_at_length(size_t length) {
    assert_int_equal(tn_length(root(0)), length);
    return tn_hash(self, root(0));
}

static void a_hash_fits_beside_any_length(void) {
    open_heap("max_heap=16M");
    for (size_t length = 1; length < 2 * MB; length = 2 * length + length % 3) {
        make_bytes(0, length);
        uint64_t hash = hash_at_length(length);
        collect(length % 2 ? TN_YOUNG : TN_FULL);
        assert_int_equal(hash_at_length(length), hash);
    }
}

/* Eden's addresses come round many times. Each byte of the hash must do as an index. */
static void hashes_are_distinct_and_even(void) {
    enum { MANY = 1 << 16, MEAN = MANY / 256 };
    static uint64_t all[MANY];
    static unsigned buckets[8][256];
    open_heap("max_heap=8M,verify=off");
    for (size_t i = 0; i < MANY; i++) {
        all[i] = tn_hash(self, tn_new_array(self, bytes_type, 200));
        for (size_t byte = 0; byte < 8; byte++)
            buckets[byte][all[i] >> 8 * byte & 255]++;
    }
    qsort(all, MANY, sizeof *all, ascending);
    for (size_t i = 1; i < MANY; i++)
        assert_int_not_equal(all[i], all[i - 1]);
    for (size_t i = 0; i < COUNT(buckets) * 256; i++)
        assert_in_range(buckets[i / 256][i % 256], MEAN * 2 / 3, MEAN * 4 / 3);
}

/* An object of this length has room for 16 bits of serial number. */
enum { REQUESTS = 1000, BUFFER_BYTES = 16 << 10 };
static uint64_t buffer_hashes[REQUESTS];

static void assert_buffers_differ(void) {
    qsort(buffer_hashes, REQUESTS, sizeof *buffer_hashes, ascending);
    for (size_t i = 1; i < REQUESTS; i++)
        assert_int_not_equal(buffer_hashes[i], buffer_hashes[i - 1]);
}

static void hashes_differ_with_an_attachment_for_each_request(void) {
    open_heap("verify=off");
    for (size_t i = 0; i < REQUESTS; i++) {
        tn_detach(self);
        self = tn_attach(heap);
        buffer_hashes[i] = tn_hash(self, tn_new_array(self, bytes_type, BUFFER_BYTES));
    }
    assert_buffers_differ();
}

static void hashes_differ_when_they_come_in_a_rhythm(void) {
    open_heap("verify=off");
    for (size_t i = 0; i < REQUESTS; i++) {
        buffer_hashes[i] = tn_hash(self, tn_new_array(self, bytes_type, BUFFER_BYTES));
        for (size_t others = 0; others < 255; others++)
            tn_hash(self, new_node(self, 0));
    }
    assert_buffers_differ();
}

static void hash_the_list(tn_thread *t, void *sum) {
    for (node *n = tn_load(t, &roots[0]); n; n = tn_load(t, &n->next)) {
        *(uint64_t *)sum += tn_hash(t, n);
        tn_poll(t);
    }
}

static void racing_threads_agree_on_hashes(void) {
    open_heap("verify=off");
    make_list(0, 100000 / SHRINK, 1);
    uint64_t sums[3] = {0};
    spawn(keep_collecting, (void *)TN_YOUNG);
    spawn(hash_the_list, &sums[0]);
    hash_the_list(self, &sums[1]);
    join_threads();
    hash_the_list(self, &sums[2]);
    assert_int_equal(sums[0], sums[2]);
    assert_int_equal(sums[1], sums[2]);
}

typedef struct table {
    int count;
    node_ref first;
    struct entry {
        long key;
        node_ref value;
        char note[8];
    } entries[];
} table;

enum { ENTRIES = 1000 };

APART static void make_table(void) {
    const tn_layout layout = {.size = offsetof(table, entries),
                              .refs = (size_t[]){offsetof(table, first)},
                              .ref_count = 1,
                              .element_size = sizeof(struct entry),
                              .element_refs = (size_t[]){offsetof(struct entry, value)},
                              .element_ref_count = 1};
    table *made = tn_new_array(self, tn_type_define(heap, &layout, NULL), ENTRIES);
    made->count = ENTRIES;
    tn_store(self, &made->first, new_node(self, -7));
    for (long i = 0; i < ENTRIES; i++) {
        made->entries[i].key = i;
        strcpy(made->entries[i].note, "a note");
        tn_store(self, &made->entries[i].value, new_node(self, i));
        make_garbage(self, 64);
    }
    set_root(0, made);
}

static const size_t CLONE_LENGTHS[] = {0, 5, ENTRIES, ENTRIES + 5};

APART static void clone_table(void) {
    for (size_t i = 0; i < COUNT(CLONE_LENGTHS); i++)
        set_root(1 + i, tn_clone(self, root(0), CLONE_LENGTHS[i]));
    set_root(0, NULL);
}

APART static void check_clones(void) {
    for (size_t i = 0; i < COUNT(CLONE_LENGTHS); i++) {
        const table *clone = (table *)root(1 + i);
        assert_int_equal(tn_length(clone), CLONE_LENGTHS[i]);
        assert_int_equal(clone->count, ENTRIES);
        assert_int_equal(tn_load(self, &clone->first)->value, -7);
        for (size_t e = 0; e < CLONE_LENGTHS[i]; e++) {
            const struct entry *entry = &clone->entries[e];
            const node *value = tn_load(self, &entry->value);
            require(e < ENTRIES ? entry->key == (long)e && value->value == (long)e && entry->note[5] == 'e'
                                : !entry->key && !value && !entry->note[5]);
        }
    }
}

static void a_clone_has_the_data_and_slots_of_both_lengths(void) {
    run_in_every_phase(&(scenario){"", make_table, clone_table, check_clones, NULL});
}

static void a_clone_keeps_traits_but_not_identity(void) {
    open_heap("max_heap=16M");
    const tn_type *text =
        tn_type_define_as(heap, &(tn_layout){.size = 3, .element_size = 1}, TN_ALIGN_16, NULL);
    char *original = memcpy(tn_new_array(self, text, 7), "0123456789", 10);
    uint64_t hash = tn_hash(self, original);
    char *cut = tn_clone(self, original, 2), *grown = tn_clone(self, cut, 5);
    assert_memory_equal(grown, "01234\0\0", 8);
    assert_int_equal(((uintptr_t)cut | (uintptr_t)grown) % 16, 0);
    assert_int_not_equal(tn_hash(self, tn_clone(self, original, 7)), hash);
    assert_null(tn_clone(self, original, 32 * MB));
}

static void *clone_out_of_scope(tn_thread *t, void *length) {
    node_ref *local = new_refs(1);
    tn_store(t, local, new_node(t, 42));
    set_root(0, tn_clone(t, local, (size_t)length));
    return NULL;
}

static void a_clone_is_a_way_out_of_a_scope(void) {
    open_heap("scope_adapt=off");
    for (size_t length = 1; length < MB; length *= 64) {
        tn_scoped(self, clone_out_of_scope, (void *)length);
        make_garbage(self, 16 * KB);
        assert_int_equal(tn_load(self, (node_ref *)root(0))->value, 42);
    }
    assert_int_equal(stat_of("scopes.clean"), 0);
}

static void *foreign_word(size_t index) {
    static long a_static;
    void *const words[] = {&a_static,
                           (char *)&a_static + 2,
                           (void *)make_node,
                           self,
                           (void *)8,
                           (void *)0x400921fb54442d18,
                           (void *)0xdededededededede,
                           (void *)((head_of(self)->first_card << TN_CARD_SHIFT_) - 8)};
    return index < COUNT(words) ? words[index] : NULL;
}

APART static void store_foreign_words(void) {
    node_ref *array = (node_ref *)root(0);
    for (size_t i = 0; foreign_word(i); i++) {
        write_slot(self, i % SLOT_WRITES, &array[i], foreign_word(i));
        set_root(2 + i, foreign_word(i));
    }
}

static void make_foreign_holders(void) {
    set_root(0, new_refs(16));
    store_foreign_words();
    set_root(1, tn_weak_new(self, foreign_word(0)));
}

APART static void check_foreign_words(void) {
    for (size_t i = 0; foreign_word(i); i++) {
        assert_ptr_equal(tn_load(self, (node_ref *)root(0) + i), foreign_word(i));
        assert_ptr_equal(root(2 + i), foreign_word(i));
    }
    assert_ptr_equal(tn_weak_get(self, (tn_weak *)root(1)), foreign_word(0));
}

static void foreign_words_are_left_alone(void) {
    run_in_every_phase(
        &(scenario){"foreign=on", make_foreign_holders, store_foreign_words, check_foreign_words, NULL});
}

static void store_a_static(void) {
    tn_store(self, &root(0)->next, foreign_word(0));
}

static void hash_an_immediate(void) {
    tn_hash(self, (void *)43);
}

static void hash_a_field(void) {
    tn_hash(self, &root(0)->other);
}

static void clone_a_weak(void) {
    tn_clone(self, tn_weak_new(self, root(0)), 0);
}

/* The buffer has room, so the inline path is tried first. */
static void give_a_node_a_length(void) {
    open_heap("verify=off");
    new_node(self, 0);
    tn_new_array(self, node_type, 1);
}

static void clone_a_node_with_a_length(void) {
    tn_clone(self, root(0), 1);
}

static void misuse_is_named(void) {
    assert_misuse(give_a_node_a_length, "tn_new_array", "the type node has no elements");
    assert_misuse(clone_a_node_with_a_length, "tn_clone", "the type node has no elements");
    assert_misuse(store_a_static, "tn_store", "set foreign=on");
    assert_misuse(hash_an_immediate, "tn_hash", "not an object of this heap");
    assert_misuse(hash_a_field, "tn_hash", "not the start of a live object");
    assert_misuse(clone_a_weak, "tn_clone", "a tn_weak cannot be cloned");
}

RUN_TESTS(TEST(a_hash_lasts_and_leaves_the_length_alone), TEST(a_hashed_object_still_moves),
          TEST(a_hash_fits_beside_any_length), TEST(hashes_are_distinct_and_even),
          TEST(hashes_differ_with_an_attachment_for_each_request),
          TEST(hashes_differ_when_they_come_in_a_rhythm), TEST(racing_threads_agree_on_hashes),
          TEST_TWICE(a_clone_has_the_data_and_slots_of_both_lengths),
          TEST(a_clone_keeps_traits_but_not_identity), TEST_TWICE(a_clone_is_a_way_out_of_a_scope),
          TEST_TWICE(foreign_words_are_left_alone), TEST(misuse_is_named))
