#include "managers/manager.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "harness/system.h"
#include "workloads/objects.h"

tn_heap *mm_heap;
object_types mm_types;

const tn_type *mm_define(const tn_layout *layout) {
    tn_error error;
    const tn_type *type = tn_type_define(mm_heap, layout, &error);
    if (!type)
        die(EXIT_FAILURE, "%s", error.message);
    return type;
}

static void define_types(void) {
    mm_types = (object_types){
        .bytes = mm_define(&(tn_layout){.name = "bytes", .element_size = 1}),
        .refs = mm_define(&(tn_layout){.name = "refs",
                                       .element_size = sizeof(void *),
                                       .element_refs = (const size_t[]){0},
                                       .element_ref_count = 1}),
        .node = mm_define(TN_LAYOUT(node, left, right)),
        .entry = mm_define(TN_LAYOUT(entry, bytes)),
        .cell = mm_define(TN_LAYOUT(cell, next)),
        .item = mm_define(TN_LAYOUT(item, next, payload)),
        .splay_node = mm_define(TN_LAYOUT(splay_node, child[0], child[1], payload)),
        .gcbench_node = mm_define(TN_LAYOUT(gcbench_node, left, right)),
        .term = mm_define(TN_LAYOUT(term, next, postings)),
        .posting = mm_define(TN_LAYOUT(posting, next, document)),
        .sum_node = mm_define(TN_LAYOUT(sum_node, child[0], child[1])),
        .lru_entry = mm_define(TN_LAYOUT(lru_entry, next, newer, older, value)),
        .json = mm_define(TN_LAYOUT(json, body)),
        .json_member = mm_define(TN_LAYOUT(json_member, next, name, value)),
        .table_row = mm_define(TN_LAYOUT(table_row)),
        .account = mm_define(TN_LAYOUT(account)),
        .relay_message = mm_define(TN_LAYOUT(relay_message, text, fields)),
        .fifo_entry = mm_define(TN_LAYOUT(fifo_entry, next, newer, value)),
    };
}

void mm_open(uint64_t bytes, const char *options) {
    char *fixed = NULL;
    if (bytes != MM_DEFAULT_HEAP)
        fixed = format_text("min_heap=%" PRIu64 ",max_heap=%" PRIu64 "%s%s", bytes, bytes,
                            options && *options ? "," : "", options ? options : "");
    tn_error error;
    mm_heap = tn_heap_create(fixed ? fixed : options, &error);
    free(fixed);
    if (!mm_heap)
        die(error.code == TN_ERROR_OPTION ? EXIT_USAGE : EXIT_FAILURE, "%s", error.message);
    define_types();
}

void mm_close(void) {
    tn_heap_destroy(mm_heap);
    mm_heap = NULL;
}

mm_thread *mm_attach(void) {
    return mm_checked(tn_attach(mm_heap));
}

void mm_detach(mm_thread *t) {
    tn_detach(t);
}

void *mm_new_roots(mm_thread *t, size_t count) {
    void *slots = allocate_zeroed(count, sizeof(void *));
    if (!tn_root_add(t, slots, count))
        mm_out_of_memory();
    return slots;
}

void mm_free_roots(mm_thread *t, void *slots) {
    tn_root_remove(t, slots);
    free(slots);
}

const char *mm_stat_name(size_t index) {
    return tn_stat_name(index);
}

uint64_t mm_stat(const char *name) {
    return tn_stat(mm_heap, name);
}
