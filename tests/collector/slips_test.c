/* The slips of a port from a conservative collector, under continuous=on and verify=on. Each gets a message
 * with the type, the field or site, and the cure; and what only looks like one is never aborted. */
#include "process.h"
#include "support.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define POISON_WORD 0xdedededededededeUL
#define GONE "which has " /* died; or moved, if a marking that was under way kept it */
#define SITE "slips_test.c:"

typedef struct closure {
    node_ref code, forgotten;
    node *plain;
    node_ref captured[];
} closure;

static void need_the_search_of_memory(void) {
    if (getenv("TENURE_EMULATED"))
        skip(); /* the emulator has no process_vm_readv */
}

static const tn_type *closure_type;
static void (*program)(void);

/* Off for the slips that need neighbours, a clean scope, or a bounded number of cycles: every cycle that
 * copies something takes a region, and in the end the one where a stale pointer leads. */
static bool continuous = true;

static void run_program(void) {
    open_heap("max_heap=16M,continuous=%s", continuous ? "on" : "off");
    tn_layout layout = *TN_LAYOUT(closure, code);
    layout.element_size = sizeof(node_ref);
    closure_type = tn_type_define(heap, &layout, NULL);
    program();
}

static void assert_says(void (*body)(void), const char *name, bool aborts, const char *const *parts) {
    program = body;
    outcome child = run_in_child(run_program);
    if (aborts ? !WIFSIGNALED(child.status) || WTERMSIG(child.status) != SIGABRT : child.status != 0)
        fail_msg("%s ended with status %#x: %s", name, child.status, child.errors);
    const char *message = child.errors;
    for (const char *next; aborts && (next = strstr(message + 1, "tenure: "));)
        message = next;
    for (; *parts; parts++)
        if (!strstr(message, *parts))
            fail_msg("%s: \"%s\" is not in: %s", name, *parts, message);
}

#define ABORTS(body, ...) assert_says(body, #body, /*aborts=*/true, (const char *const[]){__VA_ARGS__, NULL})
#define WARNS(body, ...) \
    assert_says(body, #body, /*aborts=*/false, (const char *const[]){"warning: ", __VA_ARGS__, NULL})

static APART closure *new_closure(void) {
    return tn_new_array(self, closure_type, 4);
}

static APART node *new_pair(void) {
    node *pair = tn_new(self, node_type);
    tn_store(self, &pair->next, new_node(self, 1));
    return pair;
}

/* Enough for a search of the largest globals, which are a sanitizer's. */
static void collect_often(void) {
    for (int i = 0; i < 12; i++)
        collect(TN_OLD);
}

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
    node *original = new_pair(), *copy = tn_new(self, node_type);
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

/* A plain pointer outside a stack. */

static node *volatile cached;
static node *volatile *volatile table;
static node_ref unregistered;

static APART void keep_in_global(void) {
    cached = new_pair();
}

static APART void root_the_global(void) {
    set_root(0, cached);
}

static void read_dead_global(void) {
    keep_in_global();
    collect_often();
    require((uintptr_t)cached->value == POISON_WORD);
}

static void load_through_dead_global(void) {
    read_dead_global();
    (void)tn_load(self, &cached->next);
}

static void store_moved_global(void) {
    keep_in_global();
    root_the_global();
    collect_often();
    set_root(1, cached);
}

static void store_what_was_read_from_poison(void) {
    read_dead_global();
    set_root(0, (void *)cached->value);
}

static void use_global_in_a_short_program(void) {
    keep_in_global();
    for (int i = 0; i < 10; i++) {
        clear_dead_stack();
        new_node(self, 0);
    }
    (void)tn_load(self, &cached->next);
}

static void *keep_in_body(tn_thread *t, void *unused) {
    (void)t;
    keep_in_global();
    return unused;
}

static void use_global_after_scope(void) {
    tn_scoped(self, keep_in_body, NULL);
    (void)tn_load(self, &cached->next);
}

static APART void fill_unregistered_slot(void) {
    tn_store(self, &unregistered, new_pair());
}

static void forget_to_add_a_root(void) {
    fill_unregistered_slot();
    collect(TN_OLD);
    (void)tn_load(self, &unregistered);
}

static void a_plain_pointer_in_a_global(void) {
    need_the_search_of_memory();
    WARNS(read_dead_global, "the global cached", "the node", SITE, GONE, "tn_root_add");
    ABORTS(load_through_dead_global, "tn_load", "the global cached", "the node", SITE, GONE, "tn_root_add");
    ABORTS(store_what_was_read_from_poison, "the global roots", "poison", "TN_REF");
    ABORTS(use_global_in_a_short_program, "the global cached", "the node", SITE, "tn_root_add");
    ABORTS(forget_to_add_a_root, "the global unregistered", "the node", SITE, "tn_root_add");
    continuous = false;
    ABORTS(store_moved_global, "tn_store", "the global cached", "the node", SITE, "moved", "tn_root_add");
    ABORTS(use_global_after_scope, "the global cached", "the node", SITE, "with its scope", "tn_root_add");
    continuous = true;
}

static size_t table_length = 1;

static void *make_table(void *unused) {
    table = malloc(table_length * sizeof *table);
    table += table_length - 1;
    return unused;
}

static APART void keep_in_malloc_memory(void) {
    if (!table)
        make_table(NULL);
    *table = new_pair();
}

static void outlive_malloc_pointer(void) {
    keep_in_malloc_memory();
    collect_often();
}

static void load_through_malloc_pointer(void) {
    outlive_malloc_pointer();
    (void)tn_load(self, &(*table)->next);
}

static void outlive_pointer_in_another_arena(void) {
    run_unattached(make_table);
    outlive_malloc_pointer();
}

/* The kernel may join a block's own mapping to one that malloc did not make. */
static void outlive_pointer_above_a_neighbour(void) {
    make_table(NULL);
    char *below = (char *)((uintptr_t)(table - table_length) / MB * MB) - MB;
    size_t size = (size_t)((char *)(table - table_length) - below) / 4096 * 4096;
    void *neighbour =
        mmap(below, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0);
    if (neighbour != MAP_FAILED)
        memset(neighbour, 1, size);
    outlive_malloc_pointer();
}

static void a_plain_pointer_in_malloc_memory(void) {
    need_the_search_of_memory();
    ABORTS(load_through_malloc_pointer, "memory", "the node", SITE, GONE, "tn_root_add");
    if (SANITIZED) /* their malloc has memory of its own */
        return;
#define IN_MALLOC "the memory at", "the node", SITE, GONE, "tn_root_add"
    WARNS(outlive_malloc_pointer, IN_MALLOC);
    WARNS(outlive_pointer_in_another_arena, IN_MALLOC);
    table_length = 8 * MB; /* too large for an arena */
    WARNS(outlive_pointer_in_another_arena, IN_MALLOC);
    WARNS(outlive_pointer_above_a_neighbour, IN_MALLOC);
    table_length = 1;
}

static APART void keep_in_data_field(void) {
    closure *holder = new_closure();
    holder->plain = new_pair();
    set_root(0, holder);
}

static void outlive_data_field(void) {
    keep_in_data_field();
    collect_often();
}

static void load_through_data_field(void) {
    outlive_data_field();
    (void)tn_load(self, &((closure *)root(0))->plain->next);
}

static APART void point_into_itself(void) {
    closure *holder = new_closure();
    holder->plain = (node *)(holder->captured + 1);
    set_root(0, holder);
}

static void move_an_object_that_points_into_itself(void) {
    point_into_itself();
    collect_often();
}

/* Old markings go on beside them, which cannot show that the holder is alive. */
static void outlive_data_field_in_young_cycles(void) {
    make_node(1, 0);
    collect(TN_FULL);
    keep_in_data_field();
    for (uint64_t enough = stat_of("cycles.old") + 6; stat_of("cycles.old") < enough;)
        collect(TN_YOUNG);
}

static void a_plain_pointer_in_a_data_field(void) {
    need_the_search_of_memory();
    WARNS(outlive_data_field_in_young_cycles, "offset 16 of the closure", "the node", SITE);
    WARNS(outlive_data_field, "offset 16 of the closure", "the node", SITE, "TN_REF slot of the layout");
    continuous = false;
    ABORTS(load_through_data_field, "offset 16 of the closure", "the node", SITE,
           "TN_REF slot of the layout");
    continuous = true;
    WARNS(move_an_object_that_points_into_itself, "offset 16 of the closure", SITE, "has moved");
}

/* A dead object whose memory is not freed. */

static APART node *keep_beside_another(void) {
    for (;;) { /* a cycle may come between two allocations */
        node *neighbour = tn_new(self, node_type);
        cached = tn_new(self, node_type);
        if ((char *)cached - (char *)neighbour == NODE_BYTES)
            return neighbour;
    }
}

static void use_dead_neighbour(void) {
    collect(TN_OLD);
    collect(TN_OLD);
    require((uintptr_t)cached->value == POISON_WORD);
    (void)tn_load(self, &cached->next);
}

static APART void pin_a_neighbour(void) {
    require(tn_pin(self, keep_beside_another()));
}

static void die_beside_a_pin(void) {
    pin_a_neighbour();
    use_dead_neighbour();
}

static void die_beside_a_local(void) {
    node *volatile held = keep_beside_another();
    use_dead_neighbour();
    (void)held;
}

static void a_dead_object_beside_a_held_one(void) {
    need_the_search_of_memory();
    ABORTS(die_beside_a_pin, "the global cached", "the node", SITE, GONE, "tn_root_add");
    ABORTS(die_beside_a_local, "the global cached", "the node", SITE, GONE, "tn_root_add");
}

/* An interior pointer in a slot. */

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

/* Programs that keep the rules. */

static void race_on_slots(tn_thread *t, void *unused) {
    (void)unused;
    for (uintptr_t i = 0; !stopping; i++) {
        node *shared = tn_load(t, &roots[0]);
        tn_store(t, &shared->next, i % 3 ? new_node(t, 0) : (node *)(i % 2 ? i : 0));
        tn_store(t, &roots[1], tn_load(t, &shared->next));
        tn_cas(t, &shared->other, tn_load(t, &shared->other), tn_load(t, &roots[1]));
    }
}

static APART void hold_in_every_lawful_way(void) {
    cached = new_pair();
    require(tn_pin(self, cached));
    closure *holder = new_closure();
    holder->plain = cached;
    tn_store(self, &holder->code, cached);
    set_root(2, holder);
    tn_store(self, &unregistered, cached);
    make_node(0, 0);
}

static void keep_the_rules(void) {
    hold_in_every_lawful_way();
    spawn(race_on_slots, NULL);
    spawn(race_on_slots, NULL);
    node held = {0};
    tn_store(self, &held.next, new_pair());
    collect_often();
    collect(TN_FULL);
    require(tn_load(self, &tn_load(self, &held.next)->next)->value == 1);
    require(tn_load(self, &tn_load(self, &unregistered)->next)->value == 1);
}

static APART void keep_addresses_as_numbers(void) {
    node *first = new_pair();
    first->value = (long)new_pair();
    tn_store(self, &first->other, (node *)((uintptr_t)new_pair() + 9));
    set_root(0, first);
    keep_in_global();
    keep_in_malloc_memory();
}

static void never_use_stale_pointers(void) {
    keep_addresses_as_numbers();
    collect_often();
    set_root(1, tn_load(self, &root(0)->other));
    collect(TN_FULL);
}

static APART void make_holder(void) {
    set_root(0, new_closure());
}

static APART void point_at_a_local_and_drop_the_holder(void) {
    node *held = new_node(self, 0);
    ((closure *)root(0))->plain = held;
    set_root(0, NULL);
    tn_keep(held);
}

/* Young cycles take the old holder for alive. */
static void drop_an_old_holder_before_its_target(void) {
    make_holder();
    collect(TN_FULL);
    hold_old_marking();
    point_at_a_local_and_drop_the_holder();
    clear_dead_stack();
    for (int i = 0; i < 3; i++)
        collect(TN_YOUNG);
    fault_release(AT_OLD_MARK);
    collect(TN_OLD);
}

static void a_dead_holder_gets_no_warning(void) {
    program = drop_an_old_holder_before_its_target;
    assert_string_equal(assert_child_succeeds(run_program).errors, "");
}

static APART void copy_pointers_into_a_buffer(void) {
    char *bytes = tn_new_array(self, bytes_type, 64);
    node *locals[] = {new_pair(), new_pair()};
    memcpy(bytes + 16, locals, sizeof locals);
    set_root(0, bytes);
}

static APART void lend_a_pinned_and_an_immovable_object(void) {
    const tn_type *fixed = tn_type_define_as(heap, TN_LAYOUT(node, next, other), TN_IMMOVABLE, NULL);
    closure *holder = new_closure();
    set_root(1, holder);
    holder->plain = tn_new(self, fixed);
    make_table(NULL);
    *table = cached = new_pair();
    require(tn_pin(self, cached));
    tn_unpin(self, cached);
}

/* These sizes and this number fill glibc's cache for a thread, its fast bins and its ordinary ones. */
static APART void lend_a_local_to_blocks_and_free_them(tn_thread *t) {
    enum { BLOCKS = 60 };
    static const size_t LENGTHS[] = {3, 9, 100, 1000};
    node *volatile *blocks[BLOCKS], *held = new_node(t, 0);
    for (size_t i = 0; i < BLOCKS; i++) {
        size_t length = LENGTHS[i % 4];
        blocks[i] = malloc(length * sizeof *blocks[i]);
        for (size_t j = 0; j < length; j++)
            blocks[i][j] = held;
    }
    for (size_t i = 0; i < BLOCKS; i++)
        free((void *)blocks[i]);
    tn_keep(held);
}

static void leave_harmless_words_behind(void) {
    copy_pointers_into_a_buffer();
    lend_a_pinned_and_an_immovable_object();
    collect_often();
    for (int i = 0; i < 3000; i++) /* others come to die at those addresses */
        new_node(self, 0);
    collect_often();
}

/* The first cycle has the library allocate what it needs, so that it reuses none of the blocks. */
static void leave_words_in_freed_blocks(tn_thread *t, void *unused) {
    (void)unused;
    new_node(t, 0);
    tn_collect(t, TN_OLD);
    lend_a_local_to_blocks_and_free_them(t);
    clear_dead_stack();
    for (int i = 0; i < 3; i++)
        tn_collect(t, TN_OLD);
}

static void free_in_the_main_arena(void) {
    leave_words_in_freed_blocks(self, NULL);
}

static void collect_and_exit(tn_thread *t, void *unused) {
    leave_words_in_freed_blocks(t, unused);
    _exit(0); /* the end of a thread would reuse some */
}

static void free_in_another_arena(void) {
    spawn(collect_and_exit, NULL);
    join_threads();
}

static void what_a_correct_program_leaves_behind_gets_no_warning(void) {
    void (*const programs[])(void) = {leave_harmless_words_behind, free_in_the_main_arena,
                                      free_in_another_arena};
    size_t count = SANITIZED ? 1 : sizeof programs / sizeof *programs; /* their malloc is not searched */
    for (size_t i = 0; i < count; i++) {
        program = programs[i];
        assert_string_equal(assert_child_succeeds(run_program).errors, "");
    }
}

static void a_program_that_keeps_the_rules_is_not_aborted(void) {
    program = keep_the_rules;
    assert_string_equal(assert_child_succeeds(run_program).errors, "");
    program = never_use_stale_pointers;
    assert_child_succeeds(run_program);
}

static APART void make_neighbours_and_drop_the_first(void) {
    make_list(0, 100, DENSE);
    keep_in_global();
    root_the_global();
}

static void a_compaction_poisons_what_it_leaves(void) {
    open_heap("max_heap=16M");
    make_neighbours_and_drop_the_first();
    collect(TN_FULL);
    assert_int_equal(cached->value, POISON_WORD);
    assert_int_equal(value_of(0), 0);
}

RUN_TESTS(TEST(a_slot_left_out_of_a_layout), TEST(a_slot_written_by_assignment_or_memcpy),
          TEST(a_plain_pointer_in_a_global), TEST(a_plain_pointer_in_malloc_memory),
          TEST(a_plain_pointer_in_a_data_field), TEST(a_dead_object_beside_a_held_one),
          TEST(an_interior_pointer_in_a_slot), TEST(a_boxed_pointer_in_a_slot),
          TEST(a_dead_holder_gets_no_warning), TEST(what_a_correct_program_leaves_behind_gets_no_warning),
          TEST(a_program_that_keeps_the_rules_is_not_aborted), TEST(a_compaction_poisons_what_it_leaves))
