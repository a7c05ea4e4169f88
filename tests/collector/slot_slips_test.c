/* What verify=on says of a slot that is undeclared, written without a barrier, or given no object's start. */
#include "slips.h"

#include <stdlib.h>
#include <string.h>

/* A slot left out of a layout. */

static void store_in_forgotten_slot(void) {
    tn_store(self, &new_closure()->forgotten, new_pair());
}

static void load_forgotten_slot(void) {
    (void)tn_load(self, &new_closure()->forgotten);
}

static void swap_forgotten_slot(void) {
    tn_cas(self, &new_closure()->forgotten, NULL, (void *)1);
}

static void copy_to_forgotten_elements(void) {
    tn_copy_refs(self, new_closure()->captured + 2, new_pair(), 1);
}

static void store_past_the_last_element(void) {
    node_ref *array = new_refs(2);
    tn_store(self, &array[2], new_pair());
}

static void a_slot_left_out_of_a_layout(void) {
    ABORTS(store_in_forgotten_slot, "tn_store", "offset 8 of the closure", SITE, "TN_LAYOUT");
    ABORTS(load_forgotten_slot, "tn_load", "offset 8 of the closure", SITE, "TN_LAYOUT");
    ABORTS(swap_forgotten_slot, "offset 8 of the closure", SITE, "TN_LAYOUT");
    ABORTS(copy_to_forgotten_elements, "element 2", "closure", SITE, "element_refs");
    continuous = false;
    ABORTS(store_past_the_last_element, "just outside the refs", "tn_length");
    continuous = true;
}

/* A slot written behind the barriers' back. */

/* The slip is also a race with the collector, which ThreadSanitizer would report first. */
static void *assign(void *to, const void *from, size_t size) {
    if (!UNDER_TSAN)
        return memmove(to, from, size);
    for (size_t i = 0; i < size / sizeof(long); i++)
        atomic_store((atomic_long *)to + i, atomic_load((const atomic_long *)from + i));
    return to;
}

static APART node *assign_to_fresh_object(void) {
    node *original = new_pair(), *copy = new_blank_node();
    return assign(copy, original, sizeof *copy);
}

static void assign_and_load(void) {
    (void)tn_load(self, &assign_to_fresh_object()->next);
}

static void assign_and_drop(void) {
    assign_to_fresh_object();
    collect(TN_YOUNG);
}

static void assign_and_exit(void) {
    assign_to_fresh_object();
    exit(0);
}

static void assign_beside_another_thread(void) {
    spawn(churn, NULL);
    assign_and_load();
    collect(TN_YOUNG);
}

static void *assign_in_body(tn_thread *t, void *unused) {
    (void)t;
    assign_to_fresh_object();
    return unused;
}

static void assign_in_scope(void) {
    tn_scoped(self, assign_in_body, NULL);
    collect(TN_YOUNG);
}

static void swap_two_objects(void) {
    node *a = new_pair(), *b = new_pair(), spare;
    assign(&spare, a, sizeof spare);
    assign(a, b, sizeof spare);
    assign(b, &spare, sizeof spare);
    set_root(0, a);
    collect(TN_FULL);
}

static APART node_ref *new_full_array(size_t length) {
    node_ref *array = new_refs(length);
    for (size_t i = 0; i < 4; i++)
        tn_store(self, &array[i], new_pair());
    set_root(0, array);
    return array;
}

static void grow_like_realloc(void) {
    node_ref *small = new_full_array(4);
    set_root(0, assign(new_refs(100000), small, 4 * sizeof *small));
    collect(TN_YOUNG);
}

static void shift_elements(void) {
    node_ref *array = new_full_array(4);
    assign(array + 1, array + 2, 2 * sizeof *array);
    collect(TN_YOUNG);
}

static void assign_to_root(void) {
    assign(&roots[2], &new_pair()->next, sizeof *roots);
    collect(TN_YOUNG);
}

static void a_slot_written_by_assignment_or_memcpy(void) {
#define ASSIGNED "the field next (offset 0) of the node", SITE, "without tn_store", "tn_copy_refs"
    ABORTS(assign_and_load, ASSIGNED);
    ABORTS(assign_and_drop, ASSIGNED);
    ABORTS(assign_and_exit, ASSIGNED);
    ABORTS(assign_beside_another_thread, ASSIGNED);
    ABORTS(assign_in_scope, ASSIGNED);
    ABORTS(swap_two_objects, ASSIGNED);
    ABORTS(grow_like_realloc, "element 0", "refs", "memcpy", "tn_copy_refs");
    ABORTS(shift_elements, "element 1", "refs", "memcpy", "tn_copy_refs");
    ABORTS(assign_to_root, "the global roots (offset 16)", "without tn_store");
    continuous = false;
    ABORTS(assign_and_drop, ASSIGNED);
    ABORTS(assign_in_scope, ASSIGNED);
    continuous = true;
}

static size_t interior_offset;

static void store_interior_pointer(void) {
    char *text = tn_new_array(self, bytes_type, 16);
    tn_store(self, &new_pair()->other, (void *)(text + interior_offset));
}

static void an_interior_pointer_in_a_slot(void) {
#define INTERIOR "the field other (offset 8) of the node", SITE, "interior", "keep the offset beside it"
    interior_offset = 8;
    ABORTS(store_interior_pointer, "offset 8 of the bytes", INTERIOR);
    interior_offset = 10;
    ABORTS(store_interior_pointer, "offset 10 of the bytes", INTERIOR);
    interior_offset = 16;
    ABORTS(store_interior_pointer, "offset 16 of the bytes", INTERIOR);
    interior_offset = 1;
    WARNS(store_interior_pointer, "offset 1 of the bytes", "odd", INTERIOR);
    interior_offset = 13;
    WARNS(store_interior_pointer, "offset 13 of the bytes", "odd", INTERIOR);
}

/* A pointer with a tag in its high bits. */

static unsigned box_shift;
static uintptr_t box_tag;

static void store_boxed_pointer(void) {
    tn_store(self, &new_pair()->other, (void *)((uintptr_t)new_pair() << box_shift | box_tag));
}

static void store_boxed_pointer_among_doubles(void) {
    open_heap("max_heap=16M,continuous=on,foreign=on");
    store_boxed_pointer();
}

static void a_boxed_pointer_in_a_slot(void) {
#define BOXED "the field other (offset 8) of the node", "boxed pointer to the node", SITE, "as it is"
    box_tag = 0xfffc000000000000;
    ABORTS(store_boxed_pointer, BOXED);
    WARNS(store_boxed_pointer_among_doubles, BOXED);
    box_tag = 0x7ff8000000000001;
    WARNS(store_boxed_pointer, BOXED);
    box_shift = 16;
    box_tag = 0x12;
    WARNS(store_boxed_pointer_among_doubles, BOXED);
}

RUN_TESTS(TEST(a_slot_left_out_of_a_layout), TEST(a_slot_written_by_assignment_or_memcpy),
          TEST(an_interior_pointer_in_a_slot), TEST(a_boxed_pointer_in_a_slot))
