/* Tenure. These are macros so that each allocation in a workload is a site of its own. */
#pragma once

#include <tenure.h>

#define MM_NAME "Tenure"
#define MM_FREES false
#define MM_REF TN_REF

typedef tn_thread mm_thread;

typedef struct object_types {
    const tn_type *bytes, *refs, *node, *entry, *cell, *item, *splay_node, *gcbench_node, *term, *posting,
        *sum_node, *lru_entry, *json, *json_member, *table_row, *account, *relay_message, *fifo_entry;
} object_types;

/* Set by mm_open, before any thread attaches. */
extern tn_heap *mm_heap;
extern object_types mm_types;

const tn_type *mm_define(const tn_layout *layout); /* failure exits */
void *mm_new_roots(mm_thread *t, size_t count);
void mm_free_roots(mm_thread *t, void *slots);

#define mm_new(t, T) ((T *)mm_checked(tn_new(t, mm_types.T)))
#define mm_new_leaf mm_new
#define mm_new_bytes(t, size) mm_checked(tn_new_array(t, mm_types.bytes, size))
#define mm_new_refs(t, count) mm_checked(tn_new_array(t, mm_types.refs, count))
#define mm_free(object) ((void)(object))
#define mm_load tn_load
#define mm_store tn_store
#define mm_load_published tn_load
#define mm_cas tn_cas
#define mm_copy_refs tn_copy_refs
#define mm_poll tn_poll
#define mm_scoped tn_scoped
#define mm_blocking_begin tn_blocking_begin
#define mm_blocking_end tn_blocking_end
#define mm_mutex_lock tn_mutex_lock
#define mm_cond_wait tn_cond_wait
