#include "stress/specimen.h"

#include "stress/parcel.h"

#include <stdlib.h>
#include <string.h>

enum { WORD = 8, HEADER = 8, CARD = 512, MOST_BYTES = 4 << 20, BIG_ODDS = 24 };

/* In a long specimen, only one word in this many is written and checked. */
enum { LONGEST_DENSE = 4 * CARD / WORD, STRIDE = 61 };

typedef union word {
    uint64_t data;
    parcel_slot slot;
} word;

static const tn_type *types[CONTENTS_COUNT][TRAIT_SETS];
static counter *moved_aligned, *large_grew_old, *held_weak_cleared, *pin_changed_thread, *root_changed_thread;

#define CHECK_SPECIMEN(condition, s, otherwise)                                                     \
    CHECK(condition,                                                                                \
          "the specimen born at %#lx %s: %zu words of %s, traits=%s birth=%s reference=%s hold=%s", \
          ~(s)->born_at, otherwise, (s)->length, name_in(s, CONTENTS), name_in(s, TRAITS),          \
          name_in(s, BIRTH), name_in(s, REFERENCE), name_in(s, HOLD))

static const char *name_in(const specimen *s, dimension which) {
    return value_name(which, s->drawn.in[which]);
}

static bool is(const specimen *s, dimension which, unsigned value) {
    return s->drawn.in[which] == value;
}

static size_t room_taken(const specimen *s) {
    return s->drawn.in[SIZE] >= MEDIUM ? s->length * WORD : 0;
}

static size_t stride(const specimen *s) {
    return s->length > LONGEST_DENSE ? STRIDE : 1;
}

/* The last word is always among them. */
#define FOR_EACH_WRITTEN(i, s) for (size_t i = ((s)->length - 1) % stride(s); i < (s)->length; i += stride(s))

/* Holds. */

static any_slot *tray_slot(worker *w, batch *b, const specimen *s) {
    return (any_slot *)tn_load(w->t, &b->tray) + (s - b->specimens);
}

static bool add_root(worker *w, any_slot *root, void *object) {
    if (!granted(tn_root_add(w->t, root, 1), "tn_root_add"))
        return false;
    tn_store(w->t, root, object);
    return true;
}

static bool take_hold(worker *w, batch *b, specimen *s, char *object) {
    size_t place = (size_t)(s - b->specimens);
    switch (s->drawn.in[HOLD]) {
    case BY_LOCAL:
    case BY_INTERIOR:
        b->locals[place] = object + s->offset;
        return true;
    case BY_ADDED_LOCAL:
        b->added_locals[place] = object + s->offset;
        if (b->added_top <= b->added_locals + place)
            b->added_top = b->added_locals + place + 1;
        return true;
    case BY_PIN:
        s->pinned = object;
        return granted(tn_pin(w->t, object), "tn_pin");
    case BY_FIBER:
        if (b->keeper || (b->keeper = keeper_new(w)))
            keeper_put(w, b->keeper, place, object + s->offset);
        return b->keeper;
    case BY_ROOT:
        return add_root(w, &s->root, object);
    case BY_SLOT:
        tn_store(w->t, tray_slot(w, b, s), object);
        return true;
    default:
        return true;
    }
}

static void *what_is_held(worker *w, batch *b, specimen *s) {
    size_t place = (size_t)(s - b->specimens);
    switch (s->drawn.in[HOLD]) {
    case BY_LOCAL:
    case BY_INTERIOR:
        return (char *)b->locals[place] - s->offset;
    case BY_ADDED_LOCAL:
        return (char *)b->added_locals[place] - s->offset;
    case BY_PIN:
        return s->pinned;
    case BY_FIBER:
        return (char *)keeper_get(w, b->keeper, place) - s->offset;
    case BY_ROOT:
        return tn_load(w->t, &s->root);
    case BY_SLOT:
        return tn_load(w->t, tray_slot(w, b, s));
    default:
        return NULL;
    }
}

static void let_go(worker *w, batch *b, specimen *s) {
    size_t place = (size_t)(s - b->specimens);
    bool changed_thread = !pthread_equal(s->maker, pthread_self());
    switch (s->drawn.in[HOLD]) {
    case BY_LOCAL:
    case BY_INTERIOR:
        b->locals[place] = NULL;
        break;
    case BY_ADDED_LOCAL:
        b->added_locals[place] = NULL;
        break;
    case BY_PIN:
        tn_unpin(w->t, s->pinned);
        tally_add(pin_changed_thread, changed_thread);
        break;
    case BY_FIBER:
        keeper_put(w, b->keeper, place, NULL);
        break;
    case BY_ROOT:
        tn_root_remove(w->t, &s->root);
        tally_add(root_changed_thread, changed_thread);
        break;
    case BY_SLOT:
        tn_store(w->t, tray_slot(w, b, s), NULL);
        break;
    default:
        break;
    }
}

/* Whether the specimen must live for as long as it is present. */
static bool is_kept(const specimen *s) {
    return is(s, REFERENCE, WEAK_TO_KEPT) || (is(s, REFERENCE, DIRECT) && !is(s, HOLD, BY_NOTHING));
}

/* Checks. */

static void check_place(const specimen *s, const word *words) {
    bool moved = ~(uintptr_t)words != s->born_at;
    unsigned traits = s->drawn.in[TRAITS];
    CHECK_SPECIMEN(!(traits & TN_ALIGN_16) || (uintptr_t)words % 16 == 0, s, "is not aligned");
    CHECK_SPECIMEN(!(traits & TN_IMMOVABLE) || !moved, s, "has moved");
    if (traits & TN_ALIGN_16 && moved)
        tally_add(moved_aligned, 1);
}

static void check_contents(worker *w, const specimen *s, word *words) {
    CHECK_SPECIMEN(tn_length(words) == s->length, s, "has lost its length");
    check_hash(w, words, s->hash);
    parcel *cargo = s->cargo ? tn_load(w->t, &words[s->length - 1].slot) : NULL;
    if (s->cargo)
        parcel_check(cargo, s->cargo);
    FOR_EACH_WRITTEN (i, s)
        CHECK_SPECIMEN(is(s, CONTENTS, SLOTS) ? tn_load(w->t, &words[i].slot) == cargo
                                              : words[i].data == s->label + i,
                       s, "was overwritten");
}

/* The store is from an object of any age, which may have to stay, to a young one that need not. */
static void load_cargo(worker *w, specimen *s, word *words) {
    uint64_t label = roll(&w->dice) | 1;
    parcel *cargo = chain_new(w, SITE_USUAL, label, 1);
    if (!cargo)
        return;
    s->cargo = label;
    FOR_EACH_WRITTEN (i, s)
        tn_store(w->t, &words[i].slot, cargo);
}

/* Returns NULL if it has died, or nothing leads to it. */
static word *find(worker *w, batch *b, specimen *s) {
    void *held = what_is_held(w, b, s);
    CHECK_SPECIMEN(held || is(s, HOLD, BY_NOTHING), s, "is gone from its slot");
    if (is(s, REFERENCE, DIRECT))
        return held;
    word *target = held ? tn_weak_get(w->t, held) : NULL;
    if (is(s, REFERENCE, WEAK_TO_DROPPED)) {
        tally_add(held_weak_cleared, held && !target);
        return target;
    }
    word *kept = tn_load(w->t, &s->target_root);
    CHECK_SPECIMEN(kept && (!held || target == kept), s, "is not its weak reference's target");
    return kept;
}

/* Out of line, so that the caller's frame holds nothing. */
__attribute__((noinline)) void specimen_check(worker *w, batch *b, specimen *s) {
    word *words = s->present ? find(w, b, s) : NULL;
    if (!words)
        return;
    check_place(s, words);
    check_contents(w, s, words);
    ticket_check_pending(s->callback);
    if (is(s, SIZE, LARGE) && tn_stat(w->heap, "cycles.young") > s->born_in + TN_AGES)
        tally_add(large_grew_old, 1);
    if (one_in(&w->dice, 8))
        s->hash = tn_hash(w->t, words);
    if (is(s, CONTENTS, SLOTS) && s->length && one_in(&w->dice, 3))
        load_cargo(w, s, words);
    tn_keep(words);
}

void specimen_drop(worker *w, batch *b, specimen *s) {
    if (!s->present)
        return;
    specimen_check(w, b, s);
    if (is_kept(s))
        ticket_give_up(s->callback);
    let_go(w, b, s);
    if (is(s, REFERENCE, WEAK_TO_KEPT))
        tn_root_remove(w->t, &s->target_root);
    b->room += room_taken(s);
    s->present = false;
}

/* Birth. */

/* The length that makes an object of `bytes`, header included, give or take two words. */
static size_t length_near(dice *d, size_t bytes) {
    return (bytes - HEADER) / WORD + between(d, 0, 4) - 2;
}

/* If it follows the probe, it ends within a word of a card's end, and so its neighbour begins there. Half of
 * the time that puts the header on one card and the rest on the next. */
static size_t length_to_card_edge(worker *w) {
    uintptr_t next = (uintptr_t)allocate(w, SITE_USUAL, types[DATA][0], 0, 0);
    return (2 * CARD - next % CARD - HEADER) / WORD - 1 + (one_in(&w->dice, 2) ? 0 : between(&w->dice, 1, 2));
}

static size_t large_length(dice *d, size_t room) {
    size_t bytes = settings.region_bytes;
    while (bytes * 2 <= room && bytes < MOST_BYTES && one_in(d, 2))
        bytes *= 2;
    return one_in(d, 3) ? between(d, bytes * 5 / 8, bytes) / WORD : length_near(d, bytes);
}

static size_t draw_length(worker *w, unsigned size, size_t room) {
    dice *d = &w->dice;
    switch (size) {
    case EMPTY:
        return 0;
    case TINY:
        return between(d, 1, 8);
    case TO_CARD_EDGE:
        return length_to_card_edge(w);
    case ABOUT_A_CARD:
        return length_near(d, CARD);
    case MEDIUM:
        return CARD / WORD + skewed(d, settings.region_bytes / 2 / WORD);
    case ABOUT_HALF_A_REGION:
        return length_near(d, settings.region_bytes / 2);
    default:
        return large_length(d, room);
    }
}

static void draw_specimen(worker *w, const batch *b, specimen *s) {
    dice *d = &w->dice;
    memset(s, 0, sizeof *s);
    s->label = roll(d);
    s->maker = pthread_self();
    uint8_t *in = s->drawn.in;
    in[TRAITS] = (uint8_t)(below(d, 2) * TN_ALIGN_16 + one_in(d, 4) * TN_IMMOVABLE);
    in[CONTENTS] = (uint8_t)below(d, CONTENTS_COUNT);
    in[BIRTH] = (uint8_t)(one_in(d, 2) ? PLAIN : below(d, BIRTH_COUNT));
    in[REFERENCE] = (uint8_t)(one_in(d, 2) ? DIRECT : below(d, REFERENCE_COUNT));
    in[HOLD] = (uint8_t)below(d, HOLD_COUNT);
    do {
        in[SIZE] = (uint8_t)(one_in(d, BIG_ODDS) ? between(d, MEDIUM, LARGE) : below(d, MEDIUM));
        s->length = draw_length(w, in[SIZE], b->room);
    } while (room_taken(s) > b->room);

    /* All that is known of a weak reference's size is that it has a slot. */
    size_t bytes = is(s, REFERENCE, DIRECT) ? s->length * WORD : WORD;
    if (is(s, HOLD, BY_INTERIOR) || is(s, HOLD, BY_ADDED_LOCAL) || is(s, HOLD, BY_FIBER))
        s->offset = one_in(d, 2) ? bytes : between(d, 0, bytes);
}

static word *make(worker *w, specimen *s) {
    site where = !is(s, BIRTH, PRETENURED) ? SITE_USUAL
                 : one_in(&w->dice, 8)     ? SITE_ADVISED_IMMORTAL
                                           : SITE_ADVISED_LONG;
    const tn_type *type = types[s->drawn.in[CONTENTS]][s->drawn.in[TRAITS]];
    word *words = allocate(w, where, type, s->length, s->length * WORD);
    if (words && is(s, CONTENTS, DATA))
        FOR_EACH_WRITTEN (i, s)
            words[i].data = s->label + i;
    if (!words || !is(s, BIRTH, CLONED))
        return words;

    /* A clone has its original's traits and contents, and not its hash. */
    if (is(s, CONTENTS, SLOTS) && s->length)
        load_cargo(w, s, words);
    uint64_t hash = tn_hash(w->t, words);
    word *clone = tn_clone(w->t, words, s->length);
    if (!clone)
        allocation_failed(s->length * WORD);
    else if (one_in(&w->dice, 4))
        CHECK(tn_hash(w->t, clone) != hash, "the clone %p has its original's hash", (void *)clone);
    return clone;
}

typedef struct birth {
    worker *w;
    batch *batch;
    specimen *specimen;
} birth;

/* In a scope, the hold is the only way out, unless there is a weak reference or a ticket. */
static __attribute__((noinline)) void *bear(tn_thread *t, void *argument) {
    const birth *event = argument;
    worker *w = event->w;
    specimen *s = event->specimen;
    word *words = make(w, s);
    if (!words)
        return NULL;
    s->born_at = ~(uintptr_t)words;
    s->born_in = is(s, SIZE, LARGE) ? tn_stat(w->heap, "cycles.young") : 0;
    check_place(s, words);
    void *held = is(s, REFERENCE, DIRECT) ? (void *)words : tn_weak_new(t, words);
    if (!held) {
        allocation_failed(WORD);
        return NULL;
    }
    if (!take_hold(w, event->batch, s, held))
        return NULL;
    if (is(s, REFERENCE, WEAK_TO_KEPT) && !add_root(w, &s->target_root, words)) {
        let_go(w, event->batch, s);
        return NULL;
    }
    s->callback = one_in(&w->dice, 4) ? ticket_issue(t, words) : 0;
    if (!is_kept(s))
        ticket_give_up(s->callback);
    event->batch->room -= room_taken(s);
    s->present = true;
    tn_keep(words);
    return NULL;
}

static void *overwrite_scope(tn_thread *t, void *w) {
    (void)t;
    litter(w);
    return NULL;
}

/* Batches. */

void batch_stock(worker *w, batch *b) {
    for (specimen *s = b->specimens; s < b->specimens + b->count; s++) {
        if (s->present)
            continue;
        draw_specimen(w, b, s);
        birth event = {w, b, s};
        if (is(s, BIRTH, IN_SCOPE)) {
            tn_scoped(w->t, bear, &event);
            tn_scoped(w->t, overwrite_scope, w);
        } else {
            bear(w->t, &event);
        }
        watchdog_report("stocking specimens");
    }
}

void batch_check(worker *w, batch *b) {
    for (specimen *s = b->specimens; s < b->specimens + b->count; s++) {
        specimen_check(w, b, s);
        watchdog_report("checking specimens");
        tn_poll(w->t);
    }
}

batch *batch_new(worker *w, size_t count, size_t room, void *volatile *locals) {
    batch *b = must_calloc(1, sizeof *b + count * sizeof *b->specimens);
    b->count = count;
    b->room = room;
    b->locals = locals;
    b->added_locals = must_calloc(count, sizeof *b->added_locals);
    b->added_top = b->added_locals;
    parcel_slot *tray = tray_new(w, any_site(w), count);
    if (tray && add_root(w, &b->tray, tray)) {
        if (granted(tn_locals_add(w->t, b->added_locals, (void *const *)&b->added_top), "tn_locals_add"))
            return b;
        tn_root_remove(w->t, &b->tray);
    }
    free(b->added_locals);
    free(b);
    return NULL;
}

void batch_part_from_thread(worker *w, batch *b, size_t room) {
    for (specimen *s = b->specimens; s < b->specimens + b->count; s++) {
        if (s->drawn.in[HOLD] <= BY_ADDED_LOCAL || room_taken(s) > room)
            specimen_drop(w, b, s);
        room -= s->present ? room_taken(s) : 0;
    }
    tn_locals_remove(w->t, b->added_locals);
    free(b->added_locals);
    b->added_locals = NULL;
    b->locals = NULL;
}

void batch_free(worker *w, batch *b) {
    for (specimen *s = b->specimens; s < b->specimens + b->count; s++)
        specimen_drop(w, b, s);
    if (b->keeper)
        keeper_free(w, b->keeper);
    tn_root_remove(w->t, &b->tray);
    free(b);
}

void specimens_declare(void) {
    moved_aligned = tally_declare("specimen", "moved_aligned");
    large_grew_old = tally_declare("specimen", "large_grew_old");
    held_weak_cleared = tally_declare("specimen", "held_weak_cleared");
    pin_changed_thread = tally_declare("specimen", "pin_changed_thread");
    root_changed_thread = tally_declare("specimen", "root_changed_thread");
}

void specimens_define_types(worker *w) {
    for (size_t contents = 0; contents < CONTENTS_COUNT; contents++) {
        tn_layout layout = {.name = contents == SLOTS ? "specimen_of_slots" : "specimen_of_data",
                            .element_size = sizeof(word),
                            .element_refs = (size_t[]){0},
                            .element_ref_count = contents == SLOTS};
        for (unsigned traits = 0; traits < TRAIT_SETS; traits++)
            types[contents][traits] = must_define_as(w, &layout, traits);
    }
}
