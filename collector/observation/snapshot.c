/* The format is three flat arrays, which refer to each other by position. Each is streamed by a pass of its
 * own, in an order that makes every position computable:
 *
 *     nodes      the top, "(GC roots)", each group of roots, each live object
 *     edges      those of each node in turn
 *     strings    the names of the nodes before the objects; each type's name and its fields'; each root's */
#include "collector/observation/snapshot.h"

#include "base/error.h"
#include "base/host_memory.h"
#include "collector/verification/naming.h"
#include "formats/text_file.h"
#include "heap/fields.h"

#include <errno.h>

enum { NODE_OBJECT = 3, NODE_SYNTHETIC = 9, NODE_FIELDS = 7 };
enum { EDGE_ELEMENT = 1, EDGE_PROPERTY = 2, EDGE_WEAK = 6 };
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

typedef struct writer {
    live_graph graph;
    const type_table *types;
    size_t first_object;   /* node */
    size_t rows;           /* so far in the array being written */
    size_t next_name;      /* a string, or an index, for the next root's edge */
    const tn_type *holder; /* of the edges being written */
    host_global global;    /* the latest that a root was in */
    text_file file;
    unsigned type_count;
    size_t first_name[TYPE_LIMIT + 1]; /* of each type's strings, and of the roots' */
} writer;

static void begin_array(writer *w, const char *opening) {
    text_file_put(&w->file, opening);
    w->rows = 0;
}

static void put_row(writer *w, const size_t *values, size_t count) {
    for (size_t i = 0; i < count; i++) {
        text_file_put(&w->file, i ? "," : w->rows ? "\n," : "");
        text_file_put_count(&w->file, values[i]);
    }
    w->rows++;
}

static void count_edge(void *context, edge e) {
    (void)e;
    ++*(size_t *)context;
}

static size_t edges_of_group(const writer *w, size_t group) {
    size_t count = 0;
    live_graph_visit_group(&w->graph, group, count_edge, &count);
    return count;
}

static size_t edges_of_object(const writer *w, uintptr_t object) {
    size_t count = 0;
    live_graph_visit_object(&w->graph, object, count_edge, &count);
    return count;
}

static void put_head(writer *w) {
    size_t edges = w->first_object - 1;
    for (size_t group = 0; group < live_graph_groups(&w->graph); group++)
        edges += edges_of_group(w, group);
    FOR_EACH_BIT (object, w->graph.reached, w->graph.start, w->graph.end)
        edges += edges_of_object(w, object);
    text_file_put(&w->file, META);
    text_file_put(&w->file, phrase_of(",\"node_count\":%zu,\"edge_count\":%zu,\"trace_function_count\":0},\n",
                                      w->first_object + w->graph.count, edges)
                                .text);
}

/* V8 gives its own objects odd ids. */
static void put_node(writer *w, size_t kind, size_t name, size_t size, size_t edges) {
    put_row(w, (size_t[NODE_FIELDS]){kind, name, 2 * w->rows + 1, size, edges}, NODE_FIELDS);
}

static void put_nodes(writer *w) {
    size_t groups = live_graph_groups(&w->graph);
    begin_array(w, "\"nodes\":[");
    put_node(w, NODE_SYNTHETIC, TOP, 0, 1);
    put_node(w, NODE_SYNTHETIC, ALL_ROOTS, 0, groups);
    for (size_t group = 0; group < groups; group++)
        put_node(w, NODE_SYNTHETIC, FIRST_GROUP + group, 0, edges_of_group(w, group));
    FOR_EACH_BIT (object, w->graph.reached, w->graph.start, w->graph.end) {
        if (w->file.failure)
            return;
        uint64_t header = header_of(object);
        put_node(w, NODE_OBJECT, w->first_name[header_type(header)], size_from_header(w->types, header),
                 edges_of_object(w, object));
    }
}

static void put_edge(writer *w, size_t kind, size_t name, size_t node) {
    put_row(w, (size_t[]){kind, name, node * NODE_FIELDS}, 3);
}

static size_t node_of(const writer *w, uintptr_t object) {
    return w->first_object + live_graph_number(&w->graph, object);
}

static void put_root_edge(void *context, edge e) {
    writer *w = context;
    put_edge(w, e.place ? EDGE_PROPERTY : EDGE_ELEMENT, w->next_name++, node_of(w, e.target));
}

static void put_slot_edge(void *context, edge e) {
    writer *w = context;
    const tn_type *type = w->holder;
    if (e.position < type->ref_count)
        put_edge(w, e.weak ? EDGE_WEAK : EDGE_PROPERTY, w->first_name[type->id] + 1 + e.position,
                 node_of(w, e.target));
    else
        put_edge(w, EDGE_ELEMENT, e.position - type->ref_count, node_of(w, e.target));
}

static void put_edges(writer *w) {
    size_t groups = live_graph_groups(&w->graph);
    begin_array(w, "],\n\"edges\":[");
    put_edge(w, EDGE_ELEMENT, 0, ALL_ROOTS);
    for (size_t group = 0; group < groups; group++)
        put_edge(w, EDGE_ELEMENT, group, FIRST_GROUP + group);
    for (size_t group = 0; group < groups; group++) {
        w->next_name = group == GROUP_ROOT_SLOTS ? w->first_name[w->type_count] : 0;
        live_graph_visit_group(&w->graph, group, put_root_edge, w);
    }
    FOR_EACH_BIT (object, w->graph.reached, w->graph.start, w->graph.end) {
        if (w->file.failure)
            return;
        w->holder = shape_of(w->types, header_of(object))->type;
        live_graph_visit_object(&w->graph, object, put_slot_edge, w);
    }
}

static void put_string(writer *w, const char *text) {
    text_file_put(&w->file, w->rows++ ? ",\n" : "");
    text_file_put_quoted(&w->file, text);
}

static void put_type_names(writer *w, const tn_type *type) {
    put_string(w, type->name);
    for (size_t i = 0; i < type->ref_count; i++) {
        const char *name = type_field_name(type, type->refs[i]);
        put_string(w, name ? name : phrase_of("offset %zu", type->refs[i]).text);
    }
}

static void put_root_name(void *context, edge e) {
    writer *w = context;
    host_global *global = &w->global;
    uintptr_t place = (uintptr_t)e.place;
    if (place - global->start >= global->size)
        host_find_global(place, global);
    size_t offset = place - global->start;
    put_string(w, !global->name[0] ? phrase_of("%p", (void *)place).text
                  : offset         ? phrase_of("%s+%zu", global->name, offset).text
                                   : global->name);
}

static void put_strings(writer *w) {
    begin_array(w, "],\n\"trace_function_infos\":[],\n\"trace_tree\":[],\n\"samples\":[],\n\"locations\":[],"
                   "\n\"strings\":[");
    put_string(w, "");
    put_string(w, "(GC roots)");
    put_string(w, "(Root slots)");
    put_string(w, "(Pins)");
    for (size_t i = 0; i < w->graph.thread_count; i++) {
        char name[THREAD_NAME_SIZE];
        thread_name(w->graph.threads[i]->tid, name);
        put_string(w, phrase_of("(Stack of thread %d, %s)", w->graph.threads[i]->tid, name).text);
    }
    if (w->graph.has_fibers)
        put_string(w, "(Stacks of suspended fibers)");
    for (unsigned id = 0; id < w->type_count; id++)
        put_type_names(w, w->types->shapes[id].type);
    live_graph_visit_group(&w->graph, GROUP_ROOT_SLOTS, put_root_name, w);
    text_file_put(&w->file, "]}\n");
}

static void put_graph(writer *w) {
    w->type_count = types_count(w->types);
    w->first_name[0] = w->first_object = FIRST_GROUP + live_graph_groups(&w->graph);
    for (unsigned id = 0; id < w->type_count; id++)
        w->first_name[id + 1] = w->first_name[id] + 1 + w->types->shapes[id].type->ref_count;
    put_head(w);
    put_nodes(w);
    put_edges(w);
    put_strings(w);
}

bool snapshot_write(const graph_source *source, const char *path, tn_error *error) {
    writer *w = memory_reserve(sizeof *w, 0);
    if (!w)
        return fail(error, TN_ERROR_RESOURCE, "no memory for a snapshot");
    w->types = &source->heap->types;
    text_file_open(&w->file, path);
    if (!w->file.failure) {
        world_stop(source->world);
        if (live_graph_open(&w->graph, source))
            put_graph(w);
        else
            w->file.failure = ENOMEM;
        live_graph_close(&w->graph);
        world_resume(source->world, false);
    }
    bool written = text_file_close(&w->file, "snapshot", error);
    memory_release(w, sizeof *w);
    return written;
}
