#include "tools/trace/trace.h"

#include "base/system.h"
#include "base/words.h"
#include "formats/advice.h"
#include "formats/csv.h"
#include "tools/command.h"
#include "tools/input.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum { BIRTH, DEATH, SIZE, SITE, TYPE, POINTERS, OBJECT_SIZE, FIRST_CYCLE, CONTEXT, VERSION, COLUMNS };

/* Small enough that no sum over a simulation overflows, and that a row's number fits 32 bits. */
static const uint64_t CLOCK_MAX = UINT64_C(1) << 56;
static const size_t ROWS_MAX = 1000000000;

static const csv_column columns[COLUMNS] = {
    [BIRTH] = {"birth", true},
    [DEATH] = {"death", true},
    [SIZE] = {"size", true},
    [SITE] = {"site", false},
    [TYPE] = {"type", false},
    [POINTERS] = {"pointers", false},
    [OBJECT_SIZE] = {"object_size", false},
    [FIRST_CYCLE] = {"first_cycle", false},
    [CONTEXT] = {"context", false},
    [VERSION] = {"profile_version", false},
};

static bool read_bytes(const csv_reader *table, size_t column, uint64_t *out) {
    return csv_whole(table, column, out) &&
           (*out <= CLOCK_MAX || lines_fail(table->in, "%s is over the limit of 2^56", columns[column].name));
}

static bool read_optional_bytes(const csv_reader *table, size_t column, uint64_t *out) {
    return !*csv_cell(table, column) || read_bytes(table, column, out);
}

/* For a profile without the column object_size, in which a sample stood for at most 16K unless its object
 * was larger. */
static uint64_t assumed_object_size(uint64_t size) {
    return size <= 16 * KIB ? 64 : size;
}

static void add_cycle(trace *recorded, uint64_t clock) {
    if (recorded->cycle_count && recorded->cycles[recorded->cycle_count - 1] == clock)
        return;
    recorded->cycles = must_grow(recorded->cycles, recorded->cycle_count, sizeof clock);
    recorded->cycles[recorded->cycle_count++] = clock;
}

static bool read_pointers(const csv_reader *table, bool *out) {
    const char *cell = csv_cell(table, POINTERS);
    uint64_t flag = 0;
    if (same_word(cell, "true"))
        flag = 1;
    else if (csv_has(table, POINTERS) && !same_word(cell, "false") && !csv_whole(table, POINTERS, &flag))
        return false;
    *out = flag;
    return flag <= 1 || lines_fail(table->in, "pointers is %" PRIu64 ", not 0 or 1", flag);
}

static bool read_row(trace *recorded, const csv_reader *table) {
    trace_object object = {.death = PROFILE_ALIVE};
    uint64_t first_cycle = 0;
    if (!csv_check_version(table, VERSION, PROFILE_VERSION) || !read_bytes(table, BIRTH, &object.birth) ||
        !read_optional_bytes(table, DEATH, &object.death) || !read_bytes(table, SIZE, &object.size) ||
        !read_pointers(table, &object.pointers) ||
        !read_optional_bytes(table, OBJECT_SIZE, &object.object_size) ||
        !read_optional_bytes(table, FIRST_CYCLE, &first_cycle))
        return false;
    if (object.death < object.birth)
        return lines_fail(table->in, "the object dies at %" PRIu64 ", before its birth at %" PRIu64,
                          object.death, object.birth);
    recorded->bytes += object.size;
    if (recorded->bytes > CLOCK_MAX)
        return lines_fail(table->in, "the sizes add up to over the limit of 2^56");
    if (strlen(csv_cell(table, CONTEXT)) >= CONTEXT_TEXT_MAX)
        return lines_fail(table->in, "context is longer than %d bytes", CONTEXT_TEXT_MAX - 1);
    if (recorded->count == ROWS_MAX)
        return lines_fail(table->in, "the trace is over the limit of %zu rows", ROWS_MAX);

    if (recorded->from_collector && !object.object_size)
        object.object_size = assumed_object_size(object.size);
    if (first_cycle > object.birth) /* or else it is missing, or was cut short */
        add_cycle(recorded, first_cycle);
    object.site = site_table_add(&recorded->sites, (site_name){csv_cell(table, SITE), csv_cell(table, TYPE),
                                                               csv_cell(table, CONTEXT)});
    recorded->objects = must_grow(recorded->objects, recorded->count, sizeof object);
    recorded->objects[recorded->count++] = object;
    return true;
}

static bool has_survivor(const trace *recorded) {
    for (size_t i = 0; i < recorded->count; i++)
        if (!object_dies(&recorded->objects[i]))
            return true;
    return false;
}

static void read_rows(trace *recorded, line_reader *in) {
    csv_reader *table = must_allocate(1, sizeof *table);
    if (csv_start(table, in, columns, COLUMNS)) {
        recorded->has_sites = csv_has(table, SITE) || csv_has(table, CONTEXT);
        recorded->has_pointers = csv_has(table, POINTERS);
        recorded->has_cycles = csv_has(table, FIRST_CYCLE);
        recorded->from_collector = csv_has(table, VERSION);
        table->rows_are_full = recorded->from_collector;
        while (csv_next(table) && read_row(recorded, table))
            continue;
        if (table->cut_short)
            command_warn("%s:%" PRIu64 ": the profile is cut short, so it ends before this row", in->name,
                         in->number);
        if (!recorded->count)
            lines_fail(in, "the trace has no rows");
    }
    free(table);
}

static int order(uint64_t a, uint64_t b) {
    return (a > b) - (a < b);
}

/* Ties are broken too, so that no result depends on the order of the rows. */
static int by_birth(const void *left, const void *right) {
    const trace_object *a = left;
    const trace_object *b = right;
    if (a->birth != b->birth)
        return order(a->birth, b->birth);
    return a->death != b->death ? order(a->death, b->death) : order(a->size, b->size);
}

void trace_sort_by_birth(trace *recorded) {
    for (size_t i = 1; i < recorded->count; i++) {
        if (by_birth(&recorded->objects[i - 1], &recorded->objects[i]) > 0) {
            qsort(recorded->objects, recorded->count, sizeof *recorded->objects, by_birth);
            return;
        }
    }
}

static void sort_cycles(trace *recorded) {
    size_t count = recorded->cycle_count;
    if (count)
        qsort(recorded->cycles, count, sizeof *recorded->cycles, ascending);
    size_t distinct = 0;
    for (size_t i = 0; i < count; i++)
        if (!distinct || recorded->cycles[distinct - 1] != recorded->cycles[i])
            recorded->cycles[distinct++] = recorded->cycles[i];
    recorded->cycle_count = distinct;
}

bool trace_read(trace *out, const char *path, tn_error *error) {
    *out = (trace){0};
    line_reader *in = input_open(path, error);
    if (in)
        read_rows(out, in);
    if (!input_close(in) || !out->count) {
        trace_free(out);
        return false;
    }
    if (out->from_collector && !has_survivor(out))
        command_warn("%s has no object that was alive at the end; if it was cut short, it lacks those that "
                     "lived longest",
                     path);
    trace_sort_by_birth(out);
    sort_cycles(out);
    const trace_object *last = &out->objects[out->count - 1];
    out->end = last->birth + last->size;
    return true;
}

void trace_free(trace *recorded) {
    free(recorded->objects);
    free(recorded->cycles);
    site_table_free(&recorded->sites);
    *recorded = (trace){0};
}

/* Most objects die young, so the search gallops out from `from`. */
size_t first_born_from(const trace_object *objects, size_t count, size_t from, uint64_t time) {
    size_t step = 1;
    for (; from + step < count && objects[from + step].birth < time; step *= 2)
        from += step;
    for (; step; step /= 2)
        if (from + step < count && objects[from + step].birth < time)
            from += step;
    return from + 1;
}

uint64_t peak_live_bytes(const trace_object *objects, size_t count) {
    uint64_t *freed_before = must_allocate(count + 1, sizeof *freed_before);
    uint64_t live = 0;
    uint64_t peak = 0;
    for (size_t i = 0; i < count; i++) {
        live = live - freed_before[i] + objects[i].size;
        peak = live > peak ? live : peak;
        if (object_dies(&objects[i]))
            freed_before[first_born_from(objects, count, i, object_release_time(&objects[i]))] +=
                objects[i].size;
    }
    free(freed_before);
    return peak;
}
