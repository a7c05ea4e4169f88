/* Types, allocation and the histogram. */
#include "support.h"

#include <stdio.h>
#include <string.h>

static void bad_layouts_are_refused_with_the_cause(void) {
    const struct {
        tn_layout layout;
        const char *cause;
    } cases[] = {
        {{.name = "bad", .size = 16, .refs = (size_t[]){4}, .ref_count = 1}, "4"},
        {{.name = "bad", .size = 16, .refs = (size_t[]){16}, .ref_count = 1}, "16"},
        {{.name = "bad", .size = 12, .refs = (size_t[]){8}, .ref_count = 1}, "8"},
        {{.name = "bad", .size = 16, .refs = (size_t[]){SIZE_MAX - 7}, .ref_count = 1}, "bad"},
        {{.name = "bad", .size = 16, .refs = (size_t[]){8, 8}, .ref_count = 2}, "8"},
        {{.name = "bad", .size = 16, .ref_count = 1}, "bad"},
        {{.name = "bad", .size = SIZE_MAX}, "bad"},
        {{.name = "bad", .element_size = SIZE_MAX}, "bad"},
        {{.name = "bad", .element_size = 8, .element_ref_count = 1}, "bad"},
        {{.name = "bad", .element_refs = (size_t[]){0}, .element_ref_count = 1}, "bad"},
        {{.name = "bad", .element_size = 12, .element_refs = (size_t[]){0}, .element_ref_count = 1}, "bad"},
        {{.name = "bad", .size = 4, .element_size = 8, .element_refs = (size_t[]){0}, .element_ref_count = 1},
         "bad"},
    };
    open_heap("gc_threads=1");
    for (size_t i = 0; i < COUNT(cases); i++) {
        tn_error error = {0};
        if (tn_type_define(heap, &cases[i].layout, &error))
            fail_msg("layout %zu was accepted", i);
        assert_int_equal(error.code, TN_ERROR_LAYOUT);
        assert_contains(error.message, cases[i].cause);
        assert_null(tn_type_define(heap, &cases[i].layout, NULL));
    }
    assert_null(tn_type_define(heap, NULL, NULL));
}

typedef struct table {
    long count;
    node_ref first;
    struct entry {
        long key;
        node_ref value;
    } entries[];
} table;

static const tn_type *define_table(void) {
    char name[] = "table";
    size_t refs[] = {offsetof(table, first)};
    size_t element_refs[] = {offsetof(struct entry, value)};
    tn_layout layout = {name, sizeof(table), refs, 1, sizeof(struct entry), element_refs, 1};
    const tn_type *type = tn_type_define(heap, &layout, NULL);
    explicit_bzero(name, sizeof name); /* the heap has its own copy of all three */
    explicit_bzero(refs, sizeof refs);
    explicit_bzero(element_refs, sizeof element_refs);
    return type;
}

/* Each key holds the address of a node, which a collector that ignored the layout would follow or update. */
static APART void make_table(const tn_type *type, size_t length) {
    table *made = tn_new_array(self, type, length);
    tn_store(self, &made->first, new_node(self, -5));
    for (size_t i = 0; i < length; i++) {
        made->entries[i].key = (long)root(1);
        tn_store(self, &made->entries[i].value, new_node(self, (long)i));
    }
    set_root(0, made);
}

static APART void assert_table(size_t length, uintptr_t key_place) {
    const table *found = (table *)root(0);
    assert_int_equal(tn_length(found), length);
    assert_int_equal(tn_load(self, &found->first)->value, -5);
    for (size_t i = 0; i < length; i++) {
        assert_int_equal(~found->entries[i].key, key_place);
        assert_int_equal(tn_load(self, &found->entries[i].value)->value, i);
    }
}

static void only_the_slots_that_a_layout_names_are_traced(void) {
    const size_t lengths[] = {0, 3, 1000, 20000};
    for (size_t i = 0; i < COUNT(lengths); i++) {
        open_heap("policy=fixed,tenuring_age=1");
        make_node(1, 0);
        make_weak(2, 1);
        uintptr_t key_place = place_of(1);
        make_table(define_table(), lengths[i]);
        set_root(1, NULL);
        collect(TN_YOUNG);
        collect(TN_YOUNG);
        collect(TN_FULL);
        assert_true(is_cleared(2));
        assert_table(lengths[i], key_place);
    }
}

static void define_and_use_types(tn_thread *t, void *unused) {
    (void)unused;
    for (size_t i = 1; i <= 100; i++) {
        char name[32];
        snprintf(name, sizeof name, "type %zu", i);
        const tn_type *type = tn_type_define(
            heap, &(tn_layout){.name = name, .size = 8 + i, .refs = (size_t[]){0}, .ref_count = 1}, NULL);
        require(type);
        node_ref *holder = tn_new(t, type);
        tn_store(t, holder, new_node(t, (long)i));
        make_garbage(t, 8 * KB);
        require(tn_load(t, holder)->value == (long)i);
    }
}

static void any_thread_defines_types_at_any_time(void) {
    open_heap("continuous=on");
    for (int i = 0; i < 3; i++)
        spawn(define_and_use_types, NULL);
    join_threads();
    assert_heap_is_sound();
}

static void reused_memory_is_zeroed_and_aligned(void) {
    static const char zeros[300 * KB];
    const size_t lengths[] = {0, 1, 7, 8, 9, 100, 4095, 16 * KB - 8, 16 * KB, 32 * KB, sizeof zeros};
    open_heap("max_heap=8M,verify=off");
    while (stat_of("bytes.allocated") < 32 * MB) {
        for (size_t i = 0; i < COUNT(lengths); i++) {
            char *bytes = tn_new_array(self, bytes_type, lengths[i]);
            assert_non_null(bytes);
            assert_int_equal((uintptr_t)bytes % 8, 0);
            assert_int_equal(tn_length(bytes), lengths[i]);
            assert_true(memcmp(bytes, zeros, lengths[i]) == 0);
            memset(bytes, 0xff, lengths[i]);
        }
    }
}

static void impossible_sizes_give_null_without_collecting(void) {
    const size_t lengths[] = {65 * MB,      (size_t)1 << 36, (size_t)1 << 61,
                              SIZE_MAX / 8, SIZE_MAX - 7,    SIZE_MAX};
    open_heap("max_heap=64M");
    for (size_t i = 0; i < COUNT(lengths); i++) {
        assert_null(tn_new_array(self, bytes_type, lengths[i]));
        assert_null(tn_new_array(self, refs_type, lengths[i]));
    }
    assert_int_equal(cycles_run(), 0);
    assert_int_equal(tn_length(tn_new(self, node_type)), 0);
}

static void a_full_collection_makes_room_for_a_large_object(void) {
    open_heap("max_heap=8M");
    make_list(0, 3 * MB / NODE_BYTES / 8, SPARSE);
    for (int i = 0; i < 4; i++) {
        make_bytes(1, 13 * MB / 2);
        set_root(1, NULL);
        clear_dead_stack();
    }
    assert_list(0, 3 * MB / NODE_BYTES / 8);
}

static void the_histogram_ranks_types_by_live_bytes(void) {
    open_heap("gc_threads=2");
    make_list(0, 600, SPARSE);
    collect(TN_FULL);
    make_list(1, 400, SPARSE);
    make_bytes(2, MB);
    set_root(3, new_refs(3));
    make_list(4, 5000, DENSE);
    set_root(4, NULL);

    tn_type_usage rows[4] = {0};
    clear_dead_stack();
    assert_int_equal(tn_histogram(self, rows, 4), 3);
    const tn_type_usage expected[] = {{"bytes", 1, HEADER + MB},
                                      {"node", 1000, 1000UL * NODE_BYTES},
                                      {"refs", 1, HEADER + 3 * sizeof(node_ref)}};
    for (size_t i = 0; i < COUNT(expected); i++) {
        assert_string_equal(rows[i].name, expected[i].name);
        assert_int_equal(rows[i].objects, expected[i].objects);
        assert_int_equal(rows[i].bytes, expected[i].bytes);
    }

    memset(rows, 0, sizeof rows);
    assert_int_equal(tn_histogram(self, rows, 1), 3);
    assert_string_equal(rows[0].name, "bytes");
    assert_null(rows[1].name);
    assert_int_equal(tn_histogram(self, NULL, 0), 3);
}

/* Pads a fresh region until `distance` bytes remain, then crosses its end with objects of `length`.
 * The last word is never used, so that a pointer one past an object stays in its region. */
static APART void allocate_across_region_end(size_t distance, size_t length) {
    const uintptr_t region = region_bytes();
    for (;;) {
        uintptr_t top = (uintptr_t)tn_new_array(self, bytes_type, 0);
        size_t left = (region - top % region) % region;
        if (left == distance)
            break;
        if (left >= distance + 2UL * HEADER) {
            size_t padding = left - distance - 2UL * HEADER;
            assert_non_null(tn_new_array(self, bytes_type, padding < region / 4 ? padding : region / 8));
        }
    }
    for (size_t i = 0; i < 3; i++) {
        char *bytes = tn_new_array(self, bytes_type, length);
        uintptr_t start = (uintptr_t)bytes - HEADER;
        assert_int_equal(start / region, (start + HEADER + length - 1) / region);
        memset(bytes, 0x5a, length);
        node *holder = new_node(self, (long)length);
        tn_store(self, &holder->other, (void *)bytes);
        tn_store(self, &holder->next, root(0));
        set_root(0, holder);
    }
}

static APART size_t count_intact_arrays(void) {
    size_t count = 0;
    for (node *holder = root(0); holder; holder = tn_load(self, &holder->next)) {
        const char *bytes = (char *)tn_load(self, &holder->other);
        size_t length = tn_length(bytes);
        count +=
            length == (size_t)holder->value && (!length || (bytes[0] == 0x5a && bytes[length - 1] == 0x5a));
    }
    return count;
}

static void pitfall_buffer_runs_past_its_region(void) {
    open_heap("max_heap=16M,policy=fixed,tenuring_age=1");
    size_t made = 0;
    for (size_t distance = 8; distance <= 96; distance += 8) {
        for (size_t length = 0; length <= 96; length += 12, made += 3)
            allocate_across_region_end(distance, length);
        collect(TN_YOUNG);
    }
    collect(TN_OLD);
    assert_int_equal(count_intact_arrays(), made);
    collect(TN_FULL);
    assert_int_equal(count_intact_arrays(), made);
}

static void a_heap_refuses_types_past_its_limit(void) {
    if (SANITIZED)
        skip(); /* only counting, at many times the cost */
    open_heap("verify=off");
    tn_error error = {0};
    const tn_type *last = NULL;
    size_t defined = 3; /* by open_heap */
    for (const tn_type *type; (type = tn_type_define(heap, TN_LAYOUT(node, next, other), &error)); defined++)
        last = type;
    assert_int_equal(defined, 65534);
    assert_int_equal(error.code, TN_ERROR_RESOURCE);
    assert_contains(error.message, "65534");
    make_list(0, 10, DENSE);
    push_node(0, tn_new(self, last));
    collect(TN_FULL);
    assert_list(0, 11);
}

static void an_object_knows_its_type(void) {
    open_heap("verify=on");
    make_list(0, 100, SPARSE);
    make_bytes(1, MB);
    make_weak(2, 0);
    collect(TN_FULL);
    assert_ptr_equal(tn_type_of(self, root(0)), node_type);
    assert_ptr_equal(tn_type_of(self, root(1)), bytes_type);
    assert_string_equal(tn_type_name(node_type), "node");
    assert_string_equal(tn_type_name(tn_type_of(self, root(2))), "tn_weak");
}

RUN_TESTS(TEST(bad_layouts_are_refused_with_the_cause), TEST(only_the_slots_that_a_layout_names_are_traced),
          TEST(any_thread_defines_types_at_any_time), TEST(reused_memory_is_zeroed_and_aligned),
          TEST(impossible_sizes_give_null_without_collecting),
          TEST(a_full_collection_makes_room_for_a_large_object),
          TEST(the_histogram_ranks_types_by_live_bytes), TEST(pitfall_buffer_runs_past_its_region),
          TEST(a_heap_refuses_types_past_its_limit), TEST(an_object_knows_its_type))
