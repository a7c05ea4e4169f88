#include "key_list.h"

#include <stdatomic.h>
#include <string.h>

typedef struct key_part {
    TN_REF(struct key_part) next;
    size_t taken;
    char keys[];
} key_part;

static const tn_type *part_type; /* constant once open */
static atomic_size_t bytes_waiting;

bool key_lists_open(tn_heap *heap) {
    tn_layout parts = {.name = "keys",
                       .size = offsetof(key_part, keys),
                       .refs = (size_t[]){offsetof(key_part, next)},
                       .ref_count = 1,
                       .element_size = 1};
    part_type = tn_type_define(heap, &parts, NULL);
    return part_type;
}

bool key_list_add(tn_thread *t, key_list *list, text keys) {
    bool fits = atomic_fetch_add(&bytes_waiting, keys.size) + keys.size <= KEY_LIST_LIMIT;
    key_part *part = fits ? tn_new_array(t, part_type, keys.size) : NULL;
    if (!part) {
        bytes_waiting -= keys.size;
        return false;
    }
    memcpy(part->keys, keys.data, keys.size);
    key_part *last = tn_load(t, &list->last);
    if (last)
        tn_store(t, &last->next, part);
    else
        tn_store(t, &list->first, part);
    tn_store(t, &list->last, part);
    return true;
}

static void drop_first(tn_thread *t, key_list *list, key_part *first) {
    key_part *next = tn_load(t, &first->next);
    bytes_waiting -= tn_length(first);
    tn_store(t, &list->first, next);
    if (!next)
        tn_store(t, &list->last, NULL);
}

text key_list_take(tn_thread *t, key_list *list) {
    for (key_part *first; (first = tn_load(t, &list->first)); drop_first(t, list, first)) {
        text rest = {first->keys + first->taken, tn_length(first) - first->taken};
        text key = text_take_word(&rest);
        first->taken = tn_length(first) - rest.size;
        if (key.size)
            return key;
    }
    return text_of("");
}

void key_list_clear(tn_thread *t, key_list *list) {
    for (key_part *first; (first = tn_load(t, &list->first));)
        drop_first(t, list, first);
}
