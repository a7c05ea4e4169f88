/* Lock-free traffic. Threads meet here only through the library's own calls, so nothing in the test orders
 * them, and a race in the collector has nowhere to hide. */
#include "stress/model.h"
#include "stress/parcel.h"

#include <sched.h>
#include <string.h>

enum { SLOTS = 256, TRAYS = 8, CHAIN_BYTES = 256, METERS = 16, LEDGERS = 64 };

/* Chains come and go in these roots, and in trays that are of every age. */
static parcel_slot root_slots[SLOTS];
static TN_REF(parcel_slot) trays[TRAYS];

/* A meter counts by tn_cas alone. Its reading is by turns an immediate and a box. */
typedef struct box {
    uint64_t reading, seal;
} box;

typedef struct meter_panel {
    TN_REF(box) meters[METERS];
} meter_panel;

static TN_REF(meter_panel) panel;

/* Every seat has a word in each ledger. It writes that in place, and remembers privately what it wrote. */
typedef struct ledger {
    uint64_t id;
    uint64_t words[];
} ledger;

static TN_REF(ledger) ledgers[LEDGERS];

typedef struct memory {
    uint64_t ticks[METERS];
    struct {
        uint64_t id, word;
    } written[LEDGERS];
} memory;

static memory memories[MAX_THREADS];
static const tn_type *box_type, *panel_type, *ledger_type;
static counter *races_lost;

static parcel_slot *any_slots(worker *w) {
    return one_in(&w->dice, 4) ? root_slots : tn_load(w->t, &trays[skewed(&w->dice, TRAYS)]);
}

static parcel_slot *any_slot(worker *w) {
    return any_slots(w) + skewed(&w->dice, SLOTS);
}

static void post(worker *w) {
    parcel *chain = chain_new(w, any_site(w), roll(&w->dice), between(&w->dice, 1, CHAIN_BYTES));
    tn_store(w->t, any_slot(w), chain_marked(chain));
}

static void read_post(worker *w) {
    chain_check_slot(w, any_slots(w) + below(&w->dice, SLOTS));
}

static parcel *exchange(worker *w, parcel_slot *slot, parcel *value) {
    if (one_in(&w->dice, 2))
        return tn_exchange(w->t, slot, value);
    for (;;) {
        parcel *previous = tn_load(w->t, slot);
        if (tn_cas(w->t, slot, previous, value))
            return previous;
    }
}

static void swap_posts(worker *w) {
    parcel_slot *first = any_slots(w) + below(&w->dice, SLOTS);
    parcel_slot *second = any_slots(w) + below(&w->dice, SLOTS);
    chain_check_marked(w, exchange(w, first, exchange(w, second, exchange(w, first, NULL))));
}

static void copy_posts(worker *w) {
    size_t count = skewed(&w->dice, SLOTS / 2);
    parcel_slot *from = any_slots(w) + below(&w->dice, SLOTS - count);
    tn_copy_refs(w->t, any_slots(w) + skewed(&w->dice, SLOTS - count), from, count);
}

static void replace_tray(worker *w) {
    parcel_slot *fresh = tray_new(w, any_site(w), SLOTS);
    if (!fresh)
        return;
    size_t index = skewed(&w->dice, TRAYS / 2);
    tn_copy_refs(w->t, fresh, tn_load(w->t, &trays[index]), SLOTS);
    tn_store(w->t, &trays[index], fresh);
}

static uint64_t reading_of(const box *b) {
    if (!is_object(b))
        return (uintptr_t)b >> 1;
    CHECK(b->seal == scramble(b->reading), "%p is not a meter's box", (const void *)b);
    return b->reading;
}

static box *box_for(worker *w, uint64_t reading) {
    if (reading % 4 == 0)
        return immediate(reading << 1);
    box *b = reading % 4 == 1 ? (tn_new)(w->t, box_type) : tn_new(w->t, box_type);
    if (b)
        *b = (box){reading, scramble(reading)};
    else
        allocation_failed(sizeof *b);
    return b;
}

static void tick_meter(worker *w) {
    size_t index = skewed(&w->dice, METERS);
    meter_panel *p = tn_load(w->t, &panel);
    box *seen = tn_load(w->t, &p->meters[index]);
    box *next = box_for(w, reading_of(seen) + 1);
    if (!next)
        return;
    if (one_in(&w->dice, 256))
        sched_yield(); /* to a rival, perhaps */
    if (tn_cas(w->t, &p->meters[index], seen, next)) {
        memories[w->seat].ticks[index]++;
        return;
    }
    CHECK(reading_of(tn_load(w->t, &p->meters[index])) > reading_of(seen),
          "tn_cas failed on meter %zu, which no other thread had advanced", index);
    tally_add(races_lost, 1);
}

static void replace_ledger_at(worker *w, size_t index) {
    ledger *fresh =
        allocate(w, any_site(w), ledger_type, settings.threads, (1 + settings.threads) * sizeof(uint64_t));
    if (!fresh)
        return;
    fresh->id = roll(&w->dice);
    tn_store(w->t, &ledgers[index], fresh);
}

static void replace_ledger(worker *w) {
    replace_ledger_at(w, skewed(&w->dice, LEDGERS));
}

static void write_ledger(worker *w) {
    size_t index = below(&w->dice, LEDGERS);
    ledger *l = tn_load(w->t, &ledgers[index]);
    __auto_type written = &memories[w->seat].written[index];
    uint64_t expected = written->id == l->id ? written->word : 0;
    CHECK(l->words[w->seat] == expected, "ledger %p lost a write: it has %lu, not %lu", (void *)l,
          l->words[w->seat], expected);
    written->id = l->id;
    written->word = ++l->words[w->seat];
}

static void declare(void) {
    races_lost = tally_declare("event", "cas_race_lost");
}

static void open_board(worker *w) {
    memset(memories, 0, sizeof memories);
    size_t meter_offsets[METERS];
    for (size_t i = 0; i < METERS; i++)
        meter_offsets[i] = i * sizeof(void *);
    panel_type = must_define(
        w, &(tn_layout){
               .name = "panel", .size = sizeof(meter_panel), .refs = meter_offsets, .ref_count = METERS});
    box_type = must_define(w, &(tn_layout){.name = "box", .size = sizeof(box)});
    ledger_type = must_define(
        w, &(tn_layout){.name = "ledger", .size = sizeof(ledger), .element_size = sizeof(uint64_t)});

    must_add_roots(w, root_slots, SLOTS);
    must_add_roots(w, trays, TRAYS);
    must_add_roots(w, &panel, 1);
    must_add_roots(w, ledgers, LEDGERS);
    tn_store(w->t, &panel, tn_new(w->t, panel_type));
    for (size_t i = 0; i < TRAYS; i++)
        tn_store(w->t, &trays[i], tray_new(w, SITE_USUAL, SLOTS));
    for (size_t i = 0; i < LEDGERS; i++)
        replace_ledger_at(w, i);
}

static void close_board(worker *w) {
    for (size_t i = 0; i < SLOTS; i++) {
        chain_check_slot(w, &root_slots[i]);
        for (size_t tray = 0; tray < TRAYS; tray++)
            chain_check_slot(w, tn_load(w->t, &trays[tray]) + i);
    }
    meter_panel *p = tn_load(w->t, &panel);
    for (size_t i = 0; i < METERS; i++) {
        uint64_t ticks = 0;
        for (unsigned seat = 0; seat < settings.threads; seat++)
            ticks += memories[seat].ticks[i];
        uint64_t reading = reading_of(tn_load(w->t, &p->meters[i]));
        CHECK(reading == ticks, "meter %zu reads %lu after %lu successful tn_cas calls", i, reading, ticks);
    }
    tn_root_remove(w->t, root_slots);
    tn_root_remove(w->t, trays);
    tn_root_remove(w->t, &panel);
    tn_root_remove(w->t, ledgers);
}

static const action actions[] = {
    {"post", post, .weight = 300},
    {"read_post", read_post, .weight = 300},
    {"swap_posts", swap_posts, .weight = 200},
    {"copy_posts", copy_posts, .weight = 10},
    {"replace_tray", replace_tray, .weight = 2},
    {"tick_meter", tick_meter, .weight = 200},
    {"replace_ledger", replace_ledger, .weight = 4},
    {"write_ledger", write_ledger, .weight = 300},
};

const workload board_workload = {declare, open_board, close_board, actions, COUNT_OF(actions), NULL};
