/* Buffers: objects of round and in-between sizes, with and without slots, and with each set of traits. A root
 * is the only reference to each, so nothing but its type can keep one in place. */
#include "stress/parcel.h"

enum {
    TRAIT_SETS = (TN_IMMOVABLE | TN_ALIGN_16) + 1,
    BIG_SHELVES = 8,
    SHELVES = 256,
    STRIDE = 61, /* words between those that are written and checked */
    LONGEST_SMALL = 64,
    LEAST_BIG = 16 << 10,
    MOST_BIG = 4 << 20,
    LIVE_DIVISOR = 4
};

typedef union word {
    uint64_t data;
    parcel_slot slot;
} word;

typedef struct shelf {
    pthread_mutex_t mutex; /* guards the rest */
    TN_REF(word) buffer;
    size_t length; /* 0 if there is none */
    uint64_t label, hash;
    unsigned traits;
    bool has_slots;
    uintptr_t born_at; /* inverted, so that a copy on a stack holds nothing */
} shelf;

static const tn_type *types[2][TRAIT_SETS];
static shelf shelves[SHELVES]; /* the big ones first */
static counter *moved_aligned;

/* Those that are written lie a stride apart, and end with the last. */
static size_t first_written(const shelf *s) {
    return (s->length - 1) % STRIDE;
}

static void check_place(const shelf *s, const word *words) {
    bool moved = ~(uintptr_t)words != s->born_at;
    CHECK(!(s->traits & TN_ALIGN_16) || (uintptr_t)words % 16 == 0,
          "the buffer %p of %zu words is not aligned to 16 bytes", (const void *)words, s->length);
    CHECK(!(s->traits & TN_IMMOVABLE) || !moved, "the immovable buffer of %zu words moved from %#lx to %p",
          s->length, ~s->born_at, (const void *)words);
    if (s->traits & TN_ALIGN_16 && moved)
        tally_add(moved_aligned, 1);
}

static void check_shelf(worker *w, shelf *s) {
    if (!s->length)
        return;
    word *words = tn_load(w->t, &s->buffer);
    CHECK(words && tn_length(words) == s->length, "the buffer %p has lost its length", (void *)words);
    check_place(s, words);
    check_hash(w, words, s->hash);
    if (one_in(&w->dice, 4))
        s->hash = tn_hash(w->t, words);
    parcel *shared = s->has_slots ? tn_load(w->t, &words[s->length - 1].slot) : NULL;
    if (s->has_slots)
        parcel_check(shared, s->label);
    for (size_t i = first_written(s); i < s->length; i += STRIDE)
        CHECK(s->has_slots ? tn_load(w->t, &words[i].slot) == shared : words[i].data == s->label + i,
              "word %zu of %zu in the buffer %p has changed", i, s->length, (void *)words);
}

static void clear_shelf(worker *w, shelf *s) {
    check_shelf(w, s);
    tn_store(w->t, &s->buffer, NULL);
    s->length = 0;
}

static void shelve(worker *w, shelf *s, word *words, size_t length) {
    s->length = length;
    s->hash = 0;
    s->born_at = ~(uintptr_t)words;
    check_place(s, words);
    tn_store(w->t, &s->buffer, words);
}

static void stock_shelf(worker *w, shelf *s, size_t length) {
    s->label = roll(&w->dice);
    s->traits = (unsigned)below(&w->dice, TRAIT_SETS);
    s->has_slots = one_in(&w->dice, 2);
    parcel *shared = s->has_slots ? chain_new(w, SITE_USUAL, s->label, 1) : NULL;
    if (s->has_slots && !shared)
        return;
    word *words = allocate(w, any_site(w), types[s->has_slots][s->traits], length, length * sizeof(word));
    if (!words)
        return;
    shelve(w, s, words, length);
    for (size_t i = first_written(s); i < length; i += STRIDE) {
        if (shared)
            tn_store(w->t, &words[i].slot, shared);
        else
            words[i].data = s->label + i;
    }
}

/* A clone has its original's traits, and not its hash. */
static void clone_shelf(worker *w, shelf *s) {
    word *words = tn_clone(w->t, tn_load(w->t, &s->buffer), s->length);
    if (!words) {
        allocation_failed(s->length * sizeof(word));
        return;
    }
    CHECK(!s->hash || tn_hash(w->t, words) != s->hash, "the clone %p has its original's hash", (void *)words);
    shelve(w, s, words, s->length);
}

static shelf *lock_shelf(worker *w, size_t index) {
    must_lock(w, &shelves[index].mutex);
    return &shelves[index];
}

static void restock(worker *w, size_t index, size_t length) {
    shelf *s = lock_shelf(w, index);
    clear_shelf(w, s);
    if (length)
        stock_shelf(w, s, length);
    pthread_mutex_unlock(&s->mutex);
}

static void restock_small(worker *w) {
    restock(w, BIG_SHELVES + skewed(&w->dice, SHELVES - BIG_SHELVES), between(&w->dice, 1, LONGEST_SMALL));
}

/* A power of two, which the header puts just over it; or a few words either way; or anything up to it. */
static size_t big_length(worker *w, size_t most_bytes) {
    size_t doublings = (size_t)(63 - __builtin_clzl(most_bytes / LEAST_BIG));
    size_t round = ((size_t)LEAST_BIG << between(&w->dice, 0, doublings)) / sizeof(word);
    size_t shape = below(&w->dice, 3);
    return shape == 0   ? round
           : shape == 1 ? round + between(&w->dice, 0, 4) - 3
                        : between(&w->dice, round / 2, round);
}

/* One thread at a time does this, so it alone changes the big shelves, and can keep them to their budget. */
static void restock_big(worker *w) {
    size_t budget = settings.live_bytes / LIVE_DIVISOR, index = skewed(&w->dice, BIG_SHELVES);
    size_t length = big_length(w, budget < MOST_BIG ? budget : MOST_BIG), total = length;
    for (size_t i = BIG_SHELVES; i-- > 0;) {
        if (i != index && (total + shelves[i].length) * sizeof(word) > budget)
            restock(w, i, 0);
        total += i == index ? 0 : shelves[i].length;
    }
    restock(w, index, length);
}

static void inspect_shelf(worker *w) {
    shelf *s = lock_shelf(w, below(&w->dice, SHELVES));
    if (s >= shelves + BIG_SHELVES && s->length && one_in(&w->dice, 8))
        clone_shelf(w, s);
    check_shelf(w, s);
    pthread_mutex_unlock(&s->mutex);
}

static void declare(void) {
    moved_aligned = tally_declare("event", "moved_aligned");
}

static void open_shelves(worker *w) {
    for (size_t slots = 0; slots <= 1; slots++) {
        tn_layout layout = {.name = slots ? "buffer_of_slots" : "buffer",
                            .element_size = sizeof(word),
                            .element_refs = (size_t[]){0},
                            .element_ref_count = slots};
        for (unsigned traits = 0; traits < TRAIT_SETS; traits++) {
            tn_error error;
            types[slots][traits] = tn_type_define_as(w->heap, &layout, traits, &error);
            CHECK(types[slots][traits], "tn_type_define_as: %s", error.message);
        }
    }
    for (shelf *s = shelves; s < shelves + SHELVES; s++) {
        pthread_mutex_init(&s->mutex, NULL);
        must_add_roots(w, &s->buffer, 1);
    }
}

static void close_shelves(worker *w) {
    for (shelf *s = shelves; s < shelves + SHELVES; s++) {
        clear_shelf(w, s);
        tn_root_remove(w->t, &s->buffer);
        pthread_mutex_destroy(&s->mutex);
    }
}

static const action actions[] = {
    {"restock_small", restock_small, .weight = 15},
    {"inspect_shelf", inspect_shelf, .weight = 10},
    {"restock_big", restock_big, .period_ms = 10},
};

const workload buffer_workload = {declare, open_shelves, close_shelves, actions, COUNT_OF(actions), NULL};
