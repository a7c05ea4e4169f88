/* A sample of a small, rare object stands for hundreds, which were born one by one until the next such
 * sample. Born together, they would sit in one region and leave the others to die whole. As it was, a few lay
 * in each, and gave the collector cards to scan, and regions to sweep or evacuate.
 *
 * So a row is cut into pieces, about one for each of the player's batches until the next row of its site and
 * class of size. Each piece lives as long as the row did. */
#include "tools/simulate/spreading.h"

#include "base/system.h"
#include "tools/command.h"
#include "tools/simulate/schedule.h"

#include <stdlib.h>

enum {
    SIZE_CLASSES = 16, /* by powers of two */
    MOST_GROWTH = 4    /* of the count of rows */
};

static size_t size_class(const trace_object *row) {
    return lesser(63 - (size_t)__builtin_clzll(row->object_size | 1), SIZE_CLASSES - 1);
}

/* For each row, the time until the next of its kind; or 0 for the last. */
static uint64_t *spans_of(const trace *recorded) {
    uint64_t *spans = must_allocate(recorded->count, sizeof *spans);
    uint64_t(*next_births)[SIZE_CLASSES] = must_allocate(recorded->sites.count, sizeof *next_births);
    for (size_t i = recorded->count; i-- > 0;) {
        const trace_object *row = &recorded->objects[i];
        uint64_t *next_birth = &next_births[row->site][size_class(row)];
        spans[i] = excess(*next_birth, row->birth);
        *next_birth = row->birth;
    }
    free(next_births);
    return spans;
}

static uint64_t pieces_of(const trace_object *row, uint64_t span, uint64_t spacing) {
    return row->object_size ? greater(lesser(row->size / row->object_size, span / spacing), 1) : 1;
}

static uint64_t count_pieces(const trace *recorded, const uint64_t *spans, uint64_t spacing) {
    uint64_t count = 0;
    for (size_t i = 0; i < recorded->count; i++)
        count += pieces_of(&recorded->objects[i], spans[i], spacing);
    return count;
}

static void add_pieces(trace *spread, const trace_object *row, uint64_t span, uint64_t pieces) {
    for (uint64_t i = 0; i < pieces; i++) {
        trace_object piece = *row;
        uint64_t delay = span / pieces * i;
        piece.birth += delay;
        piece.death += object_dies(row) ? delay : 0;
        piece.size = row->size / pieces + (i < row->size % pieces);
        spread->objects[spread->count++] = piece;
    }
}

trace spread_samples(const trace *recorded) {
    uint64_t *spans = spans_of(recorded);
    uint64_t spacing = BATCH_ROWS * (recorded->bytes / recorded->count + 1), count;
    while ((count = count_pieces(recorded, spans, spacing)) > MOST_GROWTH * recorded->count)
        spacing *= 2;

    trace spread = *recorded;
    spread.objects = must_allocate(count, sizeof *spread.objects);
    spread.count = 0;
    for (size_t i = 0; i < recorded->count; i++) {
        const trace_object *row = &recorded->objects[i];
        add_pieces(&spread, row, spans[i], pieces_of(row, spans[i], spacing));
    }
    free(spans);
    trace_sort_by_birth(&spread);
    return spread;
}
