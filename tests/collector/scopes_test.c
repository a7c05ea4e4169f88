/* tn_scoped: what is reused, and every way out. Poisoning is on, so a missed way out spoils the value. */
#include "process.h"
#include "support.h"

#include <string.h>

enum { OUTER, RESULT, WEAK };
enum { VALUE = 77, CHILD_VALUE = 78 };

static void *make_only_garbage(tn_thread *t, void *result) {
    node *head = NULL;
    for (long i = 0; i < 100; i++) {
        node *fresh = tn_new(t, node_type);
        require(fresh->value == 0 && !tn_load(t, &fresh->next));
        fresh->value = i;
        tn_store(t, &fresh->next, head);
        tn_store(t, &fresh->other, tn_load(t, &roots[OUTER]));
        head = fresh;
    }
    require(is_list(t, head, 100));
    return result;
}

static void *do_nothing(tn_thread *t, void *result) {
    require(t == self);
    return result;
}

static void clean_scopes_reuse_their_memory_without_a_cycle(void) {
    enum { SCOPES = 10000 / SHRINK };
    open_heap("max_heap=8M");
    make_node(OUTER, VALUE);
    assert_ptr_equal(tn_scoped(self, do_nothing, &heap), &heap);
    uint64_t clean = stat_of("scopes.clean");
    for (int i = 0; i < SCOPES; i++)
        assert_ptr_equal(tn_scoped(self, make_only_garbage, &heap), &heap);
    assert_int_equal(stat_of("scopes.clean") - clean, SCOPES);
    assert_int_equal(stat_of("scopes.dirty"), 0);
    assert_int_equal(stat_of("bytes.scope_reclaimed"), SCOPES * 100UL * NODE_BYTES);
    assert_int_equal(cycles_run(), 0);
    assert_int_equal(value_of(OUTER), VALUE);
}

typedef enum way_out {
    BY_FIELD,
    BY_ROOT = BY_FIELD + SLOT_WRITES,
    BY_PIN = BY_ROOT + SLOT_WRITES,
    BY_WEAK,
    BY_CALLBACK,
    BY_RESULT,
    BY_INTERIOR_RESULT,
    BY_OUTER_LOCAL,
    BY_LARGE_OBJECT,
    WAYS_OUT
} way_out;

typedef struct escape {
    way_out way;
    node *local;
    uintptr_t place;
} escape;

static atomic_int deaths;

static APART node *new_pair(tn_thread *t) {
    node *parent = tn_new(t, node_type);
    parent->value = VALUE;
    tn_store(t, &parent->next, new_node(t, CHILD_VALUE));
    return parent;
}

static void *escape_one_way(tn_thread *t, void *arg) {
    escape *plan = arg;
    node *pair = new_pair(t);
    plan->place = ~(uintptr_t)pair;
    if (plan->way < BY_ROOT)
        write_slot(t, (slot_write)(plan->way - BY_FIELD), &root(OUTER)->other, pair);
    else if (plan->way < BY_PIN)
        write_slot(t, (slot_write)(plan->way - BY_ROOT), &roots[RESULT], pair);
    else if (plan->way == BY_PIN)
        require(tn_pin(t, pair));
    else if (plan->way == BY_WEAK)
        set_root(WEAK, tn_weak_new(t, pair));
    else if (plan->way == BY_CALLBACK)
        require(tn_on_reclaim(t, pair, count_call, &deaths));
    else if (plan->way == BY_OUTER_LOCAL)
        plan->local = pair;
    else if (plan->way == BY_LARGE_OBJECT)
        tn_store(t, (node_ref *)(plan->local = (node *)new_refs(region_bytes())), pair);
    else
        return plan->way == BY_RESULT ? (void *)pair : &pair->value;
    return NULL;
}

static APART void assert_pair_is_intact(const node *pair) {
    assert_int_equal(pair->value, VALUE);
    assert_int_equal(tn_load(self, &pair->next)->value, CHILD_VALUE);
}

static void *escape_from_inner_scope(tn_thread *t, void *plan) {
    make_garbage(t, KB);
    return tn_scoped(t, escape_one_way, plan);
}

static APART void check_way_out(way_out way, void *(*body)(tn_thread *, void *)) {
    escape plan = {.way = way};
    void *volatile result = tn_scoped(self, body, &plan);
    assert_true(stat_of("scopes.dirty") > 0);
    assert_int_equal(result != NULL, way == BY_RESULT || way == BY_INTERIOR_RESULT);
    tn_scoped(self, make_only_garbage, NULL);
    make_garbage(self, 8 * KB);

    /* No cycle has run, so the object is where it was made. */
    node *pair = (node *)~plan.place;
    assert_pair_is_intact(pair);
    collect(TN_YOUNG);
    collect(TN_FULL);
    assert_pair_is_intact(pair);
}

static void every_way_out_is_caught(void) {
    for (way_out way = 0; way < WAYS_OUT; way++)
        for (int variant = 0; variant < 4; variant++) {
            open_heap("policy=fixed");
            make_node(OUTER, 0);
            if (variant & 1)
                collect(TN_FULL);
            check_way_out(way, variant & 2 ? escape_from_inner_scope : escape_one_way);
        }
}

static void *store_into_argument(tn_thread *t, void *holder) {
    tn_store(t, &((node *)holder)->other, new_pair(t));
    return NULL;
}

static void *nest(tn_thread *t, void *depth) {
    node *mine = new_pair(t);
    if (depth)
        tn_scoped(t, nest, (char *)depth - 1);
    tn_scoped(t, make_only_garbage, NULL);
    assert_pair_is_intact(mine);
    return NULL;
}

static void *receive_from_inner_scope(tn_thread *t, void *unused) {
    (void)unused;
    node *mine = new_node(t, 0);
    tn_scoped(t, store_into_argument, mine);
    tn_scoped(t, make_only_garbage, NULL);
    make_garbage(t, 8 * KB);
    assert_pair_is_intact(tn_load(t, &mine->other));
    return NULL;
}

static void scopes_nest(void) {
    open_heap("policy=fixed");
    tn_scoped(self, nest, (void *)9);
    assert_int_equal(stat_of("scopes.clean"), 20);
    tn_scoped(self, nest, (void *)100); /* past the 16th, the innermost scope serves */
    tn_scoped(self, receive_from_inner_scope, NULL);
    assert_heap_is_sound();
}

static void *collect_inside(tn_thread *t, void *kind) {
    node *mine = new_pair(t);
    tn_collect(t, *(tn_collection *)kind);
    tn_store(t, &mine->other, new_pair(t));
    tn_store(t, &roots[RESULT], mine);
    return NULL;
}

static void a_cycle_that_starts_inside_a_scope_makes_it_dirty(void) {
    for (tn_collection kind = TN_YOUNG; kind <= TN_FULL; kind++) {
        open_heap("policy=fixed,tenuring_age=0");
        tn_scoped(self, collect_inside, &kind);
        assert_int_equal(stat_of("scopes.dirty"), 1);
        tn_scoped(self, make_only_garbage, NULL);
        collect(TN_YOUNG);
        assert_pair_is_intact(root(RESULT));
        assert_pair_is_intact(tn_load(self, &root(RESULT)->other));
    }
}

static void scopes_work_in_every_phase(void) {
    for (checkpoint where = AT_MARK_START; where <= AT_RELEASE; where++) {
        open_heap("policy=fixed,tenuring_age=0");
        make_list(OUTER, 600, SPARSE);
        make_list(RESULT, 600, SPARSE);
        hold_cycle(TN_YOUNG, where);
        tn_scoped(self, make_only_garbage, NULL);
        tn_scoped(self, escape_one_way, &(escape){.way = BY_FIELD});
        tn_scoped(self, make_only_garbage, NULL);
        finish_cycle();
        collect(TN_YOUNG);
        assert_pair_is_intact(tn_load(self, &root(OUTER)->other));
        assert_list(OUTER, 600);
    }
}

static void *outgrow_the_region(tn_thread *t, void *unused) {
    (void)unused;
    node *first = new_pair(t);
    make_garbage(t, 3 * region_bytes());
    assert_pair_is_intact(first);
    return NULL;
}

static void a_scope_that_outgrows_its_region_is_dirty(void) {
    open_heap("policy=fixed");
    tn_scoped(self, outgrow_the_region, NULL);
    assert_int_equal(stat_of("scopes.dirty"), 1);
    assert_heap_is_sound();
}

static void *serve(tn_thread *t, void *keeps) {
    node *entry = tn_new(t, node_type);
    entry->value = VALUE;
    if (keeps)
        tn_store(t, &roots[RESULT], entry);
    return make_only_garbage(t, NULL);
}

static void serve_many(size_t count, bool keeps) {
    for (size_t i = 0; i < count; i++)
        tn_scoped(self, serve, keeps ? &heap : NULL);
}

static uint64_t bytes_reclaimed_by_one_request(void) {
    uint64_t before = stat_of("bytes.scope_reclaimed");
    serve_many(1, /*keeps=*/false);
    return stat_of("bytes.scope_reclaimed") - before;
}

static void an_escaping_site_leaves_the_scope_and_gets_a_second_chance(void) {
    open_heap("log=%s", scratch_path("scopes.log"));
    serve_many(1000, /*keeps=*/true);
    assert_in_range(stat_of("scopes.dirty"), 1, 10);
    assert_int_equal(value_of(RESULT), VALUE);
    assert_true(stat_of("bytes.scope_wasted") > 0);
    assert_int_equal(bytes_reclaimed_by_one_request(), 100 * NODE_BYTES);

    for (int cycles = 0; bytes_reclaimed_by_one_request() < 101UL * NODE_BYTES; cycles++) {
        assert_true(cycles < 200);
        serve_many(100, /*keeps=*/false);
        collect(TN_YOUNG);
    }
    close_heap();
    assert_true(log_has_site("scopes.log", "scopes_test.c:", "escapes"));
}

static void without_adaptation_every_escape_dirties_its_scope(void) {
    open_heap("scope_adapt=off");
    serve_many(100, /*keeps=*/true);
    assert_int_equal(stat_of("scopes.dirty"), 100);
    assert_int_equal(bytes_reclaimed_by_one_request(), 101 * NODE_BYTES);
}

static jmp_buf landing;
static node *volatile *outer_local;

static void *jump_out(tn_thread *t, void *unused) {
    (void)unused;
    *outer_local = new_pair(t);
    longjmp(landing, 1);
}

static void *catch_jump(tn_thread *t, void *unused) {
    node *volatile pair = NULL;
    outer_local = &pair;
    if (!setjmp(landing))
        tn_scoped(t, jump_out, unused);
    tn_scoped(t, make_only_garbage, NULL);
    make_garbage(t, 8 * KB);
    assert_pair_is_intact(pair);
    outer_local = NULL;
    return pair;
}

static void longjmp_leaves_a_scope_dirty(void) {
    open_heap("scope_adapt=off");
    set_root(RESULT, catch_jump(self, NULL));
    set_root(WEAK, tn_scoped(self, catch_jump, NULL));
    tn_scoped(self, make_only_garbage, NULL);
    assert_true(stat_of("scopes.dirty") >= 2);
    collect(TN_YOUNG);
    assert_pair_is_intact(root(RESULT));
    assert_pair_is_intact(root(WEAK));

    uint64_t clean = stat_of("scopes.clean");
    tn_scoped(self, make_only_garbage, NULL);
    assert_int_equal(stat_of("scopes.clean"), clean + 1);
}

static void *jump_from_depth(tn_thread *t, void *depth) {
    make_garbage(t, KB);
    if (!depth)
        longjmp(landing, 1);
    return tn_scoped(t, jump_from_depth, (char *)depth - 1);
}

static void *return_after_jump(tn_thread *t, void *unused) {
    if (!setjmp(landing))
        tn_scoped(t, jump_from_depth, (void *)2);
    return unused;
}

static void an_outermost_scope_ends_those_that_longjmp_left_inside_it(void) {
    open_heap("scope_adapt=off");
    tn_scoped(self, return_after_jump, NULL);
    assert_int_equal(stat_of("scopes.clean"), 1);
    assert_int_equal(stat_of("scopes.dirty"), 3);
    assert_int_equal(stat_of("bytes.scope_reclaimed"), 3 * (KB / NODE_BYTES) * NODE_BYTES);
}

static void *exit_thread(tn_thread *t, void *unused) {
    tn_store(t, &roots[RESULT], new_pair(t));
    pthread_exit(unused);
}

static void exit_inside_a_scope(tn_thread *t, void *unused) {
    tn_scoped(t, exit_thread, unused);
}

static void thread_exit_leaves_a_scope_dirty(void) {
    open_heap("policy=fixed");
    spawn(exit_inside_a_scope, NULL);
    join_threads();
    assert_int_equal(stat_of("scopes.dirty"), 1);
    collect(TN_YOUNG);
    assert_pair_is_intact(root(RESULT));
}

RUN_TESTS(TEST_TWICE(clean_scopes_reuse_their_memory_without_a_cycle), TEST_TWICE(every_way_out_is_caught),
          TEST_TWICE(scopes_nest), TEST_TWICE(a_cycle_that_starts_inside_a_scope_makes_it_dirty),
          TEST_TWICE(scopes_work_in_every_phase), TEST_TWICE(a_scope_that_outgrows_its_region_is_dirty),
          TEST_TWICE(an_escaping_site_leaves_the_scope_and_gets_a_second_chance),
          TEST_TWICE(without_adaptation_every_escape_dirties_its_scope),
          TEST_TWICE(longjmp_leaves_a_scope_dirty),
          TEST_TWICE(an_outermost_scope_ends_those_that_longjmp_left_inside_it),
          TEST_TWICE(thread_exit_leaves_a_scope_dirty))
