/* tn_snapshot, read back by the description that the file gives of itself; and the probes. */
#include "process.h"
#include "support.h"

#include <glob.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#define FILE_NAME "test.heapsnapshot"

typedef struct graph_node {
    const char *name;
    size_t name_index, size, first_edge, edge_count;
    size_t retainer, retaining_edge; /* on a shortest strong path from the top */
    bool reached;
} graph_node;

static json_t *snapshot;
static graph_node *nodes;
static size_t node_count;

static const json_t *meta(const char *key) {
    return json_object_get(json_object_get(json_object_get(snapshot, "snapshot"), "meta"), key);
}

static size_t cell(const char *array, const char *fields, size_t row, const char *field) {
    size_t width = json_array_size(meta(fields)), column = 0;
    while (strcmp(json_string_value(json_array_get(meta(fields), column)), field) != 0)
        column++;
    const json_t *value = json_array_get(json_object_get(snapshot, array), row * width + column);
    assert_true(json_is_integer(value));
    return (size_t)json_integer_value(value);
}

static const char *text_at(const json_t *array, size_t index) {
    const char *text = json_string_value(json_array_get(array, index));
    require(text);
    return text;
}

static const char *edge_kind(size_t edge) {
    return text_at(json_array_get(meta("edge_types"), 0), cell("edges", "edge_fields", edge, "type"));
}

static size_t edge_target(size_t edge) {
    size_t position = cell("edges", "edge_fields", edge, "to_node"),
           width = json_array_size(meta("node_fields"));
    require(position % width == 0 && position / width < node_count);
    return position / width;
}

static void find_retainers(void) {
    size_t *queue = calloc(node_count, sizeof *queue), length = 1;
    require(queue);
    nodes[0].reached = true;
    for (size_t next = 0; next < length; next++) {
        const graph_node *from = &nodes[queue[next]];
        for (size_t edge = from->first_edge; edge < from->first_edge + from->edge_count; edge++) {
            graph_node *to = &nodes[edge_target(edge)];
            if (to->reached || strcmp(edge_kind(edge), "weak") == 0)
                continue;
            to->reached = true;
            to->retainer = queue[next];
            to->retaining_edge = edge;
            queue[length++] = edge_target(edge);
        }
    }
    free(queue);
    assert_int_equal(length, node_count);
}

static void read_snapshot(void) {
    json_decref(snapshot);
    free(nodes);
    json_error_t error;
    if (!(snapshot = json_load_file(scratch_path(FILE_NAME), 0, &error)))
        fail_msg("line %d: %s", error.line, error.text);
    node_count = number_in(snapshot, "snapshot", "node_count");
    nodes = calloc(node_count, sizeof *nodes);
    require(nodes);
    size_t edges = 0;
    for (size_t i = 0; i < node_count; edges += nodes[i++].edge_count)
        nodes[i] = (graph_node){
            .name = text_at(json_object_get(snapshot, "strings"), cell("nodes", "node_fields", i, "name")),
            .name_index = cell("nodes", "node_fields", i, "name"),
            .size = cell("nodes", "node_fields", i, "self_size"),
            .first_edge = edges,
            .edge_count = cell("nodes", "node_fields", i, "edge_count")};
    assert_int_equal(edges, number_in(snapshot, "snapshot", "edge_count"));
    assert_int_equal(json_array_size(json_object_get(snapshot, "nodes")),
                     node_count * json_array_size(meta("node_fields")));
    assert_int_equal(json_array_size(json_object_get(snapshot, "edges")),
                     edges * json_array_size(meta("edge_fields")));
    find_retainers();
}

static APART void write_snapshot(void) {
    tn_error error;
    if (!tn_snapshot(self, scratch_path(FILE_NAME), &error))
        fail_msg("%s", error.message);
}

#define take_snapshot() (clear_dead_stack(), write_snapshot(), read_snapshot())

static size_t count_named(const char *name) {
    size_t count = 0;
    for (size_t i = 0; i < node_count; i++)
        count += strcmp(nodes[i].name, name) == 0;
    return count;
}

static const graph_node *first_named(const char *name) {
    size_t i = 0;
    while (strcmp(nodes[i].name, name) != 0)
        require(++i < node_count);
    return &nodes[i];
}

/* Such as "(Root slots) roots+8 node next node". */
static const char *path_to(const graph_node *target) {
    static char path[1024];
    if (target == nodes) {
        *path = '\0';
        return path;
    }
    size_t length = strlen(path_to(&nodes[target->retainer]));
    size_t name = cell("edges", "edge_fields", target->retaining_edge, "name_or_index");
    if (strcmp(edge_kind(target->retaining_edge), "element") == 0)
        snprintf(path + length, sizeof path - length, " [%zu] %s", name, target->name);
    else
        snprintf(path + length, sizeof path - length, " %s %s",
                 text_at(json_object_get(snapshot, "strings"), name), target->name);
    return path;
}

static APART void *new_named(const char *name) {
    return tn_new(self, tn_type_define(heap, &(tn_layout){.name = name, .size = 40}, NULL));
}

static TN_REF(node_ref) sessions;

static APART void plant_leak(void) {
    require(tn_root_add(self, &sessions, 1));
    node_ref *table = new_refs(8);
    tn_store(self, &sessions, table);
    tn_store(self, &table[5], new_node(self, 0));
    tn_store(self, &tn_load(self, &table[5])->other, new_named("leak"));
    tn_store(self, &table[6], (node *)1);
    set_root(1, tn_weak_new(self, tn_load(self, &tn_load(self, &table[5])->other)));
    set_root(2, tn_weak_new(self, new_named("only weakly held")));
    new_named("garbage");
}

static void the_path_to_a_leak_leads_to_its_root(void) {
    open_heap("verify=off");
    plant_leak();
    node_ref *volatile also_local = tn_load(self, &sessions);
    for (int round = 0; round < 2; round++) { /* in eden, and old */
        take_snapshot();
        assert_string_equal(path_to(first_named("leak")),
                            " [0] (GC roots) [0] (Root slots) sessions refs [5] node other leak");
        assert_int_equal(first_named("leak")->size, HEADER + 40);
        assert_int_equal(first_named("refs")->edge_count, 1);
        assert_int_equal(count_named("garbage") + count_named("only weakly held"), 0);
        const graph_node *weak = first_named("tn_weak");
        assert_contains(path_to(weak), "(Root slots) roots+8 tn_weak");
        assert_string_equal(edge_kind(weak->first_edge), "weak");
        assert_string_equal(nodes[edge_target(weak->first_edge)].name, "leak");
        collect(TN_FULL);
    }
    (void)also_local;
}

static APART void plant_marked_pointers(void) {
    node *holder = new_node(self, 0);
    set_root(0, (char *)holder + 2);
    tn_store(self, &holder->next, (node *)4);
    tn_store(self, &holder->other, (void *)((char *)new_named("leak") + 6));
    set_root(1, tn_weak_new(self, tn_load(self, &holder->other)));
}

static void marked_pointers_are_edges(void) {
    open_heap("verify=on");
    plant_marked_pointers();
    take_snapshot();
    assert_contains(path_to(first_named("leak")), "(Root slots) roots node other leak");
    assert_int_equal(first_named("node")->edge_count, 1);
    assert_string_equal(nodes[edge_target(first_named("tn_weak")->first_edge)].name, "leak");
}

static atomic_int holding;

static void hold_head_of_queue(tn_thread *t, void *head_type) {
    pthread_setname_np(pthread_self(), "consumer");
    node *volatile head = tn_new(t, head_type);
    tn_store(t, &head->next, tn_load(t, &roots[0]));
    clear_dead_stack(); /* the checks of verify=on leave the list's header behind, which holds the garbage
                      before it */
    tn_blocking_begin(t);
    count_call(&holding);
    while (!stopping)
        nap();
    tn_blocking_end(t);
    (void)head;
}

static APART void pin_inside(void) {
    require(tn_pin(self, (char *)new_named("pinned") + 8));
}

static void roots_are_grouped_by_kind_and_thread(void) {
    open_heap("verify=on");
    make_list(0, 1000, SPARSE);
    tn_layout layout = *TN_LAYOUT(node, next, other);
    layout.name = "head";
    spawn(hold_head_of_queue, (void *)tn_type_define(heap, &layout, NULL));
    AWAIT(holding);
    set_root(0, NULL);
    pin_inside();
    take_snapshot();
    assert_contains(path_to(first_named("pinned")), "(Pins) [0] pinned");
    assert_contains(path_to(first_named("head")), "(Stack of thread ");
    assert_contains(path_to(first_named("head")), ", consumer) [");
    assert_int_equal(count_named("node"), 1000);
}

static void names_stay_text(void) {
    open_heap("verify=off");
    set_root(0, new_named("a\"],\\\n<b>\xc3\xa9\xff"));
    take_snapshot();
    assert_int_equal(count_named("a\"],\\\n<b>\xc3\xa9\xef\xbf\xbd"), 1);
}

static void types_of_one_name_are_one_class(void) {
    open_heap("verify=off");
    const char *const names[] = {"buffer", "other", "buffer"};
    for (size_t i = 0; i < COUNT(names); i++)
        set_root(i, new_named(names[i]));
    take_snapshot();
    assert_int_equal(count_named("buffer"), 2);
    for (size_t i = 0; i < node_count; i++)
        assert_int_equal(nodes[i].name_index, first_named(nodes[i].name)->name_index);

    tn_type_usage rows[3];
    assert_int_equal(tn_histogram(self, rows, COUNT(rows)), 2);
    assert_string_equal(rows[0].name, "buffer");
    assert_int_equal(rows[0].objects, 2);
    assert_int_equal(rows[0].bytes, 2 * (HEADER + 40));
}

static APART void make_ephemerons(void) {
    set_root(0, new_named("key"));
    set_root(1, tn_ephemeron_new(self, root(0), new_named("first")));
    set_root(2, tn_ephemeron_new(self, root(0), new_named("second")));
    set_root(3, tn_ephemeron_new(self, root(0), NULL));
    set_root(4, tn_ephemeron_new(self, new_named("dead key"), new_named("dead value")));
    tn_ephemeron_new(self, root(0), new_named("dead value"));
}

static void a_key_leads_to_its_ephemerons_values(void) {
    open_heap("verify=off");
    make_ephemerons();
    take_snapshot();
    const graph_node *key = first_named("key");
    assert_int_equal(key->edge_count, 2);
    assert_int_equal(count_named("dead key") + count_named("dead value"), 0);
    for (size_t edge = key->first_edge; edge < key->first_edge + key->edge_count; edge++) {
        size_t name = cell("edges", "edge_fields", edge, "name_or_index"), table_id = 0;
        const char *text = text_at(json_object_get(snapshot, "strings"), name);
        assert_contains(text, nodes[edge_target(edge)].name);
        assert_int_equal(sscanf(text,
                                "1 / part of key (key @%*u) -> value (%*s @%*u) pair in WeakMap (table @%zu)",
                                &table_id),
                         1);
        size_t table = table_id / 2, its_edge = nodes[table].first_edge + 1;
        assert_int_equal(cell("nodes", "node_fields", table, "id"), table_id);
        assert_int_equal(edge_target(its_edge), edge_target(edge));
        assert_int_equal(cell("edges", "edge_fields", its_edge, "name_or_index"), name);
    }
}

static void only_its_owner_may_read_it(void) {
    open_heap("verify=off");
    mode_t usual = umask(0);
    unlink(scratch_path(FILE_NAME));
    for (int exists = 0; exists <= 1; exists++) {
        write_snapshot();
        struct stat status;
        assert_int_equal(stat(scratch_path(FILE_NAME), &status), 0);
        assert_int_equal(status.st_mode & 0777, 0600);
        chmod(scratch_path(FILE_NAME), 0644);
    }
    umask(usual);
}

static APART void make_wide_array(size_t length) {
    node_ref *array = new_refs(length);
    set_root(0, array);
    for (size_t i = 0; i < length; i++)
        tn_store(self, &array[i], new_node(self, 0));
    tn_store(self, &tn_load(self, &array[length - 1])->next, new_named("last"));
}

static void an_array_wider_than_the_worklist(void) {
    open_heap("verify=off");
    make_wide_array(33000);
    take_snapshot();
    assert_int_equal(count_named("node"), 33000);
    assert_contains(path_to(first_named("last")), "refs [32999] node next last");
}

static void it_is_whole_beside_running_threads_and_old_marking(void) {
    open_heap("max_heap=16M");
    make_list(0, 500, SPARSE);
    collect(TN_FULL);
    hold_old_marking();
    spawn(churn, NULL);
    for (int i = 0; i < 3; i++) {
        take_snapshot();
        assert_in_range(count_named("node"), 500, 600);
    }
    join_threads();
    finish_old_marking();
    assert_list(0, 500);
}

static void assert_refused(const char *path, int code, const char *cause) {
    tn_error error;
    assert_false(tn_snapshot(self, path, &error));
    assert_int_equal(error.code, code);
    assert_contains(error.message, cause);
    assert_false(tn_snapshot(self, path, NULL));
}

static void fail_in_every_way(void) {
    open_heap("max_heap=16M");
    make_list(0, 20000, DENSE);
    write_scratch(FILE_NAME, "earlier");
    assert_refused(NULL, TN_ERROR_FILE, "NULL");
    assert_refused("", TN_ERROR_FILE, "No such file");
    assert_refused(scratch_path("missing/x"), TN_ERROR_FILE, "missing/x: No such file");
    assert_refused(scratch_path(""), TN_ERROR_FILE, "directory");
    for (uint64_t nth = 1; nth <= 2; nth++) {
        tn_error error;
        fault_set_nth(FAULT_MAPPING, nth);
        assert_false(tn_snapshot(self, scratch_path(FILE_NAME), &error));
        assert_int_equal(error.code, TN_ERROR_RESOURCE);
    }
    require(setrlimit(RLIMIT_FSIZE, &(struct rlimit){100 * KB, 100 * KB}) == 0);
    assert_refused(scratch_path(FILE_NAME), TN_ERROR_FILE, "too large");
    require(symlink(FILE_NAME, scratch_path("latest")) == 0);
    assert_refused(scratch_path("latest"), TN_ERROR_FILE, "too large");

    assert_string_equal(read_scratch(FILE_NAME), "earlier");
    assert_int_equal(glob(scratch_path(FILE_NAME ".*"), 0, NULL, &(glob_t){0}), GLOB_NOMATCH);
    collect(TN_OLD);
    assert_list(0, 20000);
}

static void a_failure_loses_nothing(void) {
    assert_child_succeeds(fail_in_every_way);
}

/* A probe's note holds its provider and its name, each ending in NUL. */
static void the_probes_are_in_the_library(void) {
#if __has_include(<sys/sdt.h>)
    FILE *program = fopen("/proc/self/exe", "r");
    require(program);
    char names[256] = " ", *word = NULL;
    size_t capacity = 0;
    for (bool after_provider = false; getdelim(&word, &capacity, '\0', program) > 0;) {
        if (after_provider && strlen(word) < 16 && !strstr(names, word))
            snprintf(strchr(names, '\0'), sizeof names - strlen(names), "%s ", word);
        after_provider = strcmp(word, "tenure") == 0;
    }
    free(word);
    fclose(program);
    const char *const probes[] = {" cycle_begin ", " cycle_end ", " phase ", " pause ", " stall "};
    for (size_t i = 0; i < COUNT(probes); i++)
        assert_contains(names, probes[i]);
#else
    skip();
#endif
}

RUN_TESTS(TEST(a_failure_loses_nothing), TEST(the_path_to_a_leak_leads_to_its_root),
          TEST(roots_are_grouped_by_kind_and_thread), TEST(names_stay_text),
          TEST(types_of_one_name_are_one_class), TEST(a_key_leads_to_its_ephemerons_values),
          TEST(only_its_owner_may_read_it), TEST(an_array_wider_than_the_worklist),
          TEST(it_is_whole_beside_running_threads_and_old_marking), TEST(the_probes_are_in_the_library),
          TEST(marked_pointers_are_edges))
