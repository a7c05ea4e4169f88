/* Entries, which outlive a request, and lists of cells, which do not. */
#pragma once

#include <string.h>

#include "workloads/objects.h"

typedef MM_REF(entry) entry_slot;

/* Makes an entry of two new objects, for a caller that wants sites of its own. */
static inline entry *entry_holding(mm_thread *t, entry *record, uint8_t *bytes, uint64_t size,
                                   uint64_t fill) {
    memset(bytes, (int)(fill % 251), size);
    mm_store(t, &record->bytes, bytes);
    record->size = size;
    return record;
}

static inline entry *entry_new(mm_thread *t, uint64_t size, uint64_t fill) {
    uint8_t *bytes = mm_new_bytes(t, size);
    return entry_holding(t, mm_new(t, entry), bytes, size, fill);
}

/* Drops the entry in the slot, if there is one. */
static inline void entry_replace(mm_thread *t, entry_slot *slot, entry *record) {
    entry *previous = MM_FREES ? mm_load(t, slot) : NULL;
    if (previous) {
        mm_free(mm_load(t, &previous->bytes));
        mm_free(previous);
    }
    mm_store(t, slot, record);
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

/* Sums a list that the caller is dropping. */
static inline uint64_t list_consume(mm_thread *t, cell *list) {
    uint64_t sum = 0;
    for (; list; list = list_pop(t, list))
        sum += list->value;
    return sum;
}

/* A request's scratch: builds a list of the numbers from `first` on, sums it and drops it. */
static inline uint64_t list_churn(mm_thread *t, uint64_t length, uint64_t first) {
    cell *list = NULL;
    for (uint64_t n = 0; n < length; n++)
        list = list_push(t, list, first + n);
    return list_consume(t, list);
}

static inline uint64_t entry_mean_bytes(uint64_t least, uint64_t spread) {
    return OBJECT_BYTES(entry) + array_mean_bytes(least, spread);
}
