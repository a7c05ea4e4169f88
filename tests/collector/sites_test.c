/* policy=sites in a running heap. It learns only from cycles that nobody asked for, so each test allocates
 * until it sees what it expects, and fails if that takes many cycles. */
#include "process.h"
#include "support.h"

#include <stdio.h>
#include <string.h>

enum { LASTING = 0, PASSING = 1, RING = 2, RING_SLOTS = 4096, MOST_CYCLES = 200, STEPS = 1024, SITES = 2048 };

static size_t lasting_count, ring_next;

/* The oldest are dropped now and then, so that the heap never fills. */
static void keep_long(node *fresh) {
    if (lasting_count++ % (4 * MB / NODE_BYTES) == 0)
        set_root(LASTING, NULL);
    tn_store(self, &fresh->next, root(LASTING)); /* it may be an array, with no room for a value */
    set_root(LASTING, fresh);
}

static void keep_briefly(node *fresh) {
    tn_store(self, &((node_ref *)root(RING))[ring_next++ % RING_SLOTS], fresh);
}

static APART node *from_first_site(void) {
    return tn_new(self, node_type);
}

static APART node *from_second_site(void) {
    return tn_new(self, node_type);
}

static void open_with(const char *options) {
    open_heap("min_heap=24M,max_heap=24M,verify=off,pretenure=auto,%s", options);
    set_root(RING, new_refs(RING_SLOTS));
    lasting_count = 0;
}

/* What lasts comes from one site, and what passes from the other. Both have the same type. */
static APART void serve(node *(*lasting)(void), node *(*passing)(void)) {
    for (int i = 0; i < STEPS; i++) {
        keep_long(lasting());
        for (int j = 0; j < 3; j++)
            keep_briefly(passing());
        make_garbage(self, 1024);
    }
}

#define SERVE_UNTIL(condition, lasting, passing)                                     \
    for (uint64_t first_cycle = cycles_run(); !(condition); serve(lasting, passing)) \
    assert_true(cycles_run() < first_cycle + MOST_CYCLES)

static APART bool is_born_old(node *(*site)(void)) {
    uint64_t before = stat_of("bytes.pretenured");
    for (int i = 0; i < 16; i++)
        site();
    return stat_of("bytes.pretenured") > before;
}

static void sites_of_one_type_are_told_apart_and_change_places(void) {
    open_with("");
    SERVE_UNTIL(stat_of("sites.pretenured") && is_born_old(from_first_site), from_first_site,
                from_second_site);
    assert_false(is_born_old(from_second_site));
    SERVE_UNTIL(stat_of("sites.reverted") && stat_of("sites.pretenured") > 1 &&
                    is_born_old(from_second_site) && !is_born_old(from_first_site),
                from_second_site, from_first_site);
    assert_heap_is_sound();
}

/* One that lasts is promoted by its first cycle. One that is about to die is not, and so is counted again. */
static APART bool thresholds_differ(node *(*lasting)(void)) {
    set_root(LASTING, NULL);
    set_root(RING, NULL);
    collect(TN_FULL);
    for (int i = 0; i < 100; i++) {
        push_node(LASTING, lasting());
        push_node(PASSING, from_second_site());
        push_node(PASSING, from_second_site());
        make_garbage(self, KB); /* a dense region would stay or go as a whole */
    }
    collect(TN_YOUNG);
    collect(TN_YOUNG);
    bool differ = cohort(1) == 200UL * NODE_BYTES;
    set_root(PASSING, NULL);
    set_root(RING, new_refs(RING_SLOTS));
    return differ;
}

static void serve_for(uint64_t cycles, node *(*lasting)(void)) {
    for (uint64_t end = cycles_run() + cycles; cycles_run() < end;)
        serve(lasting, from_second_site);
}

static void assert_thresholds_come_to_differ(node *(*lasting)(void)) {
    open_with("pretenure=off");
    for (int attempts = 0; serve_for(8, lasting), !thresholds_differ(lasting); attempts++)
        assert_true(attempts < 8);
    assert_int_equal(stat_of("bytes.pretenured"), 0);
}

static void each_site_has_a_threshold_of_its_own(void) {
    assert_thresholds_come_to_differ(from_first_site);
}

/* Scratch gets fewer samples than its share, so each must count for more. */
static void thinned_samples_still_give_each_sites_share(void) {
    if (SANITIZED)
        skip(); /* it takes gigabytes */
    open_heap("min_heap=96M,max_heap=96M,verify=off,pretenure=auto,log=%s", scratch_path("shares.log"));
    set_root(RING, new_refs(RING_SLOTS));
    serve_for(40, from_first_site);
    close_heap();
    json_t *records = read_log("shares.log", "survival"), *record;
    size_t i;
    double scratch = 0;
    json_array_foreach(records, i, record) {
        if (strstr(text_in(record, "site"), "objects.c"))
            scratch = json_number_value(json_object_get(record, "share"));
    }
    json_decref(records);
    assert_true(scratch > 0.8 && scratch < 0.95); /* it has 1,024 bytes in each 1,152 */
}

static APART node *from_any_of_many_sites(void) {
    static char names[SITES][16];
    static const tn_type *type;
    static unsigned next;
    if (!lasting_count)
        type = tn_type_define(heap, TN_LAYOUT(node, next, other), NULL);
    unsigned line = next++ % SITES;
    if (!names[line][0])
        snprintf(names[line], sizeof names[line], "many.c:%u", line);
    return tn_new_(self, type, names[line], line % TN_SITE_BUCKETS_);
}

static void sites_with_too_few_samples_follow_their_type(void) {
    assert_thresholds_come_to_differ(from_any_of_many_sites);
}

static void other_policies_and_a_min_age_rule_it_out(void) {
    const char *options[] = {"policy=adaptive", "policy=fixed,tenuring_age=1", "min_age=1"};
    for (size_t i = 0; i < COUNT(options); i++) {
        open_with(options[i]);
        serve_for(6, from_first_site);
        assert_int_equal(stat_of("sites.pretenured"), 0);
        assert_false(thresholds_differ(from_first_site));
    }
}

static void *allocate_scratch(tn_thread *t, void *unused) {
    (void)t;
    from_first_site();
    return unused;
}

static void a_scope_keeps_the_objects_of_a_site_that_lasts_elsewhere(void) {
    open_with("");
    SERVE_UNTIL(stat_of("sites.pretenured"), from_first_site, from_second_site);
    uint64_t before = stat_of("bytes.pretenured");
    tn_scoped(self, allocate_scratch, NULL);
    assert_int_equal(stat_of("bytes.pretenured"), before);
}

static void requested_cycles_reverse_a_birth_in_the_old_generation(void) {
    open_with("");
    SERVE_UNTIL(stat_of("sites.pretenured") && is_born_old(from_first_site), from_first_site,
                from_second_site);
    collect(TN_FULL); /* so that no other kind of cycle is due */
    for (int i = 0; i < 32 && is_born_old(from_first_site); i++) {
        for (size_t j = 0; j < 128 * KB / NODE_BYTES; j++)
            from_first_site();
        collect(TN_YOUNG);
    }
    assert_false(is_born_old(from_first_site));
}

static APART node_ref *array_of(size_t length) {
    return tn_new_array(self, refs_type, length);
}

static APART node *small_array(void) {
    return (node *)array_of(2); /* its slots lie where a node's do */
}

static void a_sites_large_objects_are_born_young_whatever_its_small_ones_do(void) {
    open_with("");
    SERVE_UNTIL(stat_of("sites.pretenured") && is_born_old(small_array), small_array, from_second_site);
    collect(TN_YOUNG); /* which counts what its buffer holds */
    uint64_t before = stat_of("bytes.pretenured");
    assert_non_null(array_of(MB / sizeof(node_ref)));
    assert_int_equal(stat_of("bytes.pretenured"), before);
}

static unsigned always_three(const tn_policy_input *input, void *unused) {
    (void)input, (void)unused;
    return 3;
}

static void a_registered_policy_takes_over_every_site(void) {
    open_with("");
    SERVE_UNTIL(stat_of("sites.pretenured"), from_first_site, from_second_site);
    tn_policy_register(heap, always_three, NULL);
    assert_false(thresholds_differ(from_first_site));
    assert_int_equal(cohort(1), 300UL * NODE_BYTES);
    assert_false(is_born_old(from_first_site));
}

RUN_TESTS(TEST(sites_of_one_type_are_told_apart_and_change_places),
          TEST(each_site_has_a_threshold_of_its_own), TEST(sites_with_too_few_samples_follow_their_type),
          TEST(thinned_samples_still_give_each_sites_share), TEST(other_policies_and_a_min_age_rule_it_out),
          TEST(a_scope_keeps_the_objects_of_a_site_that_lasts_elsewhere),
          TEST(requested_cycles_reverse_a_birth_in_the_old_generation),
          TEST(a_sites_large_objects_are_born_young_whatever_its_small_ones_do),
          TEST(a_registered_policy_takes_over_every_site))
