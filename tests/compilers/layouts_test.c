/* What TN_LAYOUT says of a struct, as the type comes to know it. */
#include "heap/fields.h"
#include "heap/types.h"

#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

typedef TN_REF(void) ref;

typedef struct tree {
    long key;
    TN_REF(struct tree) parent, child[3];
    struct {
        long weight;
        ref next;
    } inner;
    ref grid[2][2];
} tree;

typedef struct vector {
    ref owner;
    int used;
    ref items[];
} vector;

typedef struct wide {
    long double sum;
    ref next;
} wide;

static tn_heap *heap;
static tn_error error;
static const tn_layout *const at_file_scope = TN_LAYOUT(tree, parent, child);

static const tn_type *define(const tn_layout *layout, unsigned traits) {
    const tn_type *type = tn_type_define_as(heap, layout, traits, &error);
    if (!type)
        fail_msg("%s", error.message);
    return type;
}

static void assert_refused(const tn_layout *layout, unsigned traits, const char *words) {
    assert_null(tn_type_define_as(heap, layout, traits, &error));
    assert_int_equal(error.code, TN_ERROR_LAYOUT);
    if (!strstr(error.message, words))
        fail_msg("\"%s\" lacks \"%s\"", error.message, words);
}

#define ASSERT_NAMED(type, T, field) assert_string_equal(type_field_name(type, offsetof(T, field)), #field)

static void lone_slots_read_as_plain_offsets(void **state) {
    (void)state;
    const tn_layout *layout = TN_LAYOUT(tree, inner.next, child[1], parent);
    size_t offsets[] = {offsetof(tree, inner.next), offsetof(tree, child[1]), offsetof(tree, parent)};
    assert_string_equal(layout->name, "tree");
    assert_int_equal(layout->size, sizeof(tree));
    assert_int_equal(layout->ref_count, 3);
    assert_memory_equal(layout->refs, offsets, sizeof offsets);
    assert_int_equal(layout->element_size + layout->element_ref_count, 0);

    const tn_type *type = define(layout, 0);
    ASSERT_NAMED(type, tree, inner.next);
    ASSERT_NAMED(type, tree, child[1]);
    ASSERT_NAMED(type, tree, parent);
    assert_null(type_field_name(type, offsetof(tree, key)));
}

static void arrays_give_every_slot(void **state) {
    (void)state;
    const tn_type *type = define(TN_LAYOUT(tree, grid, child, parent), 0);
    assert_int_equal(type->ref_count, 8);
    assert_int_equal(type->shape.slot_mask, 0x79e);
    ASSERT_NAMED(type, tree, child[0]);
    ASSERT_NAMED(type, tree, child[2]);
    assert_string_equal(type_field_name(type, offsetof(tree, grid[1][1])), "grid[3]");
    ASSERT_NAMED(define(at_file_scope, 0), tree, child[1]);
    assert_refused(TN_LAYOUT(tree, child, child[1]), 0, "appears twice");
}

static void a_flexible_array_gives_the_elements(void **state) {
    (void)state;
    const tn_type *type = define(TN_LAYOUT(vector, owner, items), 0);
    assert_int_equal(type->ref_count, 1);
    assert_int_equal(type->elements_offset, offsetof(vector, items));
    assert_int_equal(type->shape.element_size, sizeof(ref));
    assert_int_equal(type->element_ref_count, 1);
    ASSERT_NAMED(type, vector, owner);
}

/* The elements begin within the struct's padding, and each object is filled to its end. */
#define ASSERT_TRAILING(T, traits)                                                      \
    assert_room(define(TN_LAYOUT(T, next, data), traits), sizeof(T), offsetof(T, data), \
                sizeof(((T *)0)->data[0]))

static void assert_room(const tn_type *type, size_t size, size_t offset, size_t element_size) {
    assert_int_equal(type->shape.slot_mask, 1);
    assert_int_equal(type->element_ref_count, 0);
    assert_int_equal(type->elements_offset, offset);
    assert_int_equal(type->shape.element_size, element_size);
    assert_string_equal(type_field_name(type, 0), "next");
    tn_thread *t = tn_attach(heap);
    for (size_t length = 0; length < 40; length++) {
        char *first = tn_new_array(t, type, length), *second = tn_new_array(t, type, length + 1);
        memset(first + WORD, 'x', greater(size, offset + length * element_size) - WORD);
        assert_int_equal(tn_length(first), length);
        assert_int_equal(tn_length(second), length + 1);
    }
    assert_true(tn_verify(t, NULL));
    tn_detach(t);
}

static void a_flexible_array_may_be_of_any_plain_data(void **state) {
    (void)state;
    typedef struct {
        ref next;
        char kind, data[];
    } bytes;
    typedef struct {
        ref next;
        char kind;
        struct {
            short x, y, z;
        } data[];
    } points;
    typedef struct {
        ref next;
        union {
            long whole;
            double real;
        } data[];
    } numbers;
    typedef struct {
        ref next;
        long double sum;
        char kind, data[][3];
    } padded;
    typedef struct {
        ref next;
        char data[0];
        long behind;
    } misplaced;
    ASSERT_TRAILING(bytes, 0);
    ASSERT_TRAILING(points, 0);
    ASSERT_TRAILING(numbers, 0);
    ASSERT_TRAILING(padded, TN_ALIGN_16);
    assert_refused(TN_LAYOUT(misplaced, next, data), 0, "must be the last field");
}

#define EIGHT(p) p##0, p##1, p##2, p##3, p##4, p##5, p##6, p##7
#define THIRTY_TWO EIGHT(a), EIGHT(b), EIGHT(c), EIGHT(d)

static void thirty_two_fields_fit(void **state) {
    (void)state;
    typedef struct {
        ref THIRTY_TWO;
    } many;
    const tn_type *type = define(TN_LAYOUT(many, THIRTY_TWO), 0);
    assert_int_equal(type->shape.slot_mask, UINT32_MAX);
    ASSERT_NAMED(type, many, d7);
}

static void a_copy_may_be_changed(void **state) {
    (void)state;
    tn_layout layout = *TN_LAYOUT(tree, parent, child);
    layout.name = "renamed";
    layout.element_size = 16;
    ASSERT_NAMED(define(&layout, 0), tree, child[2]);

    tn_layout shorter = layout;
    shorter.ref_count = 1;
    assert_null(type_field_name(define(&shorter, 0), offsetof(tree, parent)));

    layout.element_refs = (size_t[]){8};
    layout.element_ref_count = 1;
    const tn_type *type = define(&layout, 0);
    assert_int_equal(type->ref_count, 4);
    assert_int_equal(type->element_refs[0], 8);
}

static void alignment_needs_its_trait(void **state) {
    (void)state;
    typedef struct {
        _Alignas(16) float lanes[4];
    } quad;
    typedef struct {
        _Alignas(32) ref next;
    } wider;
    tn_layout changed = *TN_LAYOUT(wide, next);
    changed.element_size = 8;
    changed.element_refs = (size_t[]){0};
    changed.element_ref_count = 1;
    assert_refused(&changed, 0, "TN_ALIGN_16");
    assert_refused(TN_LAYOUT(wide, next), TN_IMMOVABLE, "TN_ALIGN_16");
    assert_refused(TN_LAYOUT(quad), 0, "TN_ALIGN_16");
    assert_refused(TN_LAYOUT(wider, next), TN_ALIGN_16, "more than 16");

    ASSERT_NAMED(define(TN_LAYOUT(wide, next), TN_ALIGN_16), wide, next);
    assert_int_equal(define(TN_LAYOUT(quad), TN_ALIGN_16)->ref_count, 0);
    assert_int_equal(TN_LAYOUT(long)->ref_count, 0);
}

static void traits_are_checked_and_kept(void **state) {
    (void)state;
    tn_layout by_hand = {"by hand", 8, (size_t[]){0}, 1, 0, NULL, 0};
    const tn_type *type = define(&by_hand, TN_IMMOVABLE | TN_ALIGN_16);
    assert_int_equal(type->traits, TN_IMMOVABLE | TN_ALIGN_16);
    assert_null(type_field_name(type, 0));
    assert_refused(&by_hand, 4, "0x4 is no trait");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(lone_slots_read_as_plain_offsets),
        cmocka_unit_test(arrays_give_every_slot),
        cmocka_unit_test(a_flexible_array_gives_the_elements),
        cmocka_unit_test(a_flexible_array_may_be_of_any_plain_data),
        cmocka_unit_test(thirty_two_fields_fit),
        cmocka_unit_test(a_copy_may_be_changed),
        cmocka_unit_test(alignment_needs_its_trait),
        cmocka_unit_test(traits_are_checked_and_kept),
    };
    heap = tn_heap_create("max_heap=16M", NULL);
    int failures = heap ? cmocka_run_group_tests(tests, NULL, NULL) : 1;
    tn_heap_destroy(heap);
    return failures;
}
