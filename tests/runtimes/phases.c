#include "phases.h"

#include <signal.h>
#include <string.h>
#include <sys/wait.h>

#define SMALL_HEAP "max_heap=16M,min_heap=8M,policy=fixed,"

void collect_every_way(void (*check)(void)) {
    for (tn_collection kind = TN_YOUNG; kind <= TN_FULL; kind++) {
        collect(kind);
        make_garbage(self, 64 * KB);
        check();
    }
    assert_heap_is_sound();
}

/* The list is garbage enough to make every cycle evacuate. */
static void add_garbage(void) {
    make_list(ROOTS - 1, 1000, 31);
}

static void begin(const scenario *s, bool old) {
    open_heap(SMALL_HEAP "tenuring_age=%d,%s", old ? 0 : 7, s->options ? s->options : "");
    s->set_up();
    if (old)
        collect(TN_FULL);
    add_garbage();
}

static void end(const scenario *s) {
    s->check();
    collect_every_way(s->check);
    if (s->clean_up)
        s->clean_up();
}

static void run_in_cycle(const scenario *s, bool old, checkpoint where) {
    begin(s, old);
    hold_cycle(old ? TN_OLD : TN_YOUNG, where);
    s->act();
    finish_cycle();
    end(s);
}

static void run_before_degenerating(const scenario *s, checkpoint where) {
    begin(s, /*old=*/false);
    hold_cycle(TN_YOUNG, AT_MARK_START);
    s->act();
    fault_degenerate_at(where);
    finish_cycle();
    assert_int_equal(stat_of("cycles.degenerated"), 1);
    end(s);
}

static void run_in_old_marking(const scenario *s, bool old) {
    begin(s, old);
    hold_old_marking();
    s->act();
    collect(TN_YOUNG);
    finish_old_marking();
    add_garbage();
    end(s);
}

void run_in_every_phase(const scenario *s) {
    for (checkpoint where = AT_MARK_START; where <= AT_RELEASE; where++) {
        for (unsigned old = 0; old < 2; old++)
            if (!SANITIZED || where % 2 == old) /* the sanitizers are slow, so they take turns */
                run_in_cycle(s, old, where);
    }
    run_before_degenerating(s, AT_MARK);
    run_before_degenerating(s, AT_EVACUATE_START);
    run_in_old_marking(s, /*old=*/false);
    run_in_old_marking(s, /*old=*/true);
}

APART void make_ephemeron(size_t index, size_t key_index, size_t value_index) {
    set_root(index, tn_ephemeron_new(self, root(key_index), root(value_index)));
}

APART void copy_root(size_t index, size_t from_index) {
    set_root(index, root(from_index));
}

json_t *take_snapshot(void) {
    clear_dead_stack();
    assert_true(tn_snapshot(self, scratch_path("heap.json"), NULL));
    json_t *snapshot = json_load_file(scratch_path("heap.json"), 0, NULL);
    assert_non_null(snapshot);
    return snapshot;
}

static size_t count_in(const json_t *snapshot, const char *name, bool edges) {
    enum { NAME = 1, EDGE_COUNT = 4, FIELDS = 7 };
    const json_t *nodes = json_object_get(snapshot, "nodes"), *strings = json_object_get(snapshot, "strings");
    size_t count = 0;
    for (size_t row = 0; row < json_array_size(nodes); row += FIELDS) {
        size_t string = (size_t)json_integer_value(json_array_get(nodes, row + NAME));
        if (strcmp(json_string_value(json_array_get(strings, string)), name) == 0)
            count += edges ? (size_t)json_integer_value(json_array_get(nodes, row + EDGE_COUNT)) : 1;
    }
    return count;
}

size_t nodes_named(const json_t *snapshot, const char *name) {
    return count_in(snapshot, name, /*edges=*/false);
}

size_t edges_from(const json_t *snapshot, const char *name) {
    return count_in(snapshot, name, /*edges=*/true);
}

static void (*chosen_mistake)(void);

static void make_mistake(void) {
    open_heap("max_heap=16M");
    make_node(0, 0);
    chosen_mistake();
}

void assert_misuse(void (*mistake)(void), const char *call, const char *cause) {
    chosen_mistake = mistake;
    outcome child = run_in_child(make_mistake);
    assert_contains(child.errors, call);
    assert_contains(child.errors, cause);
    assert_true(WIFSIGNALED(child.status) && WTERMSIG(child.status) == SIGABRT);
}
