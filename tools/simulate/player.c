/* Each site of the trace gets a type of its own, so the heap tells the same populations apart. A row becomes
 * as many objects as it stands for, in a list that one root slot holds until the row dies. The rows of a
 * batch take turns to allocate, since a sample says nothing of its neighbours, and populations are usually
 * mixed.
 *
 * The collector treats objects without slots differently, and a link would be a slot. So where a site's have
 * none, and are large enough for that to be affordable, each is held by a root slot of its own instead.
 *
 * A trace holds no references. So the cost of the program's own stores is missing, and so is whatever its
 * dead old objects would have kept alive. */
#include "tools/simulate/player.h"

#include "base/error.h"
#include "formats/csv.h"
#include "threads/thread.h"
#include "tools/command.h"
#include "tools/simulate/spreading.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    LEAST_UNLINKED = 256, /* the mean size of objects that get a root slot each */
    HOLDERS_PER_BLOCK = 4096,
    TURNS = 64,                    /* that each row takes in its batch */
    MEMORY_CHECK_BYTES = 128 * KIB /* are allocated between two looks at the heap's size */
};

static const uint64_t OBJECTS_MAX = 100000000000; /* hours of playing */

typedef struct played_site {
    char *name; /* of its type */
    bool pointers;
    uint64_t bytes, objects;
} played_site;

/* Words follow, which are empty slots if the site's objects have pointers. */
typedef struct cell {
    TN_REF(struct cell) older;
} cell;

enum { SMALLEST_CELL = HEADER_SIZE + sizeof(cell) };

typedef TN_REF(cell) root_slot;

/* The root slot of one unlinked object. */
typedef struct holder {
    root_slot *slot;
    struct holder *next; /* of the same row, or spare */
} holder;

typedef struct holder_block {
    root_slot slots[HOLDERS_PER_BLOCK];
    holder holders[HOLDERS_PER_BLOCK];
    struct holder_block *older;
} holder_block;

typedef struct play {
    const trace *recorded;
    const schedule *plan;
    tn_heap *heap;
    tn_thread *thread;
    const tn_type **types; /* for each site */
    int64_t *rounded_off;  /* for each site: the bytes that its rows stood for, less those of its objects */
    root_slot *roots;
    const played_site *sites;
    holder **holders; /* for each of those roots: the holders of its row */
    holder *spare;
    holder_block *blocks;
    heap_costs costs;
} play;

/* A row while its batch is being allocated. It lies on the stack, which holds its list. */
typedef struct open_row {
    const tn_type *type;
    uint64_t objects, made, words;
    bool is_held;
    holder **holders; /* if it is held and unlinked */
    cell *newest;
} open_row;

static bool is_unlinked(const played_site *site) {
    return !site->pointers && site->bytes >= LEAST_UNLINKED * site->objects;
}

static uint64_t cell_size(const trace_object *row) {
    return greater(row->object_size ? row->object_size : row->size, SMALLEST_CELL);
}

static const int ALLOCATING_LINE = __LINE__ + 2;
static cell *cell_new(tn_thread *t, const open_row *row) {
    return tn_new_array(t, row->type, row->words);
}

static void put(char c, void *file) {
    fputc(c, file);
}

static void print_advice(FILE *out, const player *prepared, const lifetime *advised) {
    char *site = must_format("%s:%d", __FILE__, ALLOCATING_LINE);
    fputs("lifetime,site,type\n", out);
    for (uint32_t i = 0; i < prepared->spread.sites.count; i++) {
        fprintf(out, "%s,", lifetime_name(advised[i]));
        csv_write_text(site, put, out);
        fputc(',', out);
        csv_write_text(prepared->sites[i].name, put, out);
        fputc('\n', out);
    }
    free(site);
}

static bool translate_advice(player *prepared, const lifetime *advised, tn_error *error) {
    prepared->advice = memfd_create("advice", MFD_CLOEXEC);
    FILE *out = prepared->advice < 0 ? NULL : fdopen(dup(prepared->advice), "w");
    if (out)
        print_advice(out, prepared, advised);
    return (out && fclose(out) == 0) ||
           fail(error, TN_ERROR_RESOURCE, "cannot pass the advice on: %s", strerror(errno));
}

static bool check_length(const trace *recorded, tn_error *error) {
    uint64_t objects = 0;
    for (const trace_object *row = recorded->objects; row < recorded->objects + recorded->count; row++)
        objects += row->size / cell_size(row);
    return objects <= OBJECTS_MAX ||
           fail(error, TN_ERROR_OPTION,
                "the trace stands for %" PRIu64 " objects, and the limit is %" PRIu64 "; play a part of it",
                objects, OBJECTS_MAX);
}

bool player_prepare(player *out, const placement *placed, tn_error *error) {
    const trace *recorded = placed->recorded;
    trace spread = spread_samples(recorded);
    *out =
        (player){spread, schedule_of(&spread), must_allocate(recorded->sites.count, sizeof *out->sites), -1};
    bool is_advised = false;
    for (uint32_t i = 0; i < recorded->sites.count; i++) {
        const site_name *name = &recorded->sites.names[i];
        out->sites[i].name = must_format(
            "%.100s at %.200s%s%.200s #%" PRIu32, *name->type ? name->type : "object",
            *name->place ? name->place : "no site", *name->context ? " in " : "", name->context, i + 1);
        is_advised |= placed->advised[i] != LIFETIME_SHORT;
    }
    for (const trace_object *row = recorded->objects; row < recorded->objects + recorded->count; row++) {
        played_site *site = &out->sites[row->site];
        site->pointers |= row->pointers;
        site->bytes += row->size;
        site->objects += greater(row->size / cell_size(row), 1);
    }
    return check_length(recorded, error) && (!is_advised || translate_advice(out, placed->advised, error));
}

void player_free(player *prepared) {
    for (uint32_t i = 0; i < prepared->spread.sites.count; i++)
        free(prepared->sites[i].name);
    free(prepared->sites);
    schedule_free(&prepared->plan);
    free(prepared->spread.objects);
    if (prepared->advice >= 0)
        close(prepared->advice);
}

static bool define_types(play *run, tn_error *error) {
    static const size_t at_start[] = {0};
    for (uint32_t i = 0; i < run->recorded->sites.count; i++) {
        const played_site *site = &run->sites[i];
        tn_layout layout = {site->name, sizeof(cell), at_start,      !is_unlinked(site),
                            WORD,       at_start,     site->pointers};
        if (!(run->types[i] = tn_type_define(run->heap, &layout, error)))
            return false;
    }
    return true;
}

static open_row open_row_for(const play *run, size_t row) {
    const trace_object *object = &run->recorded->objects[row];
    uint64_t size = cell_size(object);
    int64_t *rest = &run->rounded_off[object->site];
    *rest += (int64_t)object->size;
    uint64_t objects = *rest > (int64_t)size ? (uint64_t)*rest / size : 1;
    *rest -= (int64_t)(objects * size);
    uint32_t held_in = run->plan->slot[row];
    bool has_holders = held_in != NO_SLOT && is_unlinked(&run->sites[object->site]);
    return (open_row){.type = run->types[object->site],
                      .objects = objects,
                      .words = (size - SMALLEST_CELL + WORD - 1) / WORD,
                      .is_held = held_in != NO_SLOT,
                      .holders = has_holders ? &run->holders[held_in] : NULL};
}

static void move_holder(holder **from, holder **to) {
    holder *moved = *from;
    *from = moved->next;
    moved->next = *to;
    *to = moved;
}

static bool add_spare_holders(play *run) {
    holder_block *block = must_allocate(1, sizeof *block);
    block->older = run->blocks;
    run->blocks = block;
    for (size_t i = HOLDERS_PER_BLOCK; i-- > 0; run->spare = &block->holders[i])
        block->holders[i] = (holder){&block->slots[i], run->spare};
    return tn_root_add(run->thread, block->slots, HOLDERS_PER_BLOCK);
}

/* `lead` is less than TURNS. It staggers the rows that have few objects, which would all wait for the last
 * turn. */
static bool take_turn(play *run, open_row *row, unsigned turn, size_t lead) {
    tn_thread *t = run->thread;
    for (uint64_t due = (row->objects * turn + lead) / TURNS; row->made < due; row->made++) {
        cell *made = cell_new(t, row);
        if (!made || (row->holders && !run->spare && !add_spare_holders(run)))
            return false;
        if (row->holders) {
            tn_store(t, run->spare->slot, made);
            move_holder(&run->spare, row->holders);
        } else if (row->is_held) {
            tn_store(t, &made->older, row->newest);
        }
        row->newest = made;
    }
    return true;
}

static void note_death(play *run, size_t row, const cell *newest) {
    if (flags_at(run->thread->heap, (uintptr_t)newest) & REGION_OLD)
        run->costs.tenured_garbage += run->recorded->objects[row].size;
}

static bool allocate_batch(play *run, size_t batch) {
    size_t first = batch * BATCH_ROWS, count = lesser(run->recorded->count - first, BATCH_ROWS);
    open_row rows[BATCH_ROWS] = {0};
    for (size_t i = 0; i < count; i++)
        rows[i] = open_row_for(run, first + i);
    for (unsigned turn = 1; turn <= TURNS; turn++)
        for (size_t i = 0; i < count; i++)
            if (!take_turn(run, &rows[i], turn, (count - 1 - i) * TURNS / count))
                return false;
    for (size_t i = 0; i < count; i++) {
        if (rows[i].is_held)
            tn_store(run->thread, &run->roots[run->plan->slot[first + i]], rows[i].newest);
        else
            note_death(run, first + i, rows[i].newest);
    }
    return true;
}

static void drop_the_dead(play *run, size_t batch) {
    for (uint32_t row = run->plan->first_dying[batch]; row != NO_ROW; row = run->plan->next_dying[row]) {
        root_slot *slot = &run->roots[run->plan->slot[row]];
        note_death(run, row, tn_load(run->thread, slot));
        tn_store(run->thread, slot, NULL);
        for (holder **held = &run->holders[run->plan->slot[row]]; *held; move_holder(held, &run->spare))
            tn_store(run->thread, (*held)->slot, NULL);
    }
}

static void check_memory(play *run) {
    run->costs.peak_used = greater(run->costs.peak_used, tn_stat(run->heap, "heap.used"));
}

static bool play_batches(play *run, tn_error *error) {
    uint64_t check_at = 0;
    for (size_t batch = 0; batch < run->plan->batches; batch++) {
        uint64_t clock = run->recorded->objects[batch * BATCH_ROWS].birth;
        if (!allocate_batch(run, batch))
            return fail(error, TN_ERROR_RESOURCE,
                        "a heap of %" PRIu64 " bytes ran out near the birth at %" PRIu64
                        "; raise max_heap in --options",
                        tn_stat(run->heap, "heap.max"), clock);
        if (clock >= check_at) {
            check_memory(run);
            check_at = clock + MEMORY_CHECK_BYTES;
        }
        drop_the_dead(run, batch + 1);
    }
    check_memory(run);
    return true;
}

static void read_statistics(tn_heap *from, heap_costs *costs) {
    costs->cpu_ns = tn_stat(from, "gc.cpu_ns");
    costs->collections =
        tn_stat(from, "cycles.young") + tn_stat(from, "cycles.old") + tn_stat(from, "cycles.full");
    costs->allocated = tn_stat(from, "bytes.allocated");
    costs->marked = tn_stat(from, "bytes.marked");
    costs->copied = tn_stat(from, "bytes.copied");
    costs->promoted = tn_stat(from, "bytes.promoted");
    costs->promoted_in_place = tn_stat(from, "bytes.promoted_in_place");
    costs->pretenured = tn_stat(from, "bytes.pretenured");
}

static tn_heap *create_heap(const player *prepared, const char *options, const char *log, tn_error *error) {
    char advice_path[32] = "";
    if (prepared->advice >= 0)
        snprintf(advice_path, sizeof advice_path, "/proc/self/fd/%d", prepared->advice);
    char *all = must_format("%s,profile=,log=%s,advice=%s", options, log, advice_path);
    unsetenv("TENURE_OPTIONS"); /* which may well name the profile that is being played */
    tn_heap *made = tn_heap_create(all, error);
    free(all);
    return made;
}

bool player_play(const player *prepared, const char *options, const char *log, heap_costs *out,
                 tn_error *error) {
    play run = {&prepared->spread, &prepared->plan, .sites = prepared->sites,
                .heap = create_heap(prepared, options, log, error)};
    if (!run.heap)
        return false;
    size_t slots = greater(run.plan->slots, 1);
    run.types = must_allocate(run.recorded->sites.count, sizeof(const tn_type *));
    run.rounded_off = must_allocate(run.recorded->sites.count, sizeof *run.rounded_off);
    run.roots = must_allocate(slots, sizeof *run.roots);
    run.holders = must_allocate(slots, sizeof(holder *));
    run.thread = tn_attach(run.heap);
    bool done = run.thread && tn_root_add(run.thread, run.roots, slots)
                    ? define_types(&run, error) && play_batches(&run, error)
                    : fail(error, TN_ERROR_RESOURCE, "out of memory");
    read_statistics(run.heap, &run.costs);
    *out = run.costs;
    tn_heap_destroy(run.heap);
    for (holder_block *older; run.blocks; run.blocks = older) {
        older = run.blocks->older;
        free(run.blocks);
    }
    free(run.holders);
    free(run.roots);
    free(run.rounded_off);
    free(run.types);
    return done;
}
