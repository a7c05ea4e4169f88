/* The format is three flat arrays, which refer to each other by position. Each is streamed by a pass of its
 * own, in an order that makes every position computable:
 *
 *     nodes      the top, "(GC roots)", each group of roots, each live object
 *     edges      those of each node in turn
 *     strings    the names of the nodes before the objects; each type's name and its fields'; each pair's;
 *                each root's
 *
 * DevTools takes nodes to be of one class only if their names are the same string, so types with the same
 * name share the first one's. */
#include "collector/observation/snapshot.h"

#include "base/host_memory.h"
#include "collector/verification/naming.h"
#include "formats/text_file.h"
#include "heap/fields.h"
#include "heap/own_types.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum { NODE_OBJECT = 3, NODE_SYNTHETIC = 9, NODE_FIELDS = 7 };
enum { EDGE_ELEMENT = 1, EDGE_PROPERTY = 2, EDGE_INTERNAL = 3, EDGE_WEAK = 6 };
enum { TOP, ALL_ROOTS, FIRST_GROUP };

static const char META[] =
    "{\"snapshot\":{\"meta\":{"
    "\"node_fields\":[\"type\",\"name\",\"id\",\"self_size\",\"edge_count\",\"trace_node_id\","
    "\"detachedness\"],"
    "\"node_types\":[[\"hidden\",\"array\",\"string\",\"object\",\"code\",\"closure\",\"regexp\",\"number\","
    "\"native\",\"synthetic\"],\"string\",\"number\",\"number\",\"number\",\"number\",\"number\"],"
    "\"edge_fields\":[\"type\",\"name_or_index\",\"to_node\"],"
    "\"edge_types\":[[\"context\",\"element\",\"property\",\"internal\",\"hidden\",\"shortcut\",\"weak\"],"
    "\"string_or_number\",\"node\"],"
    "\"trace_function_info_fields\":[],\"trace_node_fields\":[],\"sample_fields\":[\"timestamp_us\","
    "\"last_assigned_id\"],\"location_fields\":[\"object_index\",\"script_id\",\"line\",\"column\"]}";

/* An ephemeron's value is held by the ephemeron and its key together. As in V8, each has an edge to it, and
 * from the name that the two edges share DevTools knows to blame the key. */
typedef struct pair {
    uintptr_t key, ephemeron, value;
} pair;

struct snapshot {
    live_graph graph;
    const type_table *types;
    size_t first_object; /* node */
    size_t rows;         /* so far in the array being written */
    size_t next_name;    /* a string, or an index, for the next root's edge */
    uintptr_t holder;    /* the object whose edges are being written */
    pair *pairs;         /* in order of key, and then of ephemeron */
    size_t pair_count;
    host_global global; /* the latest that a root was in */
    text_file file;
    unsigned type_count;
    size_t first_name[TYPE_LIMIT + 1]; /* of each type's strings, and of the pairs' */
    size_t class_name[TYPE_LIMIT];     /* the string that each type's nodes have */
    const tn_type *by_name[TYPE_LIMIT];
};

static const tn_type *type_of(const snapshot *s, uintptr_t object) {
    return shape_of(s->types, header_of(object))->type;
}

/* Whether the object is an ephemeron whose key and value are both nodes. */
static bool read_pair(const snapshot *s, uintptr_t object, pair *out) {
    if (shape_of(s->types, header_of(object))->kind != SHAPE_EPHEMERON)
        return false;
    const ephemeron *slots = (const ephemeron *)reference_to(object);
    uintptr_t key = slot_value(&slots->key), value = slot_value(&slots->value);
    *out = (pair){object_of(key), object, object_of(value)};
    return heap_holds(s->graph.source.heap, key) && heap_holds(s->graph.source.heap, value) &&
           bitmap_test(s->graph.reached, out->key);
}

static int pair_order(const void *left, const void *right) {
    const pair *a = left, *b = right;
    return a->key != b->key ? ascending(&a->key, &b->key) : ascending(&a->ephemeron, &b->ephemeron);
}

static bool list_pairs(snapshot *s) {
    pair found;
    FOR_EACH_BIT (object, s->graph.reached, s->graph.start, s->graph.end)
        s->pair_count += read_pair(s, object, &found);
    if (!s->pair_count)
        return true;
    pair *next = s->pairs = memory_reserve(s->pair_count * sizeof *s->pairs, 0);
    if (!next)
        return false;
    FOR_EACH_BIT (object, s->graph.reached, s->graph.start, s->graph.end)
        if (read_pair(s, object, &found))
            *next++ = found;
    qsort(s->pairs, s->pair_count, sizeof *s->pairs, pair_order);
    return true;
}

/* For a pass over the objects in order: moves `*next` past the pairs that have this key, and returns how
 * many. */
static size_t pass_key(const snapshot *s, size_t *next, uintptr_t key) {
    size_t first = *next;
    while (*next < s->pair_count && s->pairs[*next].key == key)
        ++*next;
    return *next - first;
}

static void begin_array(snapshot *s, const char *opening) {
    text_file_put(&s->file, opening);
    s->rows = 0;
}

static void put_row(snapshot *s, const size_t *values, size_t count) {
    for (size_t i = 0; i < count; i++) {
        text_file_put(&s->file, i ? "," : s->rows ? "\n," : "");
        text_file_put_count(&s->file, values[i]);
    }
    s->rows++;
}

static void count_edge(void *context, edge e) {
    (void)e;
    ++*(size_t *)context;
}

static size_t edges_of_group(const snapshot *s, size_t group) {
    size_t count = 0;
    live_graph_visit_group(&s->graph, group, count_edge, &count);
    return count;
}

static size_t edges_of_object(const snapshot *s, uintptr_t object) {
    size_t count = 0;
    live_graph_visit_object(&s->graph, object, count_edge, &count);
    return count;
}

static void put_head(snapshot *s) {
    size_t edges = s->first_object - 1 + s->pair_count;
    for (size_t group = 0; group < live_graph_groups(&s->graph); group++)
        edges += edges_of_group(s, group);
    FOR_EACH_BIT (object, s->graph.reached, s->graph.start, s->graph.end)
        edges += edges_of_object(s, object);
    text_file_put(&s->file, META);
    text_file_put(&s->file, phrase_of(",\"node_count\":%zu,\"edge_count\":%zu,\"trace_function_count\":0},\n",
                                      s->first_object + s->graph.count, edges)
                                .text);
}

/* V8 gives its own objects odd ids. */
static size_t id_of(size_t node) {
    return 2 * node + 1;
}

static void put_node(snapshot *s, size_t kind, size_t name, size_t size, size_t edges) {
    put_row(s, (size_t[NODE_FIELDS]){kind, name, id_of(s->rows), size, edges}, NODE_FIELDS);
}

static void put_nodes(snapshot *s) {
    size_t groups = live_graph_groups(&s->graph);
    begin_array(s, "\"nodes\":[");
    put_node(s, NODE_SYNTHETIC, TOP, 0, 1);
    put_node(s, NODE_SYNTHETIC, ALL_ROOTS, 0, groups);
    for (size_t group = 0; group < groups; group++)
        put_node(s, NODE_SYNTHETIC, FIRST_GROUP + group, 0, edges_of_group(s, group));
    size_t next_pair = 0;
    FOR_EACH_BIT (object, s->graph.reached, s->graph.start, s->graph.end) {
        if (s->file.result.failure)
            return;
        uint64_t header = header_of(object);
        put_node(s, NODE_OBJECT, s->class_name[header_type(header)], size_from_header(s->types, header),
                 edges_of_object(s, object) + pass_key(s, &next_pair, object));
    }
}

static void put_edge(snapshot *s, size_t kind, size_t name, size_t node) {
    put_row(s, (size_t[]){kind, name, node * NODE_FIELDS}, 3);
}

static size_t node_of(const snapshot *s, uintptr_t object) {
    return s->first_object + live_graph_number(&s->graph, object);
}

static void put_root_edge(void *context, edge e) {
    snapshot *s = context;
    put_edge(s, e.place ? EDGE_PROPERTY : EDGE_ELEMENT, s->next_name++, node_of(s, e.target));
}

static void put_pair_edge(snapshot *s, const pair *listed) {
    put_edge(s, EDGE_INTERNAL, s->first_name[s->type_count] + (size_t)(listed - s->pairs),
             node_of(s, listed->value));
}

static void put_slot_edge(void *context, edge e) {
    snapshot *s = context;
    const tn_type *type = type_of(s, s->holder);
    pair own;
    if (!e.weak && read_pair(s, s->holder, &own))
        put_pair_edge(s, bsearch(&own, s->pairs, s->pair_count, sizeof own, pair_order));
    else if (e.position < type->ref_count)
        put_edge(s, e.weak ? EDGE_WEAK : EDGE_PROPERTY, s->first_name[type->id] + 1 + e.position,
                 node_of(s, e.target));
    else
        put_edge(s, EDGE_ELEMENT, e.position - type->ref_count, node_of(s, e.target));
}

static void put_edges(snapshot *s) {
    size_t groups = live_graph_groups(&s->graph);
    begin_array(s, "],\n\"edges\":[");
    put_edge(s, EDGE_ELEMENT, 0, ALL_ROOTS);
    for (size_t group = 0; group < groups; group++)
        put_edge(s, EDGE_ELEMENT, group, FIRST_GROUP + group);
    for (size_t group = 0; group < groups; group++) {
        s->next_name = group == GROUP_ROOT_SLOTS ? s->first_name[s->type_count] + s->pair_count : 0;
        live_graph_visit_group(&s->graph, group, put_root_edge, s);
    }
    size_t next_pair = 0;
    FOR_EACH_BIT (object, s->graph.reached, s->graph.start, s->graph.end) {
        if (s->file.result.failure)
            return;
        s->holder = object;
        live_graph_visit_object(&s->graph, object, put_slot_edge, s);
        for (size_t left = pass_key(s, &next_pair, object); left; left--)
            put_pair_edge(s, &s->pairs[next_pair - left]);
    }
}

static void begin_string(snapshot *s) {
    text_file_put(&s->file, s->rows++ ? ",\n\"" : "\"");
}

static void put_string(snapshot *s, const char *text) {
    begin_string(s);
    text_file_put_escaped(&s->file, text);
    text_file_put(&s->file, "\"");
}

static void put_mention(snapshot *s, const char *before, uintptr_t object) {
    text_file_put(&s->file, before);
    text_file_put_escaped(&s->file, type_of(s, object)->name);
    text_file_put(&s->file, " @");
    text_file_put_count(&s->file, id_of(node_of(s, object)));
}

static void put_pair_name(snapshot *s, const pair *listed) {
    begin_string(s);
    put_mention(s, "1 / part of key (", listed->key);
    put_mention(s, ") -> value (", listed->value);
    text_file_put(&s->file, ") pair in WeakMap (table @");
    text_file_put_count(&s->file, id_of(node_of(s, listed->ephemeron)));
    text_file_put(&s->file, ")\"");
}

static void put_type_names(snapshot *s, const tn_type *type) {
    put_string(s, type->name);
    for (size_t i = 0; i < type->ref_count; i++) {
        const char *name = type_field_name(type, type->refs[i]);
        put_string(s, name ? name : phrase_of("offset %zu", type->refs[i]).text);
    }
}

static void put_root_name(void *context, edge e) {
    snapshot *s = context;
    host_global *global = &s->global;
    uintptr_t place = (uintptr_t)e.place;
    if (place - global->start >= global->size)
        host_find_global(place, global);
    size_t offset = place - global->start;
    put_string(s, !global->name[0] ? phrase_of("%p", (void *)place).text
                  : offset         ? phrase_of("%s+%zu", global->name, offset).text
                                   : global->name);
}

static void put_strings(snapshot *s) {
    begin_array(s, "],\n\"trace_function_infos\":[],\n\"trace_tree\":[],\n\"samples\":[],\n\"locations\":[],"
                   "\n\"strings\":[");
    put_string(s, "");
    put_string(s, "(GC roots)");
    put_string(s, "(Root slots)");
    put_string(s, "(Pins)");
    for (size_t i = 0; i < s->graph.thread_count; i++) {
        char name[THREAD_NAME_SIZE];
        thread_name(s->graph.threads[i]->tid, name);
        put_string(s, phrase_of("(Stack of thread %d, %s)", s->graph.threads[i]->tid, name).text);
    }
    if (s->graph.has_fibers)
        put_string(s, "(Stacks of suspended fibers)");
    for (unsigned id = 0; id < s->type_count; id++)
        put_type_names(s, s->types->shapes[id].type);
    for (size_t i = 0; i < s->pair_count; i++)
        put_pair_name(s, &s->pairs[i]);
    live_graph_visit_group(&s->graph, GROUP_ROOT_SLOTS, put_root_name, s);
    text_file_put(&s->file, "]}\n");
}

static int name_order(const void *left, const void *right) {
    return strcmp((*(const tn_type *const *)left)->name, (*(const tn_type *const *)right)->name);
}

static void number_names(snapshot *s) {
    s->type_count = types_count(s->types);
    s->first_name[0] = s->first_object = FIRST_GROUP + live_graph_groups(&s->graph);
    for (unsigned id = 0; id < s->type_count; id++) {
        s->by_name[id] = s->types->shapes[id].type;
        s->first_name[id + 1] = s->first_name[id] + 1 + s->by_name[id]->ref_count;
    }
    qsort((void *)s->by_name, s->type_count, sizeof *s->by_name, name_order);
    for (unsigned i = 0, first = 0; i < s->type_count; i++) {
        if (name_order(&s->by_name[first], &s->by_name[i]) != 0)
            first = i;
        s->class_name[s->by_name[i]->id] = s->first_name[s->by_name[first]->id];
    }
}

static void put_graph(snapshot *s) {
    number_names(s);
    put_head(s);
    put_nodes(s);
    put_edges(s);
    put_strings(s);
}

snapshot *snapshot_take(const graph_source *source, const char *path) {
    snapshot *s = memory_reserve(sizeof *s, 0);
    if (!s)
        return NULL;
    s->types = &source->heap->types;
    result_open(&s->file.result, path, "snapshot", READERS_OWNER_ONLY);
    if (s->file.result.failure)
        return s;
    world_stop(source->world);
    if (live_graph_open(&s->graph, source) && list_pairs(s))
        put_graph(s);
    else
        s->file.result.failure = ENOMEM;
    live_graph_close(&s->graph);
    world_resume(source->world, /*counted=*/false);
    memory_release(s->pairs, s->pair_count * sizeof *s->pairs);
    return s;
}

bool snapshot_commit(snapshot *taken, tn_error *error) {
    bool written = text_file_commit(&taken->file, error);
    memory_release(taken, sizeof *taken);
    return written;
}
