/* Roots are bits in cards, each of which stands for 512 bytes of the program's memory. A range is a start bit
 * and the run of member bits from there, so neither a million ranges nor one of a million slots is special.
 *
 * Invariant roots.remembered: a root that points at a young object is noted or due, and its card is listed.
 * Invariant roots.scanned: a scan ends only once all its cards have been claimed.
 * Invariant roots.cards: a card in the map is not retired, and is listed if it has a slot that is due.
 *
 *     clean --- a store ---> noted --- before the snapshot ---> due --- a scan finds it old ---> clean
 *
 * As in heap/cards.h, only a due slot is ever forgotten, and a handshake lies between its becoming due and
 * the scan. So the scan sees every store that found the slot noted already, and the barrier needs no fence.
 *
 * The program may free its slots as soon as they are removed, so the collector reads only members, and only
 * under the card's lock. A note is just a bit, and harmless on a slot that is no root, or no longer one.
 *
 * Threads look cards up without a lock, but never across a safepoint. So the collector retires empty cards
 * before a cycle's first handshake, and frees them after it. */
#include "threads/roots.h"

#include "base/error.h"

enum { CARDS_PER_CLAIM = 16, BYTES_PER_CLAIM = CARDS_PER_CLAIM * ROOT_CARD_SIZE };

void roots_init(root_table *roots, meta_arena *arena) {
    roots->map.arena = arena;
    lock_init(&roots->lock);
}

void roots_destroy(root_table *roots) {
    root_map_destroy(&roots->map);
}

/* Each card has a lock of its own, so threads with roots of their own share none. It is held for at most the
 * reading of one card. */
static void lock_card(root_card *card) {
    for (unsigned tries = 0; atomic_exchange_explicit(&card->node.locked, true, memory_order_acquire);
         tries++)
        back_off(tries);
}

static void unlock_card(root_card *card) {
    atomic_store_explicit(&card->node.locked, false, memory_order_release);
}

static uint64_t bit_of(uintptr_t place) {
    return UINT64_C(1) << place / WORD % ROOT_CARD_SLOTS;
}

static slot *first_slot(const root_card *card, uint64_t bits) {
    return (slot *)card->node.base + __builtin_ctzl(bits);
}

/* True for the one caller that must now put it in a list. */
static bool claim_listing(root_card *card) {
    return !atomic_load(&card->node.listed) && !atomic_exchange(&card->node.listed, true);
}

static void note(root_table *roots, root_card *card, uint64_t bit) {
    atomic_fetch_or(&card->noted, bit);
    if (!claim_listing(card))
        return;
    card->node.next = load_relaxed(&roots->arrivals);
    while (!atomic_compare_exchange_weak_explicit(&roots->arrivals, &card->node.next, &card->node,
                                                  memory_order_release, memory_order_relaxed))
        continue;
}

void roots_note_store(root_table *roots, uintptr_t place) {
    root_card *card = root_map_find(&roots->map, place);
    if (card && !(load_relaxed(&card->noted) & bit_of(place)))
        note(roots, card, bit_of(place));
}

static bool is_empty(const root_card *card) {
    return !(card->members | card->starts);
}

/* Under the card's lock. Takes out the slots from `first` to the end of their range or card, and returns
 * them. A card that is left empty is noted, so that the collector comes by to retire it. */
static uint64_t cut_run(root_table *roots, root_card *card, uint64_t first) {
    uint64_t unbroken = card->members & ~card->starts, run = unbroken & ~(unbroken + first);
    card->members &= ~run;
    if (is_empty(card))
        note(roots, card, first);
    return run;
}

bool roots_remove(root_table *roots, slot *slots, slot_visitor *visit, void *context) {
    uintptr_t place = (uintptr_t)slots;
    root_card *card = place % WORD ? NULL : root_map_find(&roots->map, place);
    if (!card)
        return false;
    lock_card(card);
    bool is_root = card->starts & bit_of(place);
    card->starts &= ~bit_of(place);
    uint64_t run = is_root ? cut_run(roots, card, bit_of(place)) : 0;
    unlock_card(card);
    for (;;) {
        for (uint64_t bits = visit ? run : 0; bits; bits &= bits - 1)
            visit(context, first_slot(card, bits));
        bool reaches_next = run >> (ROOT_CARD_SLOTS - 1);
        if (!reaches_next || !(card = root_map_find(&roots->map, card->node.base + ROOT_CARD_SIZE)))
            return is_root;
        lock_card(card);
        run = cut_run(roots, card, 1);
        unlock_card(card);
    }
}

/* Returns the card locked, or NULL for lack of memory. Only a card that has to be made takes the map's lock,
 * which also keeps it from being retired while it is still empty. */
static root_card *obtain_card(root_table *roots, uintptr_t place) {
    root_card *card = root_map_find(&roots->map, place);
    if (card) {
        lock_card(card);
        if (!card->node.retired)
            return card;
        unlock_card(card);
    }
    pthread_mutex_lock(&roots->lock);
    if ((card = root_map_obtain(&roots->map, place)))
        lock_card(card);
    pthread_mutex_unlock(&roots->lock);
    return card;
}

/* The slots lie within one card. */
static bool join_card(root_table *roots, slot *slots, size_t count, bool starts_range) {
    uint64_t first = bit_of((uintptr_t)slots);
    uint64_t run = count ? (UINT64_MAX >> (ROOT_CARD_SLOTS - count)) * first : 0;
    for (size_t i = 0; i < count; i++)
        store_relaxed(&slots[i], 0);
    root_card *card = obtain_card(roots, (uintptr_t)slots);
    if (!card)
        return false;
    uint64_t taken = (card->members | card->starts) & (run | first);
    if (taken)
        misuse("tn_root_add", "the slots at %p are already a root", (void *)first_slot(card, taken));
    card->members |= run;
    card->starts |= starts_range ? first : 0;
    unlock_card(card);
    return true;
}

bool roots_add(root_table *roots, slot *slots, size_t count) {
    size_t done = 0;
    do {
        size_t part =
            lesser(count - done, ROOT_CARD_SLOTS - (uintptr_t)&slots[done] / WORD % ROOT_CARD_SLOTS);
        if (!join_card(roots, &slots[done], part, !done)) {
            if (done)
                roots_remove(roots, slots, /*visit=*/NULL, /*context=*/NULL);
            return false;
        }
        done += part;
    } while (done < count);
    return true;
}

typedef struct dropping {
    root_table *roots;
    uintptr_t low, high;
} dropping;

static void drop_from_card(void *context, root_card *card) {
    const dropping *d = context;
    lock_card(card);
    uint64_t starts = card->starts;
    unlock_card(card);
    for (; starts; starts &= starts - 1) {
        slot *slots = first_slot(card, starts);
        if ((uintptr_t)slots >= d->low && (uintptr_t)slots < d->high)
            roots_remove(d->roots, slots, /*visit=*/NULL, /*context=*/NULL);
    }
}

void roots_drop_within(root_table *roots, uintptr_t low, uintptr_t high) {
    root_map_visit(&roots->map, low, high, drop_from_card, &(dropping){roots, low, high});
}

static void keep_listed(root_table *roots, root_node *node) {
    node->next = roots->listed;
    roots->listed = node;
}

static void admit_arrivals(root_table *roots) {
    root_node *node = atomic_exchange_explicit(&roots->arrivals, NULL, memory_order_acquire);
    for (root_node *next; node; node = next) {
        next = node->next;
        keep_listed(roots, node);
    }
}

/* Under the map's lock. A retired card stays flagged as listed, so a thread that is still noting it puts it
 * in no list. */
static bool retire_if_empty(root_table *roots, root_card *card) {
    lock_card(card);
    bool empty = card->node.retired = is_empty(card);
    unlock_card(card);
    if (empty)
        root_map_retire(&roots->map, card);
    return empty;
}

/* This lowers the flag and then reads the notes; a thread notes and then reads the flag; all four are
 * sequentially consistent, so one of them lists a card that is noted meanwhile. */
static bool unlist_if_clean(root_card *card) {
    if (card->due)
        return false;
    atomic_store(&card->node.listed, false);
    return !atomic_load(&card->noted) || !claim_listing(card);
}

void roots_prepare(root_table *roots) {
    admit_arrivals(roots);
    root_node *node = roots->listed;
    roots->listed = NULL;
    for (root_node *next; node; node = next) {
        next = node->next;
        root_card *card = (root_card *)node;
        card->due |= atomic_exchange(&card->noted, 0);
        pthread_mutex_lock(&roots->lock);
        bool retired = retire_if_empty(roots, card);
        pthread_mutex_unlock(&roots->lock);
        if (!retired && !unlist_if_clean(card))
            keep_listed(roots, node);
    }
}

typedef struct reading {
    const heap *heap; /* if not NULL, slots that turn out not to point at young objects cease to be due */
    slot_visitor *visit;
    void *context;
    size_t read;
} reading;

static bool points_at_young(const heap *h, const slot *place) {
    uintptr_t value = atomic_load_explicit(place, memory_order_acquire);
    return heap_holds(h, value) && flags_at(h, value) & REGION_YOUNG;
}

static void read_slots(reading *r, root_card *card, uint64_t wanted) {
    uint64_t still_due = 0;
    lock_card(card);
    for (uint64_t bits = wanted & card->members; bits; bits &= bits - 1, r->read++) {
        slot *place = first_slot(card, bits);
        r->visit(r->context, place);
        if (r->heap && card->due & bit_of((uintptr_t)place) && points_at_young(r->heap, place))
            still_due |= bit_of((uintptr_t)place);
    }
    unlock_card(card);
    if (r->heap && card->due) /* a forked child should not have to copy the clean cards */
        card->due = still_due;
}

static void read_card(void *context, root_card *card) {
    read_slots(context, card, UINT64_MAX);
}

void roots_begin_scan(root_table *roots, bool whole) {
    root_map_free_retired(&roots->map);
    admit_arrivals(roots);
    roots->scans_whole = whole;
    store_relaxed(&roots->next_listed, whole ? NULL : roots->listed);
    store_relaxed(&roots->next_address, whole ? ROOT_CARD_SIZE : 0); /* nothing is mapped below that */
    store_relaxed(&roots->read, 0);
}

static bool read_some_listed(root_table *roots, reading *r) {
    root_node *node = load_relaxed(&roots->next_listed), *end;
    do {
        end = node;
        for (size_t i = 0; end && i < CARDS_PER_CLAIM; i++)
            end = end->next;
    } while (node && !atomic_compare_exchange_weak(&roots->next_listed, &node, end));
    for (root_node *at = node; at != end; at = at->next) {
        root_card *card = (root_card *)at;
        read_slots(r, card, card->due | load_relaxed(&card->noted));
    }
    return node;
}

/* A card that is added behind the scan has only roots that are newer than the handshake. */
static bool read_some_of_map(root_table *roots, reading *r) {
    uintptr_t from = load_relaxed(&roots->next_address), end;
    do {
        const root_card *first = from ? root_map_next(&roots->map, from) : NULL;
        end = first ? first->node.base + BYTES_PER_CLAIM : 0;
    } while (from && !atomic_compare_exchange_weak(&roots->next_address, &from, end));
    if (!end)
        return false;
    root_map_visit(&roots->map, end - BYTES_PER_CLAIM, end, read_card, r);
    add_relaxed(&roots->read, r->read);
    return true;
}

size_t roots_scan_some(root_table *roots, const heap *h, slot_visitor *visit, void *context) {
    reading r = {.heap = h, .visit = visit, .context = context};
    return read_some_listed(roots, &r) || read_some_of_map(roots, &r) ? r.read + CARDS_PER_CLAIM : 0;
}

void roots_end_scan(root_table *roots) {
    ASSERT(roots.scanned, !load_relaxed(&roots->next_listed) && !load_relaxed(&roots->next_address));
    if (roots->scans_whole)
        roots->slots = load_relaxed(&roots->read);
}

void roots_visit(root_table *roots, slot_visitor *visit, void *context) {
    root_map_visit(&roots->map, 0, UINTPTR_MAX, read_card, &(reading){.visit = visit, .context = context});
}

bool roots_remember(const root_table *roots, const slot *place) {
    const root_card *card = root_map_find(&roots->map, (uintptr_t)place);
    return card && (card->due | load_relaxed(&card->noted)) & bit_of((uintptr_t)place);
}

static void check_card(void *context, root_card *card) {
    (void)context;
    lock_card(card);
    ASSERT(roots.cards, !card->node.retired && (!card->due || load_relaxed(&card->node.listed)));
    unlock_card(card);
}

void check_roots(root_table *roots) {
    root_map_visit(&roots->map, 0, UINTPTR_MAX, check_card, NULL);
}
