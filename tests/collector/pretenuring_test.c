/* Pretenuring, learnt at run time or given as advice, and the profile that advice is made from. */
#include "process.h"
#include "support.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { BATCH = MB / NODE_BYTES, KEPT = 0, OTHER = 1 };

/* The site under test. A batch is added to the list at `index`, or is dropped if that is ROOTS. */
static DISTINCT void allocate_at_site(size_t count, size_t index) {
    for (size_t i = 0; i < count; i++) {
        node *fresh = tn_new(self, node_type);
        require(fresh && !fresh->value);
        fresh->value = -1;
        if (index < ROOTS)
            push_node(index, fresh);
    }
}

enum { KEEPER_LINE = __LINE__ - 8 };

static const char *keeper_site(void) {
    static char site[512];
    snprintf(site, sizeof site, "%s:%d", __FILE__, KEEPER_LINE);
    return site;
}

static void a_site_is_pretenured_and_then_reverted(void) {
    open_heap("max_heap=256M,verify=off,policy=fixed,tenuring_age=1,pretenure=on,pretenure_samples=20,log=%s",
              scratch_path("sites.log"));
    size_t batches = 0;
    for (; !stat_of("sites.pretenured"); batches++) {
        assert_true(batches < 100);
        allocate_at_site(BATCH, KEPT);
        make_garbage(self, MB);
        collect(TN_YOUNG);
    }
    uint64_t pretenured = stat_of("bytes.pretenured");
    allocate_at_site(BATCH, KEPT);
    make_garbage(self, MB);
    collect(TN_YOUNG);
    assert_int_equal(stat_of("bytes.pretenured") - pretenured, MB);
    assert_int_equal(cohort(0), 0);
    assert_int_equal(stat_of("sites.reverted"), 0);

    for (int rounds = 0; !stat_of("sites.reverted"); rounds++) {
        assert_true(rounds < 100);
        allocate_at_site(4UL * BATCH, ROOTS);
        collect(TN_OLD);
    }
    pretenured = stat_of("bytes.pretenured");
    allocate_at_site(BATCH, ROOTS);
    assert_int_equal(stat_of("bytes.pretenured"), pretenured);
    /* As the line reverts, each of the two callers whose objects last may stay born old on its own. */
    assert_in_range(stat_of("sites.pretenured"), 1, 3);
    assert_list(KEPT, (batches + 1) * BATCH);
    assert_heap_is_sound();
    close_heap();
    assert_true(log_has_site("sites.log", keeper_site(), "pretenured"));
    assert_true(log_has_site("sites.log", keeper_site(), "reverted"));
}

static void nothing_is_pretenured_when_that_is_off(void) {
    open_heap("verify=off,policy=fixed,tenuring_age=1,pretenure=off,pretenure_samples=20");
    for (int i = 0; i < 4; i++) {
        allocate_at_site(BATCH, KEPT);
        collect(TN_YOUNG);
    }
    assert_int_equal(stat_of("sites.pretenured") + stat_of("bytes.pretenured"), 0);
}

static void open_heap_with_advice(const char *lifetime, const char *type) {
    char text[1024];
    snprintf(text, sizeof text, "lifetime,site,type\n%s,%s,%s\n", lifetime, keeper_site(), type);
    write_scratch("advice.csv", text);
    open_heap("policy=fixed,tenuring_age=0,pretenure=off,advice=%s,log=%s", scratch_path("advice.csv"),
              scratch_path("advice.log"));
}

static void advice_applies_to_its_site_and_type_from_the_first_object(void) {
    const struct {
        const char *lifetime, *type;
        bool pretenured;
    } cases[] = {
        {"long", "node", true}, {"long", "", true}, {"long", "refs", false}, {"short", "node", false}};
    for (size_t i = 0; i < COUNT(cases); i++) {
        open_heap_with_advice(cases[i].lifetime, cases[i].type);
        allocate_at_site(1000, KEPT);
        make_list(OTHER, 500, DENSE);
        link_roots(KEPT, OTHER);
        set_root(OTHER, NULL);
        collect(TN_YOUNG);
        assert_int_equal(stat_of("bytes.pretenured"), cases[i].pretenured ? 1000 * NODE_BYTES : 0);
        assert_int_equal(cohort(0), (cases[i].pretenured ? 500 : 1500) * NODE_BYTES);
        follow_link(OTHER, KEPT);
        assert_list(OTHER, 500);
    }
}

static DISTINCT void load_records(void) {
    allocate_at_site(1000, KEPT);
    NO_TAIL_CALL();
}

static DISTINCT void serve_requests(void) {
    allocate_at_site(500, OTHER);
    NO_TAIL_CALL();
}

static void advice_by_context_applies_from_the_first_object(void) {
    const struct {
        const char *context;
        size_t born_old, warnings;
    } cases[] = {
        {"allocate_at_site < load_records", 1000, 0},
        {"allocate_at_site < serve_requests < advice_by_context_applies_from_the_first_object", 500, 0},
        {"allocate_at_site", 1500, 0},
        {"allocate_at_site < load", 0, 1},
        {"load_records", 0, 1}};
    for (size_t i = 0; i < COUNT(cases); i++) {
        char text[256];
        snprintf(text, sizeof text, "lifetime,context,type,advice_version\nlong,%s,node,2\n",
                 cases[i].context);
        write_scratch("advice.csv", text);
        open_heap("verify=%s,advice=%s,log=%s", i % 2 ? "on" : "off", scratch_path("advice.csv"),
                  scratch_path("advice.log"));
        serve_requests();
        load_records();
        make_garbage(self, 64 * KB);
        collect(TN_YOUNG);
        assert_int_equal(stat_of("bytes.pretenured"), cases[i].born_old * NODE_BYTES);
        assert_list(KEPT, 1000);
        close_heap();
        json_t *warnings = read_log("advice.log", "warning");
        assert_int_equal(json_array_size(warnings), cases[i].warnings);
        json_decref(warnings);
    }
}

static void old_and_immortal_allocation_work_in_every_phase(void) {
    for (checkpoint where = AT_MARK_START; where <= AT_OLD_MARK; where++)
        for (int variant = 0; variant < 4; variant++) {
            open_heap_with_advice(variant & 1 ? "immortal" : "long", "node");
            allocate_at_site(1000, KEPT);
            make_list(OTHER, 600, SPARSE);
            if (where == AT_OLD_MARK)
                hold_old_marking();
            else
                hold_cycle(variant & 2 ? TN_OLD : TN_YOUNG, where);
            allocate_at_site(1000, KEPT);
            link_roots(KEPT, OTHER);
            set_root(OTHER, NULL);
            if (where == AT_OLD_MARK)
                finish_old_marking();
            else
                finish_cycle();
            collect(TN_YOUNG);
            follow_link(OTHER, KEPT);
            assert_list(OTHER, 600);
            assert_list(KEPT, 2000);
        }
}

static void advised_objects_are_compacted_like_any_others(void) {
    for (int immortal = 0; immortal <= 1; immortal++) {
        open_heap_with_advice(immortal ? "immortal" : "long", "node");
        for (int i = 0; i < 64; i++) {
            allocate_at_site(16, KEPT);
            allocate_at_site(1008, ROOTS);
        }
        assert_true(stat_of("bytes.pretenured") >= 2 * MB);
        collect(TN_OLD);
        hold_old_marking();
        finish_old_marking();
        collect(TN_YOUNG);
        assert_true(stat_of("bytes.copied") > 0);
        assert_true(stat_of("heap.used") < 2 * MB);
        collect(TN_FULL);
        assert_int_equal(stat_of("heap.used"), region_bytes());
        assert_list(KEPT, 64UL * 16);
    }
}

static size_t warnings_about_the_site(void) {
    json_t *warnings = read_log("advice.log", "warning");
    size_t count = json_array_size(warnings);
    for (size_t i = 0; i < count; i++)
        assert_contains(text_in(json_array_get(warnings, i), "message"), keeper_site());
    json_decref(warnings);
    return count;
}

static void advice_for_a_site_that_never_allocates_gets_one_warning(void) {
    open_heap_with_advice("long", "node");
    close_heap();
    assert_int_equal(warnings_about_the_site(), 1);

    open_heap_with_advice("long", "node");
    while (cycles_run() < 15)
        collect(TN_YOUNG);
    assert_int_equal(warnings_about_the_site(), 0);
    collect(TN_YOUNG);
    collect(TN_YOUNG);
    assert_int_equal(warnings_about_the_site(), 1);
    close_heap();
    assert_int_equal(warnings_about_the_site(), 1);

    open_heap_with_advice("long", "node");
    allocate_at_site(1, ROOTS);
    close_heap();
    assert_int_equal(warnings_about_the_site(), 0);
}

enum { BATCHES = 4 };

static void run_with_a_profile(void) {
    open_heap("verify=off,profile=%s", scratch_path("profile.csv"));
    for (int i = 0; i < BATCHES; i++) {
        allocate_at_site(BATCH, KEPT);
        make_garbage(self, MB);
        collect(TN_YOUNG);
    }
}

static void assert_profile_has_both_sites(void) {
    char *text = read_scratch("profile.csv");
    char *rest = text;
    assert_contains(strsep(&rest, "\n"), "birth,death,size,site,type,pointers");
    uint64_t bytes[2] = {0};
    for (char *row; *(row = strsep(&rest, "\n"));) {
        bool kept = strstr(row, keeper_site());
        assert_contains(row, ",node,1");
        assert_int_equal(strstr(row, ",allocate_at_site < ") != NULL, kept);
        uint64_t birth = strtoull(strsep(&row, ","), NULL, 10);
        const char *death = strsep(&row, ",");
        assert_int_equal(*death == '\0', kept);
        if (!kept)
            assert_in_range(strtoull(death, NULL, 10), birth, birth + 2 * MB);
        bytes[kept] += strtoull(row, NULL, 10);
    }
    free(text);
    for (int kept = 0; kept <= 1; kept++)
        assert_in_range(bytes[kept], BATCHES * MB * 3 / 4, BATCHES * MB * 5 / 4);
}

static void a_profile_gives_each_sites_lifetimes(void) {
    run_with_a_profile();
    close_heap();
    assert_profile_has_both_sites();
}

static void exit_with_the_heap_open(void) {
    run_with_a_profile();
    exit(0);
}

static void a_profile_is_complete_even_if_the_heap_is_never_destroyed(void) {
    if (SANITIZED)
        skip(); /* they report the heap's threads and memory as leaks */
    assert_child_succeeds(exit_with_the_heap_open);
    assert_profile_has_both_sites();
}

RUN_TESTS(TEST(a_profile_is_complete_even_if_the_heap_is_never_destroyed),
          TEST(a_site_is_pretenured_and_then_reverted), TEST(nothing_is_pretenured_when_that_is_off),
          TEST(advice_applies_to_its_site_and_type_from_the_first_object),
          TEST(advice_by_context_applies_from_the_first_object),
          TEST(old_and_immortal_allocation_work_in_every_phase),
          TEST(advised_objects_are_compacted_like_any_others),
          TEST(advice_for_a_site_that_never_allocates_gets_one_warning),
          TEST(a_profile_gives_each_sites_lifetimes))
