#include "tools/report/tally.h"

#include "tools/command.h"

#include <stdlib.h>
#include <string.h>

tally_row *tally_add(tally *events, const char *name, const char *detail) {
    /* One block holds both strings, and is the row's key. */
    size_t name_size = strlen(name) + 1;
    size_t key_size = name_size + strlen(detail) + 1;
    char *key = must_allocate(key_size, 1);
    memcpy(key, name, name_size);
    memcpy(key + name_size, detail, key_size - name_size);

    if (!events->index)
        events->index = json_object();
    const json_t *known = json_object_getn(events->index, key, key_size);
    size_t index = known ? (size_t)json_integer_value(known) : events->length;
    if (known) {
        free(key);
    } else {
        json_object_setn_new_nocheck(events->index, key, key_size, json_integer((json_int_t)index));
        events->rows = must_grow(events->rows, events->length++, sizeof *events->rows);
        events->rows[index] = (tally_row){.name = key, .detail = key + name_size};
    }
    events->total++;
    events->rows[index].count++;
    return &events->rows[index];
}

static int commonest_first(const void *left, const void *right) {
    const tally_row *a = left;
    const tally_row *b = right;
    if (a->count != b->count)
        return a->count > b->count ? -1 : 1;
    int by_name = strverscmp(a->name, b->name);
    return by_name ? by_name : strverscmp(a->detail, b->detail);
}

void tally_finish(tally *events) {
    if (events->length > 0)
        qsort(events->rows, events->length, sizeof *events->rows, commonest_first);
}

void tally_free(tally *events) {
    for (size_t i = 0; i < events->length; i++)
        free(events->rows[i].name);
    free(events->rows);
    json_decref(events->index);
}
