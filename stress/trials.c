/* A trial takes a batch of specimens through a few cycles, whose kinds are drawn too. What any thread can
 * hold then goes on a shelf, where it grows old until another thread drops it. */
#include "stress/flood.h"
#include "stress/parcel.h"
#include "stress/service.h"
#include "stress/specimen.h"

enum { SHELVES = 4, MOST_ORDEALS = 4, FEW_SPECIMENS = 8, LONGEST_WAIT = 4096 };
enum { LIVE_DIVISOR = 4, BYTES_PER_SPECIMEN = 1024 };

typedef struct shelf {
    pthread_mutex_t mutex; /* guards the batch */
    batch *batch;          /* or NULL */
} shelf;

static shelf shelves[SHELVES];

static const char *const cycle_statistics[OUT_OF_MEMORY] = {
    [YOUNG] = "cycles.young", [MIXED] = "cycles.mixed",
    [OLD] = "cycles.old",     [DEGENERATED] = "cycles.degenerated",
    [FULL] = "cycles.full",
};

static void note_cycle(batch *b, unsigned kind) {
    for (specimen *s = b->specimens; s < b->specimens + b->count; s++) {
        s->drawn.in[CYCLE] = (uint8_t)kind;
        if (s->present)
            pairs_note(&s->drawn);
    }
}

/* Ordeals: the ways to bring a cycle on. */

static void allocate_until_a_cycle(worker *w, batch *b) {
    (void)b;
    uint64_t before = tn_stat(w->heap, cycle_statistics[YOUNG]);
    for (size_t i = 0; i < LONGEST_WAIT && tn_stat(w->heap, cycle_statistics[YOUNG]) == before; i++) {
        dawdle(w);
        watchdog_report("trial");
    }
}

static void ask_for_young(worker *w, batch *b) {
    (void)b;
    must_collect(w->heap, TN_YOUNG);
}

static void ask_for_old(worker *w, batch *b) {
    (void)b;
    must_collect(w->heap, TN_OLD);
}

static void ask_for_full(worker *w, batch *b) {
    (void)b;
    must_collect(w->heap, TN_FULL);
}

static void start_old_marking(worker *w, batch *b) {
    fault_start_old_marking();
    ask_for_young(w, b);
    allocate_until_a_cycle(w, b);
}

static void degenerate(worker *w, batch *b) {
    fault_degenerate_at((checkpoint)below(&w->dice, AT_OLD_MARK));
    ask_for_young(w, b);
}

static void check_while_full(worker *w, void *b) {
    batch_check(w, b);
    note_cycle(b, OUT_OF_MEMORY);
}

static void run_out_of_memory(worker *w, batch *b) {
    consider_flood(w, check_while_full, b);
}

typedef void ordeal(worker *, batch *);

/* The thread whose trial it is shuffles this. */
static ordeal *deck[] = {
    allocate_until_a_cycle,
    allocate_until_a_cycle,
    allocate_until_a_cycle,
    ask_for_young,
    ask_for_young,
    start_old_marking,
    start_old_marking,
    ask_for_old,
    degenerate,
    ask_for_full,
    run_out_of_memory,
};

/* Without replacement, so that even a slow build soon meets every kind. The last of the deck comes first,
 * since no other thread brings it on by chance. */
static ordeal *draw_ordeal(dice *d) {
    static size_t draws;
    size_t left = COUNT_OF(deck) - 1 - draws % COUNT_OF(deck);
    size_t index = draws++ ? below(d, left + 1) : left;
    ordeal *drawn = deck[index];
    deck[index] = deck[left];
    deck[left] = drawn;
    return drawn;
}

/* The pairs are those of the cycles that did run, whoever brought them on. */
static void undergo_ordeal(worker *w, batch *b) {
    uint64_t before[COUNT_OF(cycle_statistics)];
    for (unsigned kind = 0; kind < COUNT_OF(before); kind++)
        before[kind] = tn_stat(w->heap, cycle_statistics[kind]);
    clear_dead_stack();
    draw_ordeal (&w->dice)(w, b);
    bool any = false;
    for (unsigned kind = 0; kind < COUNT_OF(before); kind++) {
        if (tn_stat(w->heap, cycle_statistics[kind]) > before[kind]) {
            note_cycle(b, kind);
            any = true;
        }
    }
    dawdle(w);
    batch_check(w, b);
    for (specimen *s = b->specimens; any && s < b->specimens + b->count; s++)
        s->drawn.in[AGE] = SURVIVOR;
}

static shelf *lock_shelf(worker *w, size_t index) {
    must_lock(w, &shelves[index].mutex);
    return &shelves[index];
}

static void shelve(worker *w, size_t index, batch *b) {
    shelf *s = lock_shelf(w, index);
    batch *before = s->batch;
    s->batch = b;
    pthread_mutex_unlock(&s->mutex);
    if (before)
        batch_free(w, before);
}

static void run_trial(worker *w) {
    void *volatile locals[MOST_SPECIMENS] = {0};
    size_t room = settings.live_bytes / LIVE_DIVISOR;
    size_t count = room / BYTES_PER_SPECIMEN;
    batch *b = batch_new(w, count < MOST_SPECIMENS ? count : MOST_SPECIMENS, room, locals);
    if (!b)
        return;
    for (size_t left = between(&w->dice, 1, MOST_ORDEALS); left > 0; left--) {
        batch_stock(w, b);
        undergo_ordeal(w, b);
        for (size_t i = 0; i < b->count; i++)
            if (one_in(&w->dice, 3))
                specimen_drop(w, b, &b->specimens[i]);
    }
    batch_part_from_thread(w, b, room / SHELVES);
    shelve(w, skewed(&w->dice, SHELVES), b);
}

static void try_a_few(worker *w, bool through_cycle) {
    void *volatile locals[FEW_SPECIMENS] = {0};
    batch *b = batch_new(w, between(&w->dice, 1, FEW_SPECIMENS), settings.region_bytes / 4, locals);
    if (!b)
        return;
    batch_stock(w, b);
    clear_dead_stack();
    if (through_cycle)
        ask_for_young(w, b);
    dawdle(w);
    batch_part_from_thread(w, b, settings.region_bytes);
    batch_free(w, b);
}

/* Every thread does this often, so that each kind of specimen is born and dropped in every phase. */
static void run_brief_trial(worker *w) {
    try_a_few(w, /*through_cycle=*/false);
}

static void run_brief_trial_through_cycle(worker *w) {
    try_a_few(w, /*through_cycle=*/true);
}

static void visit_shelf(worker *w) {
    shelf *s = lock_shelf(w, below(&w->dice, SHELVES));
    if (s->batch) {
        specimen *chosen = &s->batch->specimens[below(&w->dice, s->batch->count)];
        (one_in(&w->dice, 256) ? specimen_drop : specimen_check)(w, s->batch, chosen);
    }
    pthread_mutex_unlock(&s->mutex);
}

static void declare(void) {
    flood_declare();
    pairs_declare();
    specimens_declare();
}

static void open_shelves(worker *w) {
    specimens_define_types(w);
    for (shelf *s = shelves; s < shelves + SHELVES; s++)
        pthread_mutex_init(&s->mutex, NULL);
}

static void close_shelves(worker *w) {
    for (size_t i = 0; i < SHELVES; i++) {
        shelve(w, i, NULL);
        pthread_mutex_destroy(&shelves[i].mutex);
    }
}

static const action actions[] = {
    {"brief_trial", run_brief_trial, .weight = 12},
    {"visit_shelf", visit_shelf, .weight = 25},
    {"brief_trial_through_cycle", run_brief_trial_through_cycle, .period_ms = 150},
    {"trial", run_trial, .period_ms = 40},
};

const workload trial_workload = {declare, open_shelves, close_shelves, actions, COUNT_OF(actions), NULL};
