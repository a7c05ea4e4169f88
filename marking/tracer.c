#include "marking/tracer.h"

#include "base/fault.h"
#include "heap/cards.h"
#include "heap/own_types.h"
#include "marking/ambiguous.h"

#include <string.h>

enum {
    SLICE_WORK = 128 * 1024, /* in bytes of slots; an object counts as OBJECT_WORK more */
    OBJECT_WORK = 32,
    BATCH = 16,
    LIST_STEP = 1536,
    LIST_LOOKAHEAD = 4096,
    CHUNK = 2048 /* a large object is scanned this much at a time */
};

/* A stack entry is an object; or, with this tag, the address from which a large one is yet to be scanned. */
enum { REST_OF_LARGE = 1 };

static void count_marked(heap *h, uintptr_t object, int times) {
    uint64_t header = header_of(object);
    size_t size = lesser(size_from_header(&h->types, header), h->region_size);
    add_relaxed(&region_at(h, object)->marked[header_age(header)], (uint32_t)size * (uint32_t)times);
}

static void flag_for_rescan(marking *m, region *r) {
    rare(RARE_MARK_OVERFLOW);
    atomic_store(&r->overflowed, true);
    atomic_fetch_or(&m->overflowed, region_flags(m->heap, r) & REGION_TRACED);
}

void tracer_overflow(marking *m, uintptr_t entry) {
    /* Counted now, because a rescan cannot tell what was counted before. */
    if (!(entry & REST_OF_LARGE))
        count_marked(m->heap, entry, 1);
    flag_for_rescan(m, region_head(m->heap, entry));
}

/* Shares the oldest entries, which lead to the most work. */
static void share(tracer *t, size_t count) {
    marking *m = t->trace->marking;
    packet *p = packet_obtain(&m->packets, true);
    if (p) {
        p->count = (uint32_t)count;
        memcpy(p->entries, t->stack, count * sizeof *t->stack);
        packet_list_push(&t->trace->grey, p);
    } else {
        for (size_t i = 0; i < count; i++)
            tracer_overflow(m, t->stack[i]);
    }
    t->depth -= count;
    memmove(t->stack, t->stack + count, t->depth * sizeof *t->stack);
}

ALWAYS_INLINE void push(tracer *t, uintptr_t entry) {
    if (RARELY(t->depth == TRACER_STACK))
        share(t, PACKET_CAPACITY);
    t->stack[t->depth++] = entry;
}

static bool append(tracer *t, packet **open, packet_list *list, bool bounded, uintptr_t entry) {
    if (!*open && !(*open = packet_obtain(&t->trace->marking->packets, bounded)))
        return false;
    (*open)->entries[(*open)->count++] = entry;
    if ((*open)->count == PACKET_CAPACITY) {
        packet_list_push(list, *open);
        *open = NULL;
    }
    return true;
}

/* No old rescan runs during a bootstrap, so a region that this tracer has flagged stays so. */
static void defer(tracer *t, uintptr_t object) {
    marking *m = t->trace->marking;
    const region *r = region_at(t->heap, object);
    if (r == t->overflowed) {
        count_marked(t->heap, object, 1);
    } else if (!append(t, &t->deferred, &m->old.grey, true, object)) {
        tracer_overflow(m, object);
        t->overflowed = r;
    }
}

ALWAYS_INLINE void take_grey(tracer *t, uintptr_t object, unsigned flags) {
    if (RARELY(flags & t->defers))
        defer(t, object);
    else
        push(t, object);
}

static inline void share_claim(heap *h, const struct claim *c) {
    uint64_t own = c->seen & ~c->before;
    if (!own)
        return;
    uint64_t before = atomic_fetch_or_explicit(bitmap_word(h->marks, c->card), own, memory_order_relaxed);
    for (uint64_t twice = before & own; RARELY(twice); twice &= twice - 1)
        count_marked(h, first_bit_address(c->card, twice), -1);
}

static void share_claims(tracer *t) {
    for (struct claim *c = t->claims; c < t->claims + CLAIM_ENTRIES; c++) {
        share_claim(t->heap, c);
        c->before = c->seen;
    }
}

/* True if the object was unmarked, as far as this tracer can tell. */
ALWAYS_INLINE bool claim(tracer *t, uintptr_t object) {
    struct claim *c = &t->claims[(object >> CARD_SHIFT) % CLAIM_ENTRIES];
    uintptr_t card = align_down(object, CARD_SIZE);
    uint64_t bit = bitmap_bit(object);
    if (RARELY(c->card != card)) {
        uint64_t seen = load_relaxed(bitmap_word(t->heap->marks, card));
        if (seen & bit)
            return false;
        share_claim(t->heap, c);
        *c = (struct claim){.card = card, .before = seen, .seen = seen | bit};
        return true;
    }
    bool was_white = !(c->seen & bit);
    c->seen |= bit;
    return was_white;
}

/* A list shows one link at a time, so each is a cache miss that nothing overlaps. But its links were mostly
 * allocated in order, and then the next few lie just beyond this one. */
static inline void read_ahead_of_list(tracer *t) {
    uintptr_t link = 0;
    for (size_t i = 0; i < t->found_count; i++) {
        __builtin_prefetch((void *)t->found[i]);
        link = greater(link, t->found[i]);
    }
    uintptr_t from = lesser(link, t->last_link), to = greater(link, t->last_link);
    uintptr_t ahead = link > t->last_link ? LIST_LOOKAHEAD : -(uintptr_t)LIST_LOOKAHEAD;
    t->last_link = link;
    if (to - from <= LIST_STEP)
        for (uintptr_t line = from + ahead; line < to + ahead; line += CACHE_LINE)
            __builtin_prefetch((void *)line);
}

static void claim_found(tracer *t) {
    size_t count = t->found_count;
    t->found_count = 0;
    if (RARELY(t->traces & t->defers)) {
        for (size_t i = 0; i < count; i++)
            if (claim(t, t->found[i]))
                take_grey(t, t->found[i], flags_at(t->heap, t->found[i]));
        return;
    }
    if (RARELY(t->depth + count > TRACER_STACK))
        share(t, PACKET_CAPACITY);
    size_t depth = t->depth;
    for (size_t i = 0; i < count; i++) {
        uintptr_t object = t->stack[depth] = t->found[i];
        depth += claim(t, object);
    }
    t->depth = depth;
}

ALWAYS_INLINE void shade(tracer *t, uintptr_t value, unsigned traces) {
    const heap *h = t->heap;
    if (!heap_holds(h, value) || !(flags_at(h, object_of(value)) & traces))
        return;
    __builtin_prefetch((void *)bitmap_word(h->marks, object_of(value)));
    t->found[t->found_count++] = object_of(value);
    if (t->found_count >= ENOUGH_FOUND)
        claim_found(t);
}

ALWAYS_INLINE void shade_slot(void *context, slot *place) {
    tracer *t = context;
    shade(t, atomic_load_explicit(place, memory_order_acquire), t->traces);
}

static bool is_doubtful(const tracer *t, uintptr_t value) {
    uintptr_t object = object_of(value);
    const struct claim *c = &t->claims[(object >> CARD_SHIFT) % CLAIM_ENTRIES];
    return leads_to_unmarked(t->trace, value) &&
           !(c->card == align_down(object, CARD_SIZE) && c->seen & bitmap_bit(object));
}

/* A target is kept alive after all if this trace cannot decide on it, or has no memory to remember it. An
 * ephemeron's value is put off with its key. */
static void meet_weak(tracer *t, uintptr_t object, unsigned traces) {
    const shape *s = shape_of(&t->heap->types, header_of(object));
    uintptr_t body = reference_to(object);
    uint64_t strong = s->slot_mask;
    size_t list = s->kind - (size_t)SHAPE_WEAK;
    if (first_slot_is_weak(s, object) && is_doubtful(t, slot_value((slot *)body)) &&
        append(t, &t->doubtful[list], &t->trace->doubtful[list], false, body))
        strong = s->kind == SHAPE_GUARD ? strong - 1 : 0;
    for (; strong; strong &= strong - 1)
        shade(t, slot_value((slot *)first_bit_address(body, strong)), traces);
}

static void release_waiters(tracer *t, uintptr_t key) {
    FOR_EACH_WAITER (w, &t->trace->waiting, key)
        shade(t, slot_value(&((ephemeron *)w->ephemeron)->value), t->traces);
}

static void scan_chunk(tracer *t, uintptr_t object, uintptr_t from) {
    uint64_t header = header_of(object);
    const shape *s = shape_of(&t->heap->types, header);
    if (from + CHUNK < object + shape_size(s, header_length(header)))
        push(t, (from + CHUNK) | REST_OF_LARGE);
    visit_slots_between(s, object, header, from, from + CHUNK, shade_slot, t);
    t->work += CHUNK;
}

static void flush_tally(tracer *t, struct tally *entry) {
    if (entry->bytes)
        add_relaxed(&t->heap->regions[entry->key / TN_AGES].marked[entry->key % TN_AGES], entry->bytes);
    t->bytes += entry->bytes;
    entry->bytes = 0;
}

static void scan_slots(tracer *t, uintptr_t object, uint64_t header) {
    const shape *s = shape_of(&t->heap->types, header);
    size_t size = shape_size(s, header_length(header));
    if (RARELY(t->has_waiters))
        release_waiters(t, reference_to(object));
    if (s->kind >= SHAPE_WEAK) {
        meet_weak(t, object, t->traces);
    } else if (size > CHUNK && is_large_in(flags_at(t->heap, object))) {
        scan_chunk(t, object, object);
    } else {
        visit_slots(s, object, header, shade_slot, t);
        t->work += size;
    }
}

ALWAYS_INLINE void tally(tracer *t, size_t region, unsigned age, size_t size) {
    uint32_t key = (uint32_t)region * TN_AGES + age;
    struct tally *entry = &t->tally[(region + (size_t)age * 7) % TALLY_ENTRIES];
    if (RARELY(entry->key != key)) {
        flush_tally(t, entry);
        entry->key = key;
    }
    entry->bytes += (uint32_t)size;
}

static void scan_unusual(tracer *t, uintptr_t entry) {
    const heap *h = t->heap;
    if (entry & REST_OF_LARGE) {
        scan_chunk(t, large_object(h, region_head(h, entry)), entry - REST_OF_LARGE);
        return;
    }
    uint64_t header = header_of(entry);
    size_t size = size_from_header(&h->types, header);
    tally(t, region_index(h, entry), header_age(header), lesser(size, h->region_size));
    t->bytes += excess(size, h->region_size);
    scan_slots(t, entry, header);
}

/* The inner loop, for small objects with a slot mask. It stops at the first that is not one, or once it has
 * found enough, and returns how many it scanned. The processor cannot guess whether a slot leads anywhere, so
 * no branch depends on that. Atomics make the compiler reload whatever lives in memory, hence the locals. */
__attribute__((noinline)) static size_t scan_plain(tracer *t, const uintptr_t *objects, size_t count) {
    const uintptr_t base = t->heap->base, span = t->heap->span;
    const unsigned shift = t->heap->region_shift, traces = t->traces;
    _Atomic uint8_t *const flags = t->heap->flags;
    const bitmap marks = t->heap->marks;
    const shape *const shapes = t->heap->types.shapes;
    size_t scanned = 0, found = t->found_count;
    for (; scanned < count && found < ENOUGH_FOUND; scanned++) {
        uintptr_t object = objects[scanned];
        if (RARELY(object & REST_OF_LARGE))
            break;
        uint64_t header = header_of(object);
        const shape *s = &shapes[header_type(header)];
        size_t size = shape_size(s, header_length_field(header)); /* a hashed array seems huge */
        if (RARELY(s->kind > SHAPE_MASKED || size >> shift))
            break;
        tally(t, (object - base) >> shift, header_age(header), size);
        for (uint64_t bits = s->slot_mask; bits; bits &= bits - 1) {
            slot *place = (slot *)first_bit_address(reference_to(object), bits);
            uintptr_t value = atomic_load_explicit(place, memory_order_acquire), child = object_of(value);
            uintptr_t is_object = (child - base < span) & ~value;
            child = object ^ ((object ^ child) & -is_object); /* or any address that is safe to look up */
            __builtin_prefetch((void *)bitmap_word(marks, child));
            t->found[found] = child;
            found += is_object & ((load_relaxed(&flags[flags_place(child, shift)]) & traces) != 0);
        }
    }
    t->found_count = found;
    return scanned;
}

static void scan_batch(tracer *t, const uintptr_t *objects, size_t count) {
    for (size_t done = 0; done < count;) {
        if (!t->has_waiters)
            done += scan_plain(t, objects + done, count - done);
        if (t->found_count >= ENOUGH_FOUND)
            claim_found(t);
        else if (done < count)
            scan_unusual(t, objects[done++]);
    }
    t->scans += count;
    t->work += count * OBJECT_WORK;
}

static size_t fetch_batch(tracer *t, uintptr_t *objects) {
    size_t depth = t->depth, count = lesser(depth, BATCH);
    for (size_t i = 0; i < count; i++) {
        uintptr_t object = objects[i] = t->stack[--depth];
        __builtin_prefetch((void *)object);
        __builtin_prefetch((void *)(object + 3 * WORD)); /* its first slots may be on the next line */
    }
    t->depth = depth;
    return count;
}

/* One batch is scanned while the cache lines of the next arrive. */
void tracer_drain(void *context) {
    tracer *t = context;
    uintptr_t batches[2][BATCH];
    size_t work_limit = t->work + SLICE_WORK, fetched = 0;
    claim_found(t);
    for (unsigned turn = 0; fetched || (t->depth && t->work < work_limit); turn ^= 1) {
        size_t count = fetched ? fetched : fetch_batch(t, batches[turn]);
        fetched = t->work < work_limit ? fetch_batch(t, batches[!turn]) : 0;
        scan_batch(t, batches[turn], count);
        if (!fetched && t->found_count && t->found_count < BATCH)
            read_ahead_of_list(t);
        claim_found(t);
    }
}

void tracer_begin(tracer *t, trace *tr) {
    memset(t, 0, offsetof(tracer, found));
    t->heap = tr->marking->heap;
    t->trace = tr;
    t->traces = tr->traces;
    t->has_waiters = tr->waiting.count;
    t->defers = REGION_TRACED_OLD & ~tr->collects;
}

void tracer_end(tracer *t) {
    trace *tr = t->trace;
    claim_found(t);
    share_claims(t);
    if (t->depth > 1 && !load_relaxed(&tr->grey.count)) /* others may be idle: leave two packets, not one */
        share(t, t->depth / 2);
    while (t->depth)
        share(t, lesser(t->depth, PACKET_CAPACITY));
    if (t->deferred)
        packet_list_push(&tr->marking->old.grey, t->deferred);
    for (size_t i = 0; i < DOUBTFUL_LISTS; i++)
        if (t->doubtful[i])
            packet_list_push(&tr->doubtful[i], t->doubtful[i]);
    for (size_t i = 0; i < TALLY_ENTRIES; i++)
        flush_tally(t, &t->tally[i]);
    add_relaxed(&tr->bytes, t->bytes);
    if (t->scans)
        store_relaxed(&tr->scans, 1);
}

void tracer_visit_slot(void *context, slot *place) {
    shade_slot(context, place);
}

/* The holder may be dead, so even a bootstrap takes only its young targets for roots. */
ALWAYS_INLINE uintptr_t shade_remembered(void *context, slot *place, uintptr_t weak) {
    uintptr_t value = atomic_load_explicit(place, memory_order_acquire);
    if (RARELY(weak))
        meet_weak(context, weak, REGION_TRACED_YOUNG);
    else
        shade(context, value, REGION_TRACED_YOUNG);
    return value;
}

static void visit_word(void *context, uintptr_t word) {
    tracer *t = context;
    uintptr_t object = object_held_by(t->heap, word, t->traces, t->starts);
    if (object)
        shade(t, reference_to(object), t->traces);
    t->work += OBJECT_WORK;
}

static bool resolve_some_words(tracer *t) {
    marking *m = t->trace->marking;
    if (!load_relaxed(&m->noted[GENERATION_YOUNG]) && !load_relaxed(&m->noted[GENERATION_OLD]))
        return false;
    t->starts = &(start_cache){0};
    bool found = ambiguous_take(m, t->traces, visit_word, t);
    t->starts = NULL;
    t->work += found * OBJECT_WORK;
    return found;
}

/* The roots that a region holds: its pins if it is traced, and if not, whatever it has that points at the
 * young. */
static bool scan_some_region(tracer *t) {
    const heap *h = t->heap;
    size_t index;
    if (!cursor_claim(&t->trace->regions, &index))
        return false;
    region *r = &h->regions[index];
    unsigned flags = region_flags(h, r);
    if (region_has_pins(r) && region_flags(h, region_head(h, region_start(h, r))) & t->traces) {
        t->starts = &(start_cache){0};
        pins_visit_region(h, r, visit_word, t);
        t->starts = NULL;
    }
    if (flags & REGION_OLD && t->defers && load_relaxed(&r->born) < h->epoch)
        t->work += cards_scan(h, r, false, shade_remembered, t);
    t->work += OBJECT_WORK;
    return true;
}

static bool take_packet(tracer *t) {
    marking *m = t->trace->marking;
    packet *p = packet_list_pop(&t->trace->grey);
    if (p) {
        memcpy(t->stack, p->entries, p->count * sizeof *t->stack);
        t->depth = p->count;
    } else if ((p = (packet *)queue_take(&m->overwritten))) {
        for (size_t i = 0; i < p->count; i++)
            take_grey(t, p->entries[i], flags_at(t->heap, p->entries[i]));
    } else {
        return false;
    }
    t->work += OBJECT_WORK;
    packet_recycle(&m->packets, p);
    return true;
}

size_t tracer_slice(void *trace, copier *unused) {
    (void)unused;
    tracer t;
    tracer_begin(&t, trace);
    while (t.work < SLICE_WORK &&
           (t.depth || take_packet(&t) || resolve_some_words(&t) || scan_some_region(&t)))
        tracer_drain(&t);
    tracer_end(&t);
    return t.work;
}

void tracer_rescan(trace *tr) {
    heap *h = tr->marking->heap;
    tracer t;
    tracer_begin(&t, tr);
    FOR_EACH_REGION (r, h) {
        if (!(region_flags(h, r) & tr->collects) || !atomic_exchange(&r->overflowed, false))
            continue;
        share_claims(&t); /* this tracer may be the one that flagged the region */
        FOR_EACH_BIT (object, h->marks, region_start(h, r), region_end(h, r)) {
            if (is_listed_in(region_flags(h, r)) && !bitmap_test(h->live, object)) /* a bit of a black run */
                continue;
            scan_slots(&t, object, header_of(object));
            while (t.depth || t.found_count) /* or a list would take a rescan for each link */
                tracer_drain(&t);
        }
    }
    t.scans++;
    tracer_end(&t);
}
