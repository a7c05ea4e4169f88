/* Every arrangement of a few neighbouring objects goes through evacuation and through compaction. Each object
 * has a size near that of a word, a card or a region, is aligned or not, and has one of five fates.
 *
 * The model is a table of what was allocated. After a cycle, each object that is not dead must have its
 * length, its bytes and its link to the next survivor, and be aligned or in its place if it was promised
 * that. Then newcomers take the space that was freed, and all must hold again after another cycle.
 *
 * One cycle serves a batch of arrangements. Each follows a lead, which brings it to the edge. For a
 * compaction the lead is alive, too large for any space that the arrangement before can leave, and behind a
 * pinned fence, so that each arrangement slides as if it were alone. For an evacuation both are the garbage
 * that makes a region worth evacuating. Nothing is assumed of the allocator: an arrangement whose addresses
 * show that it missed the edge is checked all the same, and made again. */
#include "support.h"

#include <stdio.h>
#include <string.h>

enum { WORD = 8, CARD = 512, REGION = 32 << 10, HALF = REGION / 2, CARD_LEAD = 5 * CARD };
enum { MOST_NEIGHBOURS = 3, MOST_OBJECTS = 8192, BATCH_BYTES = 2 << 20, TRIES = 4, BAIT_NODES = 4096 };
enum { STEP = UNDER_TSAN ? 211 : SANITIZED ? 23 : 1 }; /* a sanitizer has time only for a sample */

typedef enum fate { DEAD, LIVE, HELD, PINNED, IMMOVABLE, FATES } fate;

typedef struct family {
    size_t neighbours, size_count, sizes[6]; /* with their headers */
    size_t offset_count;
    ptrdiff_t offsets[3]; /* from the edge to the first header */
    bool at_card;         /* or else at the middle of a region, from where half a region reaches its end */
} family;

static const family around_cards = {3, 4, {WORD, 2 * WORD, CARD - WORD, CARD}, 3, {-WORD, 0, WORD}, true};
static const family around_regions = {
    2, 6, {2 * WORD, HALF - WORD, HALF, HALF + WORD, REGION, REGION + WORD}, 2, {-WORD, 0}, false};

typedef struct object {
    TN_REF(struct object) link;
    unsigned char bytes[];
} object;

typedef struct entry {
    size_t size;
    bool aligned;
    fate fate;
    size_t link;        /* the index of the entry that it leads to */
    uintptr_t born_at;  /* inverted, so that a copy on the stack holds nothing */
    size_t arrangement; /* its number */
} entry;

static const family *current;
static const tn_type *types[2][(TN_IMMOVABLE | TN_ALIGN_16) + 1]; /* without and with a link, by traits */
static entry model[MOST_OBJECTS];
static size_t count, batch_bytes;
static TN_REF(object) rooted[MOST_OBJECTS];
static char *volatile *locals; /* as many, in the frame of run_batch */

static struct coverage { size_t arrangements, at_edge, movable, moved; } seen;

static size_t choices(void) {
    return current->size_count * 2 * FATES;
}

static size_t arrangement_count(void) {
    size_t total = current->offset_count;
    for (size_t i = 0; i < current->neighbours; i++)
        total *= choices();
    return total;
}

/* An arrangement's number has a digit for its offset, and then one for each object. */
static ptrdiff_t offset_in(size_t arrangement) {
    return current->offsets[arrangement % current->offset_count];
}

static entry neighbour_in(size_t arrangement, size_t position) {
    size_t digits = arrangement / current->offset_count;
    while (position--)
        digits /= choices();
    size_t digit = digits % choices();
    return (entry){.size = current->sizes[digit / FATES / 2],
                   .aligned = digit / FATES % 2,
                   .fate = (fate)(digit % FATES),
                   .arrangement = arrangement};
}

static void print_entry(const char *role, entry e) {
    static const char *const fates[FATES] = {"dead", "live", "held", "pinned", "immovable"};
    print_error("%s: %zu bytes, %s%s\n", role, e.size, fates[e.fate], e.aligned ? ", aligned" : "");
}

static void expect(bool holds, size_t index, const char *otherwise) {
    if (holds)
        return;
    const entry *e = &model[index];
    print_error("arrangement %zu, %td bytes from the edge\n", e->arrangement, offset_in(e->arrangement));
    for (size_t i = 0; i < current->neighbours; i++)
        print_entry("neighbour", neighbour_in(e->arrangement, i));
    print_entry("at fault", *e);
    fail_msg("the object born at %#lx %s", ~e->born_at, otherwise);
}

static bool has_link(const entry *e) {
    return e->size > HEADER;
}

static size_t length_of(const entry *e) {
    return has_link(e) ? e->size - HEADER - sizeof(object) : 0;
}

static unsigned char filling(size_t index) {
    return (unsigned char)(1 + index % UINT8_MAX);
}

static bool is_all(const unsigned char *bytes, size_t length, unsigned char value) {
    return !length || (bytes[0] == value && !memcmp(bytes, bytes + 1, length - 1));
}

/* A local points at the start, the middle or just past the end. */
static size_t held_offset(size_t index) {
    return (model[index].size - HEADER) * (index % 3) / 2;
}

static object *find(size_t index) {
    switch (model[index].fate) {
    case HELD:
        return (object *)(locals[index] - held_offset(index));
    case PINNED:
        return (object *)~model[index].born_at;
    default:
        return tn_load(self, &rooted[index]);
    }
}

/* Returns the address of its header. */
static uintptr_t add(entry wanted) {
    assert_true(count < MOST_OBJECTS);
    size_t index = count++, length = length_of(&wanted);
    unsigned traits = (wanted.aligned ? TN_ALIGN_16 : 0) | (wanted.fate == IMMOVABLE ? TN_IMMOVABLE : 0);
    object *o = tn_new_array(self, types[has_link(&wanted)][traits], length);
    wanted.link = index;
    wanted.born_at = ~(uintptr_t)o;
    model[index] = wanted;
    expect(o, index, "was refused");
    expect(is_all((unsigned char *)o, wanted.size - HEADER, 0), index, "was not zeroed");
    batch_bytes += wanted.size;
    if (has_link(&wanted)) {
        memset(o->bytes, filling(index), length);
        tn_store(self, &o->link, o);
    }
    if (wanted.fate == HELD)
        locals[index] = (char *)o + held_offset(index);
    else if (wanted.fate == PINNED)
        assert_true(tn_pin(self, o));
    else if (wanted.fate != DEAD)
        tn_store(self, &rooted[index], o);
    return (uintptr_t)o - HEADER;
}

static void link_in_a_ring(size_t first) {
    for (size_t from = first; from < count; from++) {
        if (model[from].fate == DEAD || !has_link(&model[from]))
            continue;
        size_t to = from;
        do
            to = to + 1 < count ? to + 1 : first;
        while (model[to].fate == DEAD);
        model[from].link = to;
        tn_store(self, &find(from)->link, find(to));
    }
}

/* Returns where the lead ends. */
static uintptr_t add_lead(size_t arrangement, bool alive) {
    entry fence = {.fate = alive ? PINNED : DEAD, .arrangement = arrangement};
    entry lead = {.fate = alive ? LIVE : DEAD, .arrangement = arrangement};
    lead.size = (size_t)((current->at_card ? CARD_LEAD : HALF) + offset_in(arrangement));
    if (current->at_card) {
        uintptr_t next = add((entry){.size = HEADER, .arrangement = arrangement}) + HEADER;
        fence.size = CARD - next % CARD;
        add(fence);
    }
    return add(lead) + lead.size;
}

/* Returns whether it lies as it was meant to. Immovable and large objects may be kept apart. */
static bool arrange(size_t arrangement, bool lead_lives) {
    uintptr_t next = add_lead(arrangement, lead_lives);
    bool at_edge = (next - (uintptr_t)offset_in(arrangement)) % (current->at_card ? CARD : HALF) == 0;
    size_t first = count;
    for (size_t i = 0; i < current->neighbours; i++) {
        entry e = neighbour_in(arrangement, i);
        uintptr_t header = add(e);
        if (header - next <= WORD)
            next = header + e.size;
        else if (current->at_card && e.fate != IMMOVABLE)
            at_edge = false;
    }
    link_in_a_ring(first);
    return at_edge;
}

/* Returns the first arrangement that is left for the next batch. */
static APART size_t arrange_batch(size_t arrangement, bool leads_live) {
    for (; arrangement < arrangement_count() && batch_bytes < BATCH_BYTES && count < MOST_OBJECTS / 2;
         arrangement += STEP) {
        bool at_edge = false;
        for (unsigned tries = 0; tries < TRIES && !at_edge; tries++)
            at_edge = arrange(arrangement, leads_live);
        seen.arrangements++;
        seen.at_edge += at_edge;
    }
    return arrangement;
}

/* Each is the size of an object that died, so some fit a freed space exactly. */
static APART void add_newcomers(void) {
    static const fate fates[] = {LIVE, DEAD, DEAD, IMMOVABLE, DEAD, LIVE, DEAD};
    for (size_t i = 0, earlier = count; i < earlier && count < MOST_OBJECTS; i++) {
        entry e = model[i];
        if (e.fate != DEAD)
            continue;
        e.fate = fates[count % COUNT(fates)];
        add(e);
    }
}

static APART void compare_with_model(void) {
    for (size_t i = 0; i < count; i++) {
        const entry *e = &model[i];
        if (e->fate == DEAD)
            continue;
        object *o = find(i);
        expect(o && tn_length(o) == length_of(e), i, "has lost its length");
        expect(e->fate == LIVE || (uintptr_t)o == ~e->born_at, i, "has moved");
        expect(!e->aligned || (uintptr_t)o % 16 == 0, i, "is not aligned");
        if (has_link(e)) {
            expect(is_all(o->bytes, length_of(e), filling(i)), i, "was overwritten");
            expect(tn_load(self, &o->link) == find(e->link), i, "has lost its link");
        }
    }
}

static APART void count_moves(void) {
    for (size_t i = 0; i < count; i++) {
        if (model[i].fate == LIVE && model[i].size <= CARD) {
            seen.movable++;
            seen.moved += (uintptr_t)find(i) != ~model[i].born_at;
        }
    }
}

static APART void let_go(void) {
    for (size_t i = 0; i < count; i++) {
        if (model[i].fate == PINNED)
            tn_unpin(self, find(i));
        tn_store(self, &rooted[i], NULL);
        locals[i] = NULL;
    }
    set_root(0, NULL);
    count = batch_bytes = 0;
}

static APART size_t run_batch(size_t first, tn_collection kind) {
    char *volatile frame[MOST_OBJECTS] = {0};
    locals = frame;
    size_t next = arrange_batch(first, kind == TN_FULL);
    if (kind != TN_FULL) /* regions that hold nothing in place make the evacuation worth its while */
        make_list(0, BAIT_NODES, SPARSE);
    collect(kind);
    compare_with_model();
    count_moves();
    add_newcomers();
    collect(TN_YOUNG);
    compare_with_model();
    assert_heap_is_sound();
    let_go();
    collect(TN_FULL);
    locals = NULL;
    return next;
}

static void define_types(void) {
    for (size_t linked = 0; linked < COUNT(types); linked++) {
        tn_layout layout = {.name = linked ? "linked" : "empty",
                            .size = linked * sizeof(object),
                            .refs = (size_t[]){0},
                            .ref_count = linked,
                            .element_size = 1};
        for (unsigned traits = 0; traits < COUNT(types[0]); traits++) {
            types[linked][traits] = tn_type_define_as(heap, &layout, traits, NULL);
            assert_non_null(types[linked][traits]);
        }
    }
}

static void run_family(const family *f, tn_collection kind, unsigned tenuring_age, unsigned copy_fault_odds) {
    open_heap("max_heap=24M,min_heap=24M,verify=off,gc_threads=1,policy=fixed,tenuring_age=%u", tenuring_age);
    assert_int_equal(region_bytes(), REGION);
    define_types();
    assert_true(tn_root_add(self, rooted, MOST_OBJECTS));
    fault_set_rate(FAULT_COPY, copy_fault_odds);
    current = f;
    count = batch_bytes = 0;
    seen = (struct coverage){0};
    for (size_t next = 0; next < arrangement_count();)
        next = run_batch(next, kind);
    print_message("%zu arrangements, %zu at the edge; %zu of %zu small live objects moved\n",
                  seen.arrangements, seen.at_edge, seen.moved, seen.movable);
    assert_true(seen.at_edge > seen.arrangements / 2);
    assert_true(seen.moved > seen.movable / 50);
    assert_true(!copy_fault_odds || fault_count(FAULT_COPY));
}

static void compaction_around_cards(void) {
    run_family(&around_cards, TN_FULL, 0, 0);
}

static void compaction_around_regions(void) {
    run_family(&around_regions, TN_FULL, 0, 0);
}

/* The second cycle promotes what the first copied. */
static void evacuation_around_cards(void) {
    run_family(&around_cards, TN_YOUNG, 1, 0);
}

static void evacuation_around_regions(void) {
    run_family(&around_regions, TN_YOUNG, 1, 0);
}

static void promotion_with_failing_copies_around_cards(void) {
    run_family(&around_cards, TN_YOUNG, 0, 32);
}

RUN_TESTS(TEST(compaction_around_cards), TEST(compaction_around_regions), TEST(evacuation_around_cards),
          TEST(evacuation_around_regions), TEST(promotion_with_failing_copies_around_cards))
