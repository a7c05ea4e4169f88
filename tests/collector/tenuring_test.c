/* The census, and promotion. */
#include "support.h"

enum { LENGTH = 8000, LIST_BYTES = LENGTH * NODE_BYTES };

static uint64_t census_total(void) {
    uint64_t total = 0;
    for (unsigned age = 0; age < TN_AGES; age++)
        total += cohort(age);
    return total;
}

static void assert_census_is_only(unsigned age, uint64_t bytes) {
    assert_int_equal(cohort(age), bytes);
    assert_int_equal(census_total(), bytes);
}

static uint64_t promoted_either_way(void) {
    return stat_of("bytes.promoted") + stat_of("bytes.promoted_in_place");
}

static void a_cohort_appears_at_each_age_in_turn_copied_or_not(void) {
    for (size_t spacing = DENSE; spacing <= SPARSE; spacing += SPARSE) {
        open_heap("policy=fixed,tenuring_age=15");
        size_t length = region_bytes() / NODE_BYTES * 7 / 8;
        make_list(0, length, spacing);
        assert_int_equal(census_total(), 0);
        for (unsigned age = 0; age < TN_AGES; age++) {
            collect(TN_YOUNG);
            assert_census_is_only(age, length * NODE_BYTES);
            if (age == 14)
                assert_int_equal(stat_of("bytes.copied") > 0, spacing == SPARSE);
        }
        assert_list(0, length);
    }
}

static void cohorts_stay_apart_when_copying_mixes_them(void) {
    open_heap("policy=fixed,tenuring_age=15,gc_threads=2");
    for (size_t born = 0; born < 12; born++) {
        make_list(born, 500 + born, SPARSE);
        collect(born % 3 == 2 ? TN_OLD : TN_YOUNG);
        for (size_t age = 0; age < TN_AGES; age++)
            assert_int_equal(cohort(age), age <= born ? (500 + born - age) * NODE_BYTES : 0);
    }
    assert_true(stat_of("bytes.copied") > 0);
}

static void what_is_allocated_during_marking_counts_at_age_0(void) {
    open_heap("policy=fixed,tenuring_age=15");
    make_list(0, LENGTH, DENSE);
    hold_cycle(TN_YOUNG, AT_MARK);
    make_list(1, 1000, 1);
    finish_cycle();
    assert_census_is_only(0, LIST_BYTES + 2000UL * NODE_BYTES);
    collect(TN_YOUNG);
    assert_census_is_only(1, LIST_BYTES + 1000UL * NODE_BYTES);
}

static void what_is_allocated_after_the_sweep_is_first_counted_at_age_0(void) {
    open_heap("policy=fixed,tenuring_age=15");
    hold_cycle(TN_YOUNG, AT_SELECT);
    make_list(0, LENGTH, DENSE);
    finish_cycle();
    collect(TN_YOUNG);
    assert_census_is_only(0, LIST_BYTES);
}

static void pitfall_promotion_one_cycle_early_or_late(void) {
    const unsigned ages[] = {0, 1, 2, 15};
    for (size_t i = 0; i < COUNT(ages); i++)
        for (int in_place = 0; in_place <= 1; in_place++) {
            open_heap("policy=fixed,tenuring_age=%u", ages[i]);
            /* Too few to make a region dense once they are copied together, or most of one region. */
            size_t length = region_bytes() / NODE_BYTES / 16 * (in_place ? 14 : 1);
            make_list(0, length, in_place ? DENSE : SPARSE);
            uintptr_t place = place_of(0);
            for (unsigned age = 0; age <= ages[i]; age++) {
                assert_int_equal(promoted_either_way(), 0);
                collect(TN_YOUNG);
                assert_census_is_only(age, length * NODE_BYTES);
            }
            assert_int_equal(stat_of("tenuring.threshold"), ages[i]);
            assert_int_equal(stat_of(in_place ? "bytes.promoted_in_place" : "bytes.promoted"),
                             length * NODE_BYTES);
            assert_int_equal(promoted_either_way(), length * NODE_BYTES);
            assert_int_equal(place_of(0) == place, in_place);
            assert_true(stat_of("heap.old_used") > 0);
            collect(TN_YOUNG);
            assert_int_equal(census_total(), 0);
            assert_list(0, length);
        }
}

static void the_density_options_decide_between_copying_and_relabelling(void) {
    for (int tolerant = 0; tolerant <= 1; tolerant++) {
        open_heap("policy=fixed,tenuring_age=0,dense_garbage=%s", tolerant ? "0.6" : "0.25");
        size_t bytes = region_bytes() * 7 / 16;
        make_list(0, bytes / NODE_BYTES, 1);
        collect(TN_YOUNG);
        assert_int_equal(stat_of(tolerant ? "bytes.promoted_in_place" : "bytes.promoted"), bytes);
    }
}

static void pitfall_promotion_in_place_left_half_done(void) {
    enum { PIN, FULL_COLLECTION, DEGENERATION, DISTURBANCES };
    for (checkpoint where = AT_SELECT; where <= AT_RELEASE; where++)
        for (int disturbance = 0; disturbance < DISTURBANCES; disturbance++) {
            open_heap("policy=fixed,tenuring_age=1");
            size_t length = region_bytes() / NODE_BYTES / 10;
            for (size_t i = 0; i < 9; i++) {
                make_list(i, length, DENSE);
                make_garbage(self, length * NODE_BYTES / 9);
            }
            collect(TN_YOUNG);
            make_list(9, LENGTH, SPARSE);
            link_roots(0, 9);
            set_root(9, NULL);

            hold_cycle(TN_YOUNG, where);
            make_node(10, 10);
            link_roots(1, 10);
            set_root(10, NULL);
            if (disturbance == PIN)
                pin_root(2);
            else if (disturbance == FULL_COLLECTION)
                start_collection(TN_FULL);
            else
                fault_degenerate_at(where);
            finish_cycle();
            assert_true(stat_of("bytes.promoted_in_place") >= 9 * length * NODE_BYTES);

            collect(TN_YOUNG);
            collect(TN_YOUNG);
            follow_link(9, 0);
            follow_link(10, 1);
            assert_list(9, LENGTH);
            assert_int_equal(value_of(10), 10);
            for (size_t i = 0; i < 9; i++)
                assert_list(i, length);
        }
}

/* Copies `elders` nodes of age 1 and `juniors` of age 0 into one region, and returns the age of the juniors
 * at the census after which that region is promoted in place. */
static unsigned age_at_promotion_of_mixed_region(const char *region_age, size_t elders, size_t juniors) {
    open_heap("policy=fixed,tenuring_age=4,gc_threads=1,region_age=%s", region_age);
    make_list(0, elders, SPARSE);
    make_garbage(self, region_bytes());
    fault_set_rate(FAULT_COPY, 1);
    collect(TN_YOUNG);
    fault_set_rate(FAULT_COPY, 0);
    make_list(1, juniors, SPARSE);
    for (unsigned age = 0; age < TN_AGES; age++) {
        collect(TN_YOUNG);
        if (stat_of("bytes.promoted_in_place")) {
            assert_int_equal(stat_of("bytes.promoted_in_place"), (elders + juniors) * NODE_BYTES);
            return age;
        }
    }
    return TN_AGES;
}

static void a_regions_age_is_the_least_commonest_or_greatest(void) {
    assert_int_equal(age_at_promotion_of_mixed_region("min", 2500, 1000), 4);
    assert_int_equal(age_at_promotion_of_mixed_region("majority", 2500, 1000), 3);
    assert_int_equal(age_at_promotion_of_mixed_region("majority", 1000, 2500), 4);
    assert_int_equal(age_at_promotion_of_mixed_region("max", 1000, 2500), 3);
}

static void large_objects_are_relabelled_and_those_without_slots_later(void) {
    open_heap("policy=fixed,tenuring_age=1");
    size_t size = 2 * region_bytes();
    make_bytes(0, size - HEADER);
    set_root(1, new_refs(size / sizeof(node_ref) - 1));
    uintptr_t places[] = {place_of(0), place_of(1)};
    for (unsigned age = 0; age < TN_AGES + 2; age++) {
        collect(TN_YOUNG);
        assert_census_is_only(age < 15 ? age : 15, age <= 1 ? 2 * size : age <= 4 ? size : 0);
        assert_int_equal(stat_of("bytes.promoted_in_place"), age < 1 ? 0 : age < 4 ? size : 2 * size);
    }
    assert_int_equal(place_of(0), places[0]);
    assert_int_equal(place_of(1), places[1]);
    assert_int_equal(stat_of("bytes.copied"), 0);

    set_root(0, NULL);
    collect(TN_OLD);
    assert_int_equal(stat_of("heap.used"), size);
}

static void the_census_at_evacuation_apportions_or_ignores_dark_matter(void) {
    for (int apportion = 0; apportion <= 1; apportion++) {
        open_heap("policy=fixed,tenuring_age=15,census=evac,dark_matter=%s",
                  apportion ? "apportion" : "ignore");
        size_t dark = region_bytes() * 7 / 8;
        make_list(0, dark / NODE_BYTES, DENSE);
        collect(TN_YOUNG);
        assert_census_is_only(0, apportion ? dark : 0);

        make_list(1, 1024, SPARSE);
        collect(TN_YOUNG);
        assert_int_equal(stat_of("bytes.copied"), 1024 * NODE_BYTES);
        assert_int_equal(cohort(0), 1024 * NODE_BYTES);
        assert_int_equal(cohort(1), apportion ? dark : 0);
    }
}

static void the_census_at_evacuation_counts_what_mutators_copy(void) {
    open_heap("policy=fixed,tenuring_age=0,census=evac,dark_matter=ignore");
    make_list(0, 1024, SPARSE);
    make_list(1, 512, SPARSE); /* for the collector to copy */
    hold_cycle(TN_YOUNG, AT_EVACUATE);
    assert_list(0, 1024);
    finish_cycle();
    assert_int_equal(rare_count(RARE_MUTATOR_COPY), 1024);
    assert_census_is_only(0, (1024 + 512) * NODE_BYTES);
}

static APART void keep_half_of_list(size_t index) {
    node *head = root(index);
    for (long skip = (head->value + 1) / 2; skip > 0; skip--)
        head = tn_load(self, &head->next);
    set_root(index, head);
}

/* Each cycle brings a cohort that loses nothing in its first cycle and half in its second. No region counts
 * as dense: promotion in place would take along whichever elders the workers had happened to copy into it. */
static void the_cpu_strategy_promotes_past_an_older_cohort_that_still_dies(void) {
    for (int cpu = 0; cpu <= 1; cpu++) {
        open_heap("policy=mortality,min_age=1,dense_garbage=0,strategy=%s", cpu ? "cpu" : "memory");
        make_list(0, LENGTH, SPARSE);
        collect(TN_YOUNG);
        keep_half_of_list(0);
        make_list(1, LENGTH, SPARSE);
        collect(TN_YOUNG);
        assert_int_equal(stat_of("tenuring.threshold"), 2);
        assert_int_equal(promoted_either_way(), 0);

        keep_half_of_list(0);
        collect(TN_YOUNG);
        assert_int_equal(cohort(1), LIST_BYTES);
        assert_int_equal(cohort(2), LIST_BYTES / 4);
        assert_int_equal(promoted_either_way(), cpu ? LIST_BYTES : 0);
        assert_list(0, LENGTH / 4);
        assert_list(1, LENGTH);
    }
}

/* No region counts as dense here either, since newborns may fill what the elders' copies left of theirs. */
static void the_feedback_policy_promotes_what_exceeds_the_budget(void) {
    open_heap("min_heap=16M,policy=feedback,dense_garbage=0,survivor_budget=%d", LIST_BYTES * 5 / 2);
    for (size_t born = 0; born < 3; born++) {
        make_list(born, LENGTH, SPARSE);
        collect(TN_YOUNG);
        assert_int_equal(stat_of("tenuring.threshold"), born < 2 ? 15 : 2);
    }
    assert_true(promoted_either_way() > 0);
}

typedef struct policy_probe {
    unsigned answer, calls, threshold;
    size_t census_count;
    uint64_t newest[TN_AGES], before[TN_AGES], budget;
} policy_probe;

static unsigned probe_policy(const tn_policy_input *input, void *data) {
    policy_probe *probe = data;
    probe->calls++;
    probe->threshold = input->threshold;
    probe->census_count = input->census_count;
    probe->budget = input->survivor_budget;
    for (unsigned age = 0; age < TN_AGES; age++) {
        probe->newest[age] = input->censuses[0][age];
        probe->before[age] = input->census_count > 1 ? input->censuses[1][age] : 0;
    }
    return probe->answer;
}

static void a_registered_policy_sees_the_history_and_sets_the_threshold(void) {
    static policy_probe probe;
    open_heap("policy=fixed,tenuring_age=9,min_age=2,max_age=12");
    probe = (policy_probe){.answer = 99};
    tn_policy_register(heap, probe_policy, &probe);
    make_list(0, 1000, SPARSE);
    for (unsigned age = 0; age < 4; age++) {
        collect(TN_YOUNG);
        assert_int_equal(probe.census_count, age + 1);
        assert_int_equal(probe.threshold, age ? 12 : 9);
        assert_int_equal(probe.newest[age], 1000 * NODE_BYTES);
        assert_int_equal(probe.before[age ? age - 1 : 0], age ? 1000 * NODE_BYTES : 0);
        assert_true(probe.budget > 0);
    }
    probe.answer = 0;
    collect(TN_YOUNG);
    assert_int_equal(stat_of("tenuring.threshold"), 2);
    assert_int_equal(promoted_either_way(), 1000 * NODE_BYTES);

    UNTIL (probe.calls >= 20)
        collect(TN_YOUNG);
    assert_int_equal(probe.census_count, 16);
    tn_policy_register(heap, NULL, NULL);
    collect(TN_YOUNG);
    assert_int_equal(probe.calls, 20);
    assert_int_equal(stat_of("tenuring.threshold"), 9);
}

static void mixed_cycles_compact_what_old_marking_found_sparse(void) {
    open_heap("policy=fixed");
    size_t length = region_bytes() / NODE_BYTES / 8;
    for (size_t i = 0; i < ROOTS; i += 2) {
        make_list(i, length, DENSE);
        make_list(i + 1, 7 * length, DENSE);
    }
    collect(TN_FULL);
    uint64_t before = stat_of("heap.old_used");
    for (size_t i = 0; i < ROOTS; i += 2)
        set_root(i + 1, NULL);
    hold_old_marking();
    finish_old_marking();
    for (int cycle = 0; cycle < 8; cycle++)
        collect(TN_YOUNG);
    assert_true(stat_of("cycles.mixed") > 0);
    assert_true(stat_of("heap.old_used") <= before / 2);
    for (size_t i = 0; i < ROOTS; i += 2)
        assert_list(i, length);
}

RUN_TESTS(TEST(a_cohort_appears_at_each_age_in_turn_copied_or_not),
          TEST(cohorts_stay_apart_when_copying_mixes_them),
          TEST(what_is_allocated_during_marking_counts_at_age_0),
          TEST(what_is_allocated_after_the_sweep_is_first_counted_at_age_0),
          TEST(pitfall_promotion_one_cycle_early_or_late),
          TEST(the_density_options_decide_between_copying_and_relabelling),
          TEST(pitfall_promotion_in_place_left_half_done),
          TEST(a_regions_age_is_the_least_commonest_or_greatest),
          TEST(large_objects_are_relabelled_and_those_without_slots_later),
          TEST(the_census_at_evacuation_apportions_or_ignores_dark_matter),
          TEST(the_census_at_evacuation_counts_what_mutators_copy),
          TEST(the_cpu_strategy_promotes_past_an_older_cohort_that_still_dies),
          TEST(the_feedback_policy_promotes_what_exceeds_the_budget),
          TEST(a_registered_policy_sees_the_history_and_sets_the_threshold),
          TEST(mixed_cycles_compact_what_old_marking_found_sparse))
