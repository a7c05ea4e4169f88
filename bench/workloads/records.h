/* Entries, which outlive a request, and lists of cells, which do not. */
#pragma once

#include <string.h>

#include "workloads/objects.h"

static inline entry *entry_new(mm_thread *t, uint64_t size, uint64_t fill) {
    uint8_t *bytes = mm_new_bytes(t, size);
    memset(bytes, (int)(fill % 251), size);
    entry *record = mm_new(t, entry);
    mm_store(t, &record->bytes, bytes);
    record->size = size;
    return record;
}

static inline uint64_t entry_last_byte(mm_thread *t, const entry *record) {
    return mm_load(t, &record->bytes)[record->size - 1];
}

static inline cell *list_push(mm_thread *t, cell *list, uint64_t value) {
    cell *head = mm_new(t, cell);
    mm_store(t, &head->next, list);
    head->value = value;
    return head;
}

/* Drops the first cell, and returns the rest. */
static inline cell *list_pop(mm_thread *t, cell *list) {
    cell *rest = mm_load(t, &list->next);
    mm_free(list);
    return rest;
}
