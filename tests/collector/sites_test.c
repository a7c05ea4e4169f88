/* policy=sites in a running heap. It learns only from cycles that nobody asked for, so each test allocates
 * until it sees what it expects, and fails if that takes many cycles. */
#include "base/fault.h"
#include "inspection.h"
#include "process.h"
#include "support.h"

#include <string.h>

enum { LASTING = 0, PASSING = 1, RING = 2, RING_SLOTS = 4096, MOST_CYCLES = 200, STEPS = 1024 };

static size_t lasting_count, ring_next;
static bool lasting_is_old, passing_is_old; /* the latest of each */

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

static DISTINCT node *from_first_site(void) {
    return tn_new(self, node_type);
}

static DISTINCT node *from_second_site(void) {
    return tn_new(self, node_type);
}

/* Two lines that share a bucket. */
static DISTINCT node *from_line_1(void) {
    return tn_new_(self, node_type, "lines.c:1", 1);
}

static DISTINCT node *from_line_49(void) {
    return tn_new_(self, node_type, "lines.c:49", 49 % TN_SITE_BUCKETS_);
}

#define CALLER(name, callee)           \
    static DISTINCT node *name(void) { \
        node *made = callee();         \
        NO_TAIL_CALL();                \
        return made;                   \
    }

CALLER(first_caller, from_first_site)
CALLER(second_caller, from_first_site)
CALLER(wrapper, from_first_site)
CALLER(outer_wrapper, wrapper)
CALLER(first_distant_caller, outer_wrapper)
CALLER(second_distant_caller, outer_wrapper)

static uint64_t second_calls;

static DISTINCT node *counted_second_caller(void) {
    node *made = from_first_site();
    second_calls++;
    return made;
}

static uint64_t slow_calls; /* for nodes, in the latest call of `serve` */

void *__real_tn_new_slow_(tn_thread *t, const tn_type *type, size_t length, const char *site,
                          unsigned bucket);
void *__wrap_tn_new_slow_(tn_thread *t, const tn_type *type, size_t length, const char *site,
                          unsigned bucket) {
    slow_calls += strstr(site, "sites_test.c") != NULL;
    return __real_tn_new_slow_(t, type, length, site, bucket);
}

/* Learning takes hundreds of megabytes, so ThreadSanitizer gets only the tests that change dispatch most. */
static void skip_under_tsan(void) {
    if (UNDER_TSAN)
        skip();
}

static void open_with(const char *options) {
    open_heap("min_heap=24M,max_heap=24M,verify=off,pretenure=auto,%s", options);
    set_root(RING, new_refs(RING_SLOTS));
    lasting_count = 0;
    lasting_is_old = false;
}

/* What lasts comes from one site, and what passes from the other. Both have the same type. */
static DISTINCT void serve(node *(*lasting)(void), node *(*passing)(void)) {
    slow_calls = 0;
    for (int i = 0; i < 4 * STEPS; i++) {
        node *(*volatile site)(void) = i % 4 ? passing : lasting;
        node *fresh = site();
        *(i % 4 ? &passing_is_old : &lasting_is_old) = is_old(self, fresh);
        (i % 4 ? keep_briefly : keep_long)(fresh);
        make_garbage(self, 256);
    }
}

#define SERVE_UNTIL(condition, lasting, passing)                                     \
    for (uint64_t first_cycle = cycles_run(); !(condition); serve(lasting, passing)) \
    assert_true(cycles_run() < first_cycle + MOST_CYCLES)

static void assert_told_apart_and_changing_places(node *(*first)(void), node *(*second)(void)) {
    open_with("");
    node *(*volatile sites[])(void) = {first, second};
    for (volatile uint64_t swaps = 0; swaps < 2; swaps++) /* from one place, or that would tell them apart */
        SERVE_UNTIL(stat_of("sites.pretenured") > swaps && stat_of("sites.reverted") >= swaps &&
                        lasting_is_old && !passing_is_old,
                    sites[swaps], sites[1 - swaps]);
    assert_heap_is_sound();
}

static void sites_of_one_type_are_told_apart_and_change_places(void) {
    skip_under_tsan();
    assert_told_apart_and_changing_places(from_first_site, from_second_site);
}

static void so_are_lines_that_share_a_bucket(void) {
    skip_under_tsan();
    assert_told_apart_and_changing_places(from_line_1, from_line_49);
}

static void so_are_the_callers_of_a_constructor(void) {
    assert_told_apart_and_changing_places(first_caller, second_caller);
}

static void so_are_callers_four_calls_away(void) {
    skip_under_tsan();
    assert_told_apart_and_changing_places(first_distant_caller, second_distant_caller);
}

/* Every allocation then takes the slow path of a scope, though none is open. */
static void a_caller_is_born_old_while_verifying_too(void) {
    if (UNDER_TSAN)
        skip(); /* verifying so many cycles would take seconds */
    open_with("verify=on,min_heap=12M,max_heap=12M");
    SERVE_UNTIL(lasting_is_old && !passing_is_old && stat_of("bytes.pretenured"), first_caller,
                second_caller);
}

/* Short free runs send any allocation out of line, so it waits for a stretch that has none. */
static void both_callers_allocate_inline(void) {
    skip_under_tsan();
    open_with("");
    SERVE_UNTIL(stat_of("sites.pretenured") && lasting_is_old && slow_calls <= STEPS / 4, first_caller,
                second_caller);
    assert_true(slow_calls > 0);
}

static void a_new_caller_does_not_inherit_a_birth_in_the_old_generation(void) {
    skip_under_tsan();
    open_with("");
    for (volatile int phase = 0; phase < 2; phase++)
        SERVE_UNTIL(phase ? second_calls > 16 * STEPS && lasting_is_old && !passing_is_old : lasting_is_old,
                    first_caller, phase ? counted_second_caller : from_second_site);
    assert_int_equal(stat_of("sites.reverted"), 0);
}

static bool has_dispatch(void) {
    const struct tn_type_head_ *head = (const struct tn_type_head_ *)node_type;
    bool found = false;
    for (unsigned bucket = 0; bucket < TN_SITE_BUCKETS_; bucket++)
        found |= __atomic_load_n(&head->buckets[bucket].size, __ATOMIC_RELAXED) != NODE_BYTES;
    return found;
}

static void a_constructor_is_tested_no_more_once_its_lasting_caller_has_gone(void) {
    open_with("sample_interval=32K");
    SERVE_UNTIL(has_dispatch() && lasting_is_old, first_caller, second_caller);
    for (uint64_t first_cycle = cycles_run(); has_dispatch(); make_garbage(self, MB))
        assert_true(cycles_run() < first_cycle + MOST_CYCLES);
}

static void callers_whose_objects_live_alike_are_not_told_apart(void) {
    skip_under_tsan();
    open_with("");
    while (cycles_run() < 6) {
        keep_briefly(first_caller());
        keep_briefly(second_caller());
    }
    assert_false(has_dispatch());
}

/* One that lasts is promoted by its first cycle. One that is about to die is not, and so is counted again. */
static APART bool thresholds_differ(node *(*lasting)(void), node *(*passing)(void)) {
    set_root(LASTING, NULL);
    set_root(RING, NULL);
    collect(TN_FULL);
    for (int i = 0; i < 100; i++) {
        push_node(LASTING, lasting());
        push_node(PASSING, passing());
        push_node(PASSING, passing());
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

static void each_site_has_a_threshold_of_its_own(void) {
    skip_under_tsan();
    open_with("pretenure=off");
    for (int attempts = 0;
         serve_for(8, from_first_site), !thresholds_differ(from_first_site, from_second_site); attempts++)
        assert_true(attempts < 8);
    assert_int_equal(stat_of("bytes.pretenured"), 0);
}

/* It might hold far more than it weighs. */
static void a_rare_site_is_not_promoted_on_its_types_record(void) {
    skip_under_tsan();
    open_with("pretenure=off");
    for (int attempts = 0; serve_for(8, from_first_site), !thresholds_differ(from_first_site, from_line_1);
         attempts++)
        assert_true(attempts < 8);
}

static void the_log_gives_each_populations_context_and_share(void) {
    open_heap("min_heap=24M,max_heap=24M,verify=off,pretenure=auto,log=%s", scratch_path("shares.log"));
    set_root(RING, new_refs(RING_SLOTS));
    SERVE_UNTIL(stat_of("sites.pretenured"), first_caller, second_caller);
    close_heap();
    json_t *records = read_log("shares.log", "survival"), *record;
    size_t i, born_old = 0;
    double scratch = 0;
    json_array_foreach(records, i, record) {
        if (strstr(text_in(record, "site"), "objects.c"))
            scratch = json_number_value(json_object_get(record, "share"));
        if (json_is_true(json_object_get(record, "born_old"))) {
            assert_string_equal(text_in(record, "context"), "from_first_site < first_caller");
            assert_contains(text_in(record, "stack"), "from_first_site < first_caller < serve");
            born_old++;
        }
    }
    json_decref(records);
    assert_true(born_old > 0);
    assert_true(scratch > 0.8 && scratch < 0.95); /* it has 1,024 bytes in each 1,152 */
}

static void other_policies_and_a_min_age_rule_it_out(void) {
    skip_under_tsan();
    const char *options[] = {"policy=adaptive", "policy=fixed,tenuring_age=1", "min_age=1"};
    for (size_t i = 0; i < COUNT(options); i++) {
        open_with(options[i]);
        serve_for(6, from_first_site);
        assert_int_equal(stat_of("sites.pretenured"), 0);
        assert_false(thresholds_differ(from_first_site, from_second_site));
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

static void *let_both_escape(tn_thread *t, void *born_old) {
    node *lasting = first_caller(), *passing = second_caller();
    ((size_t *)born_old)[LASTING] += is_old(t, lasting);
    ((size_t *)born_old)[PASSING] += is_old(t, passing);
    keep_long(lasting);
    keep_briefly(passing);
    return NULL;
}

/* A scope that gives a site its second chance keeps the object young. */
static void callers_whose_objects_escape_scopes_are_told_apart_too(void) {
    skip_under_tsan();
    open_with("");
    size_t born_old[2] = {0};
    while (born_old[LASTING] < STEPS * 3 / 4 || born_old[PASSING]) {
        assert_true(cycles_run() < MOST_CYCLES);
        born_old[LASTING] = born_old[PASSING] = 0;
        for (volatile int i = 0; i < STEPS; i++) {
            tn_scoped(self, let_both_escape, born_old);
            make_garbage(self, 256);
        }
    }
    assert_true(stat_of("scopes.clean") > stat_of("scopes.dirty"));
    assert_heap_is_sound();
}

static void requested_cycles_reverse_a_birth_in_the_old_generation(void) {
    skip_under_tsan();
    open_with("");
    for (volatile int requests = 0; !stat_of("sites.reverted");) {
        serve(from_first_site, from_second_site);
        assert_true(cycles_run() < MOST_CYCLES);
        if (stat_of("sites.pretenured") && ++requests % 8 == 0) {
            set_root(LASTING, NULL);
            collect(TN_OLD);
        }
    }
}

/* Such a marking ends between two cycles, and no young sample of the site follows to bring it to notice. */
static void so_do_markings_in_the_background(void) {
    skip_under_tsan();
    open_with("");
    while (!stat_of("sites.reverted")) {
        serve(from_first_site, from_second_site);
        assert_true(cycles_run() < MOST_CYCLES);
        if (stat_of("sites.pretenured")) {
            set_root(LASTING, NULL);
            fault_start_old_marking();
        }
    }
}

static size_t next_length;
static bool large_was_old;

static DISTINCT node *array_of_next_length(void) {
    size_t length = next_length ? next_length : 2; /* its slots lie where a node's do */
    node *made = tn_new_array(self, refs_type, length);
    large_was_old |= next_length && is_old(self, made);
    next_length = 0;
    return made;
}

static void a_sites_large_objects_are_born_young_whatever_its_small_ones_do(void) {
    skip_under_tsan();
    open_with("");
    for (volatile int large = 0; large < 2; large += lasting_is_old) {
        next_length = lasting_is_old ? MB / sizeof(node_ref) : 0;
        serve(array_of_next_length, from_second_site);
        assert_true(cycles_run() < MOST_CYCLES);
    }
    assert_false(large_was_old);
}

static unsigned always_three(const tn_policy_input *input, void *unused) {
    (void)input, (void)unused;
    return 3;
}

static void a_registered_policy_takes_over_every_site(void) {
    open_with("");
    SERVE_UNTIL(stat_of("sites.pretenured"), from_first_site, from_second_site);
    tn_policy_register(heap, always_three, NULL);
    assert_false(thresholds_differ(from_first_site, from_second_site));
    assert_int_equal(cohort(1), 300UL * NODE_BYTES);
    assert_false(has_dispatch());
}

RUN_TESTS(TEST(sites_of_one_type_are_told_apart_and_change_places),
          TEST(each_site_has_a_threshold_of_its_own), TEST(a_rare_site_is_not_promoted_on_its_types_record),
          TEST(so_are_lines_that_share_a_bucket), TEST(so_are_the_callers_of_a_constructor),
          TEST(so_are_callers_four_calls_away), TEST(both_callers_allocate_inline),
          TEST(a_new_caller_does_not_inherit_a_birth_in_the_old_generation),
          TEST(a_constructor_is_tested_no_more_once_its_lasting_caller_has_gone),
          TEST(callers_whose_objects_live_alike_are_not_told_apart),
          TEST(the_log_gives_each_populations_context_and_share),
          TEST(other_policies_and_a_min_age_rule_it_out),
          TEST(a_scope_keeps_the_objects_of_a_site_that_lasts_elsewhere),
          TEST(callers_whose_objects_escape_scopes_are_told_apart_too),
          TEST(requested_cycles_reverse_a_birth_in_the_old_generation),
          TEST(so_do_markings_in_the_background),
          TEST(a_sites_large_objects_are_born_young_whatever_its_small_ones_do),
          TEST(a_caller_is_born_old_while_verifying_too), TEST(a_registered_policy_takes_over_every_site))
