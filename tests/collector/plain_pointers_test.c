/* What verify=on says of a plain pointer outside a stack, once its object has died or moved. */
#include "slips.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define POISON_WORD 0xdedededededededeUL
#define GONE "which has " /* died; or moved, if a marking that was under way kept it */

static void need_the_search_of_memory(void) {
    if (getenv("TENURE_EMULATED"))
        skip(); /* the emulator has no process_vm_readv */
}

/* A plain pointer outside a stack. */

static node_ref unregistered;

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
        node *neighbour = new_blank_node();
        cached = new_blank_node();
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

RUN_TESTS(TEST(a_plain_pointer_in_a_global), TEST(a_plain_pointer_in_malloc_memory),
          TEST(a_plain_pointer_in_a_data_field), TEST(a_dead_object_beside_a_held_one),
          TEST(a_compaction_poisons_what_it_leaves))
