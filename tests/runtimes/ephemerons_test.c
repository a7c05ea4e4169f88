#include "phases.h"
#include "probes.h"

enum { KEY, VALUE, ENTRY, SECOND_ENTRY, WEAK, TAKEN };

/* The value refers to the key, which is what a tn_weak cannot cope with. */
APART static void make_entry(void) {
    make_node(KEY, 1);
    make_node(VALUE, 2);
    link_roots(VALUE, KEY);
    make_ephemeron(ENTRY, KEY, VALUE);
    make_weak(WEAK, VALUE);
    set_root(VALUE, NULL);
}

APART static long value_in(size_t index) {
    const node *value = tn_ephemeron_value(self, (tn_weak *)root(index));
    return value ? value->value : 0;
}

static void a_value_lives_as_long_as_its_key(void) {
    for (tn_collection kind = TN_YOUNG; kind <= TN_FULL; kind++) {
        open_heap("max_heap=16M");
        make_entry();
        collect(kind);
        assert_true(weak_leads_to(ENTRY, KEY));
        assert_int_equal(value_in(ENTRY), 2);
        set_root(KEY, NULL);
        collect(kind);
        assert_true(is_cleared(ENTRY) && is_cleared(WEAK));
        assert_int_equal(value_in(ENTRY), 0);
    }
}

static void a_dead_ephemeron_holds_nothing(void) {
    open_heap("max_heap=16M");
    make_entry();
    set_root(ENTRY, NULL);
    collect(TN_YOUNG);
    assert_true(is_cleared(WEAK));
}

static void old_marking_decides_old_keys(void) {
    for (int key_lives = 0; key_lives < 2; key_lives++) {
        open_heap("max_heap=16M");
        make_entry();
        collect(TN_FULL);
        if (!key_lives)
            set_root(KEY, NULL);
        collect(TN_YOUNG);
        hold_old_marking();
        finish_old_marking();
        assert_int_equal(value_in(ENTRY), key_lives ? 2 : 0);
        assert_int_equal(is_cleared(WEAK), !key_lives);
    }
}

APART static void read_value(void) {
    set_root(TAKEN, tn_ephemeron_value(self, (tn_weak *)root(ENTRY)));
}

/* The young cycle clears the ephemeron with no barrier, before old marking has scanned it. */
static void a_value_read_during_old_marking_outlives_its_young_key(void) {
    open_heap("max_heap=16M,policy=fixed,tenuring_age=0");
    make_bytes(KEY, region_bytes());
    make_node(VALUE, 2);
    make_ephemeron(ENTRY, KEY, VALUE);
    set_root(VALUE, NULL);
    make_garbage(self, 2 * region_bytes());
    collect(TN_YOUNG); /* promotes all but the key, since a large leaf stays young for a few cycles */
    hold_old_marking();
    read_value();
    set_root(KEY, NULL);
    collect(TN_YOUNG);
    finish_old_marking();
    assert_heap_is_sound();
    assert_int_equal(value_of(TAKEN), 2);
}

static void an_old_ephemeron_may_have_a_young_key_or_value(void) {
    enum { LARGE = 64 << 10 };
    for (size_t young = KEY; young <= VALUE; young++) {
        open_heap("max_heap=16M,policy=fixed,tenuring_age=0");
        make_node(KEY, 1);
        make_node(VALUE, 2);
        make_bytes(young, LARGE); /* a large leaf stays young for a few cycles */
        make_ephemeron(ENTRY, KEY, VALUE);
        make_weak(WEAK, VALUE);
        set_root(VALUE, NULL);
        collect(TN_YOUNG);
        collect(TN_YOUNG);
        assert_false(is_cleared(WEAK));
        assert_int_not_equal(value_in(ENTRY), 0);
        set_root(KEY, NULL);
        collect(young == KEY ? TN_YOUNG : TN_OLD);
        assert_true(is_cleared(ENTRY));
        assert_int_equal(value_in(ENTRY), 0);
    }
}

static bool was_taken;

static void make_entries(void) {
    make_entry();
    copy_root(SECOND_ENTRY, ENTRY);
    copy_root(WEAK, KEY);
    make_node(KEY, 1);
    make_list(VALUE, 3, SPARSE);
    make_ephemeron(ENTRY, KEY, VALUE);
    set_root(KEY, NULL);
    set_root(VALUE, NULL);
}

/* The key of the first is dead, unless this comes soon enough to save it. */
APART static void take_value(void) {
    set_root(TAKEN, tn_ephemeron_value(self, (tn_weak *)root(ENTRY)));
    was_taken = root(TAKEN);
    set_root(ENTRY, NULL);
    make_node(VALUE, 3);
    set_root(ENTRY,
             tn_ephemeron_new(self, tn_ephemeron_value(self, (tn_weak *)root(SECOND_ENTRY)), root(VALUE)));
    set_root(VALUE, NULL);
}

static void check_entries(void) {
    if (was_taken)
        assert_list(TAKEN, 3);
    assert_int_equal(value_in(SECOND_ENTRY), 2);
    assert_int_equal(value_in(ENTRY), 3);
}

static void values_can_be_read_and_entered_in_every_phase(void) {
    run_in_every_phase(&(scenario){"", make_entries, take_value, check_entries, NULL});
}

static APART void keep_key(void) {
    set_root(KEY, tn_weak_get(self, (tn_weak *)root(ENTRY)));
}

static void a_key_that_is_read_during_marking_saves_its_value_if_it_is_kept(void) {
    for (int kept = 0; kept <= 1; kept++)
        for (checkpoint where = AT_MARK; where <= AT_MARK_END; where++) {
            open_heap("max_heap=16M");
            make_entry();
            set_root(KEY, NULL);
            hold_cycle(TN_YOUNG, where);
            assert_int_equal(is_cleared(ENTRY), where == AT_MARK_END);
            if (kept)
                keep_key();
            finish_cycle();
            assert_int_equal(value_in(ENTRY), kept && where == AT_MARK ? 2 : 0);
        }
}

typedef enum order { FORWARDS, BACKWARDS, SCATTERED, ORDERS } order;

/* Each value is the next one's key. */
APART static void make_chain(size_t length, order how) {
    node_ref *entries = new_refs(length);
    node *key = new_node(self, 0);
    set_root(KEY, key);
    for (size_t i = 0; i < length; i++) {
        node *value = new_node(self, (long)i + 1);
        size_t index = how == FORWARDS ? i : how == BACKWARDS ? length - 1 - i : i * 7919 % length;
        tn_store(self, &entries[index], (void *)tn_ephemeron_new(self, key, value));
        key = value;
    }
    set_root(ENTRY, entries);
}

APART static size_t links_left(void) {
    const node_ref *entries = (node_ref *)root(ENTRY);
    size_t left = 0;
    for (size_t i = 0; i < tn_length(entries); i++) {
        tn_weak *entry = (tn_weak *)tn_load(self, &entries[i]);
        const node *key = tn_weak_get(self, entry), *value = tn_ephemeron_value(self, entry);
        require(key ? value->value == key->value + 1 : !value);
        left += key != NULL;
    }
    return left;
}

static void a_chain_takes_linear_work_in_any_order(void) {
    for (order how = FORWARDS; how < ORDERS; how++) {
        size_t length = how == SCATTERED && !SANITIZED ? 1000000 : 10000;
        open_heap("max_heap=256M,verify=off,gc_threads=2");
        make_chain(length, how);
        collect(TN_OLD);
        uint64_t before = ephemerons_reviewed(heap);
        collect(TN_OLD);
        assert_in_range(ephemerons_reviewed(heap) - before, how == SCATTERED ? length / 2 : 0,
                        2 * 7 * length); /* two tracers may list one */
        assert_int_equal(links_left(), length);
        set_root(KEY, NULL);
        collect(TN_OLD);
        assert_int_equal(links_left(), 0);
    }
}

static void a_chain_survives_old_marking_and_lack_of_memory(void) {
    for (unsigned one_in = 0; one_in < 4; one_in++) {
        open_heap("max_heap=16M");
        make_chain(2000, SCATTERED);
        collect(TN_FULL);
        fault_set_rate(FAULT_METADATA, one_in);
        hold_old_marking();
        finish_old_marking();
        collect(TN_OLD);
        fault_reset(1);
        assert_int_equal(links_left(), 2000);
    }
}

static void read_links(tn_thread *t, void *unused) {
    (void)unused;
    for (size_t i = 0; !stopping; i += 97, tn_poll(t)) {
        const node_ref *entries = (node_ref *)tn_load(t, &roots[ENTRY]);
        tn_weak *entry = (tn_weak *)tn_load(t, &entries[i % tn_length(entries)]);
        const node *value = tn_ephemeron_value(t, entry), *key = tn_weak_get(t, entry);
        require(!key || value->value == key->value + 1);
    }
}

static void readers_race_with_marking(void) {
    open_heap("max_heap=16M,verify=off");
    fault_set_rate(FAULT_YIELD, 1024);
    make_chain(500, SCATTERED);
    spawn(read_links, NULL);
    for (int round = 0; round < 20; round++) {
        make_chain(500, SCATTERED);
        set_root(KEY, NULL);
        collect(round % 2 ? TN_OLD : TN_YOUNG);
        assert_heap_is_sound();
    }
}

static void *enter_in_scope(tn_thread *t, void *unused) {
    set_root(ENTRY, tn_ephemeron_new(t, root(KEY), new_node(t, 5)));
    return unused;
}

static void keys_and_values_may_be_immediates_or_from_a_scope(void) {
    open_heap("max_heap=16M");
    set_root(KEY, (void *)43);
    tn_scoped(self, enter_in_scope, NULL);
    set_root(SECOND_ENTRY, tn_ephemeron_new(self, NULL, root(ENTRY)));
    collect(TN_FULL);
    assert_int_equal(value_in(ENTRY), 5);
    assert_int_equal(value_in(SECOND_ENTRY), 0);
    assert_ptr_equal(tn_ephemeron_value(self, tn_ephemeron_new(self, root(ENTRY), (void *)7)), 7);
}

static void a_snapshot_has_only_the_values_of_live_keys(void) {
    open_heap("max_heap=16M");
    make_chain(300, BACKWARDS);
    for (size_t alive = 2; alive-- > 0; set_root(KEY, NULL)) {
        json_t *snapshot = take_snapshot();
        assert_int_equal(nodes_named(snapshot, "node"), alive * 301);
        assert_int_equal(edges_from(snapshot, "tn_ephemeron"), alive * 600);
        json_decref(snapshot);
    }
}

static void ask_a_weak_for_its_value(void) {
    tn_ephemeron_value(self, tn_weak_new(self, root(0)));
}

static void enter_a_static(void) {
    tn_ephemeron_new(self, root(0), roots);
}

static void misuse_is_named(void) {
    assert_misuse(ask_a_weak_for_its_value, "tn_ephemeron_value", "not an ephemeron");
    assert_misuse(enter_a_static, "tn_ephemeron_new", "not an object of this heap");
}

RUN_TESTS(TEST_TWICE(a_value_lives_as_long_as_its_key), TEST(a_dead_ephemeron_holds_nothing),
          TEST(old_marking_decides_old_keys), TEST(an_old_ephemeron_may_have_a_young_key_or_value),
          TEST(a_value_read_during_old_marking_outlives_its_young_key),
          TEST(values_can_be_read_and_entered_in_every_phase),
          TEST(a_key_that_is_read_during_marking_saves_its_value_if_it_is_kept),
          TEST(a_chain_takes_linear_work_in_any_order), TEST(a_chain_survives_old_marking_and_lack_of_memory),
          TEST(readers_race_with_marking), TEST(keys_and_values_may_be_immediates_or_from_a_scope),
          TEST(a_snapshot_has_only_the_values_of_live_keys), TEST(misuse_is_named))
