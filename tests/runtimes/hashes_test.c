/* tn_hash. */
#include "base/system.h"
#include "phases.h"

#include <stdlib.h>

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

static void hash_an_immediate(void) {
    tn_hash(self, (void *)43);
}

static void hash_a_field(void) {
    tn_hash(self, &root(0)->other);
}

static void misuse_is_named(void) {
    assert_misuse(hash_an_immediate, "tn_hash", "not an object of this heap");
    assert_misuse(hash_a_field, "tn_hash", "not the start of a live object");
}

RUN_TESTS(TEST(a_hash_lasts_and_leaves_the_length_alone), TEST(a_hashed_object_still_moves),
          TEST(a_hash_fits_beside_any_length), TEST(hashes_are_distinct_and_even),
          TEST(hashes_differ_with_an_attachment_for_each_request),
          TEST(hashes_differ_when_they_come_in_a_rhythm), TEST(racing_threads_agree_on_hashes),
          TEST(misuse_is_named))
