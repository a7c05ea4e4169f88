#include "key_list.h"

#include <stdatomic.h>

static atomic_size_t bytes_waiting;

static bool enqueue(tn_thread *t, key_list *list, text keys) {
    if (!tn_load(t, &list->waiting))
        tn_store(t, &list->waiting, tn_queue_new(t));
    tn_queue *waiting = tn_load(t, &list->waiting);
    tn_string *part = waiting ? tn_string_new(t, keys.data, keys.size) : NULL;
    return part && tn_queue_push(t, waiting, part);
}

bool key_list_add(tn_thread *t, key_list *list, text keys) {
    if (atomic_fetch_add(&bytes_waiting, keys.size) + keys.size <= KEY_LIST_LIMIT && enqueue(t, list, keys))
        return true;
    bytes_waiting -= keys.size;
    return false;
}

/* Drops the current part. False if there is no other. */
static bool advance(tn_thread *t, key_list *list) {
    tn_queue *waiting = tn_load(t, &list->waiting);
    if (!waiting)
        return false;
    tn_string *spent = tn_load(t, &list->current), *next = tn_queue_pop(t, waiting);
    if (spent)
        bytes_waiting -= tn_string_length(spent);
    tn_store(t, &list->current, next);
    list->taken = 0;
    if (!next)
        tn_store(t, &list->waiting, NULL);
    return next;
}

text key_list_take(tn_thread *t, key_list *list) {
    do {
        tn_string *part = tn_load(t, &list->current);
        if (!part)
            continue;
        text rest = {tn_string_data(part) + list->taken, tn_string_length(part) - list->taken};
        text key = text_take_word(&rest);
        list->taken = tn_string_length(part) - rest.size;
        if (key.size)
            return key;
    } while (advance(t, list));
    return text_of("");
}

void key_list_clear(tn_thread *t, key_list *list) {
    while (advance(t, list))
        continue;
}
