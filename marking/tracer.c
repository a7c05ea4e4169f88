#include "marking/tracer.h"

#include "base/fault.h"
#include "heap/own_types.h"

#include <string.h>

enum {
    BATCH = 32,
    LIST_STEP = 1536,
    LIST_LOOKAHEAD = 4096,
    CHUNK = 2048 /* a large object is scanned this much at a time */
};

/* A stack entry is an object; or, with this tag, a part of a large one. A part begins at a multiple of CHUNK,
 * which leaves room beside the tag for the logarithm of its length in chunks. */
enum { PART_OF_LARGE = 1 };

static uintptr_t part_entry(uintptr_t from, unsigned order) {
    return from | order << 1 | PART_OF_LARGE;
}

void tracer_overflow(marking *m, uintptr_t entry) {
    rare(RARE_MARK_OVERFLOW);
    /* Counted now, because a rescan cannot tell what was counted before. */
    if (!(entry & PART_OF_LARGE))
        count_marked(m->heap, entry, 1);
    region *r = region_head(m->heap, entry);
    atomic_store(&r->overflowed, true);
    atomic_fetch_or(&m->overflowed, region_flags(m->heap, r) & REGION_TRACED);
}

/* Shares every `stride`th entry of [first, end). They fit a packet. */
static void share(tracer *t, size_t first, size_t end, size_t stride) {
    marking *m = t->trace->marking;
    packet *p = t->emptied ? t->emptied : packet_obtain(&m->packets, /*bounded=*/true);
    t->emptied = NULL;
    for (size_t i = first; i < end; i += stride) {
        if (p)
            p->entries[p->count++] = t->stack[i];
        else
            tracer_overflow(m, t->stack[i]);
    }
    if (p)
        packet_list_push(&t->trace->grey, p);
}

/* The oldest entries lead to the most work, so they are the ones to give away. */
static void make_room(tracer *t) {
    share(t, 0, PACKET_CAPACITY, 1);
    t->depth -= PACKET_CAPACITY;
    memmove(t->stack, t->stack + PACKET_CAPACITY, t->depth * sizeof *t->stack);
}

/* While there are fewer packets than tracers, the entries are dealt out like cards, so that each packet has
 * some of the oldest. Otherwise neighbours stay together. */
static void share_all(tracer *t) {
    size_t wanted = excess(t->trace->tracers, load_relaxed(&t->trace->grey.count));
    size_t least = (t->depth + PACKET_CAPACITY - 1) / PACKET_CAPACITY;
    size_t hands = wanted > 1 ? lesser(greater(wanted, least), t->depth) : 0;
    for (size_t hand = 0; hand < hands; hand++)
        share(t, hand, t->depth, hands);
    for (size_t first = 0; !hands && first < t->depth; first += PACKET_CAPACITY)
        share(t, first, lesser(first + PACKET_CAPACITY, t->depth), 1);
    t->depth = 0;
}

static inline void push(tracer *t, uintptr_t entry) {
    if (RARELY(t->depth == TRACER_STACK))
        make_room(t);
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
    } else if (!append(t, &t->deferred, &m->old.grey, /*bounded=*/true, object)) {
        tracer_overflow(m, object);
        t->overflowed = r;
    }
}

void tracer_take_grey(tracer *t, uintptr_t object) {
    if (RARELY(flags_at(t->heap, object) & t->defers))
        defer(t, object);
    else
        push(t, object);
}

/* Scattered references would each cost a claim a wrong guess and a cache miss. This drops those to regions
 * that are not traced, and fetches the others' words of the mark bitmap together. Returns how many are left.
 */
static size_t prepare_scattered(tracer *t, size_t count) {
    _Atomic uint8_t *const flags = t->heap->flags;
    const unsigned shift = t->heap->region_shift, traces = t->traces;
    const bitmap marks = t->heap->marks;
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        uintptr_t value = t->found[kept] = t->found[i];
        kept += (load_relaxed(&flags[flags_place(value, shift)]) & traces) != 0;
    }
    for (size_t i = 0; i < kept; i++)
        __builtin_prefetch((void *)bitmap_word(marks, t->found[i] - HEADER_SIZE));
    return kept;
}

void tracer_claim_found(tracer *t) {
    const size_t found = t->found_count, count = t->is_clustered ? found : prepare_scattered(t, found);
    t->found_count = 0;
    t->claims.misses = found - count;
    if (RARELY(t->traces & t->defers)) {
        for (size_t i = 0; i < count; i++)
            if (claims_add(&t->claims, t->heap, t->traces, object_of(t->found[i])))
                tracer_take_grey(t, object_of(t->found[i]));
    } else {
        _Static_assert(MOST_FOUND <= (int)PACKET_CAPACITY, "one packet's room is enough");
        if (RARELY(t->depth + count > TRACER_STACK))
            make_room(t);
        size_t depth = t->depth;
#pragma GCC unroll 2
        for (size_t i = 0; i < count; i++) {
            uintptr_t object = t->stack[depth] = object_of(t->found[i]);
            depth += claims_add(&t->claims, t->heap, t->traces, object);
        }
        t->depth = depth;
    }
    t->is_clustered = t->claims.misses <= found / 4;
}

ALWAYS_INLINE void shade_slot(void *context, slot *place) {
    tracer *t = context;
    tracer_shade(t, atomic_load_explicit(place, memory_order_acquire), t->traces);
}

void tracer_visit_slot(void *context, slot *place) {
    shade_slot(context, place);
}

static bool is_doubtful(const tracer *t, uintptr_t value) {
    return leads_to_unmarked(t->trace, value) && !claims_have(&t->claims, object_of(value));
}

/* A target is kept alive after all if this trace cannot decide on it, or has no memory to remember it. An
 * ephemeron's value is put off with its key. */
void tracer_meet_weak(tracer *t, uintptr_t object, unsigned traces) {
    const shape *s = shape_of(&t->heap->types, header_of(object));
    uintptr_t body = reference_to(object);
    uint64_t strong = s->slot_mask;
    size_t list = s->kind - (size_t)SHAPE_WEAK;
    if (first_slot_is_weak(s, object) && is_doubtful(t, slot_value((slot *)body)) &&
        append(t, &t->doubtful[list], &t->trace->doubtful[list], /*bounded=*/false, body))
        strong = s->kind == SHAPE_GUARD ? strong - 1 : 0;
    for (; strong; strong &= strong - 1)
        tracer_shade(t, slot_value((slot *)first_bit_address(body, strong)), traces);
}

static void release_waiters(tracer *t, uintptr_t key) {
    FOR_EACH_WAITER (w, &t->trace->waiting, key)
        tracer_shade(t, slot_value(&((ephemeron *)w->ephemeron)->value), t->traces);
}

/* The heap's bounds, for loops to keep in registers: atomics make the compiler reload what lives in memory.
 */
typedef struct finder {
    uintptr_t first, half_span;
    uintptr_t *found;
    size_t count;
} finder;

static inline finder finder_of(tracer *t) {
    return (finder){reference_to(t->heap->base), t->heap->span / 2, t->found, t->found_count};
}

/* The rotation puts an immediate's tag on top, so that one comparison does all that heap_holds does. */
ALWAYS_INLINE void find_in_slot(void *context, slot *place) {
    finder *f = context;
    uintptr_t value = atomic_load_explicit(place, memory_order_acquire), offset = value - f->first;
    f->found[f->count] = value;
    f->count += (offset >> 1 | offset << 63) < f->half_span;
}

static void scan_between(tracer *t, const shape *s, uintptr_t object, uint64_t header, uintptr_t from,
                         uintptr_t to) {
    finder f = finder_of(t);
    for (uintptr_t stop; from < to; from = stop) {
        stop = lesser(to, from + (MOST_FOUND - f.count) * WORD);
        visit_slots_between(s, object, header, from, stop, find_in_slot, &f);
        t->found_count = f.count;
        if (f.count >= ENOUGH_FOUND)
            tracer_claim_found(t);
        f.count = t->found_count;
    }
}

/* Leaves all but the first chunk on the stack, in halves, so that a few steps give any number of tracers
 * some. */
static void scan_part(tracer *t, uintptr_t object, uintptr_t from, unsigned order) {
    uint64_t header = header_of(object);
    const shape *s = shape_of(&t->heap->types, header);
    uintptr_t end = object + shape_size(s, header_length(header));
    while (order--)
        if (from + ((size_t)CHUNK << order) < end)
            push(t, part_entry(from + ((size_t)CHUNK << order), order));
    scan_between(t, s, object, header, greater(from, reference_to(object)), lesser(from + CHUNK, end));
    t->work += CHUNK;
}

static void scan_slots(tracer *t, uintptr_t object, uint64_t header) {
    const shape *s = shape_of(&t->heap->types, header);
    size_t size = shape_size(s, header_length(header));
    if (RARELY(t->has_waiters))
        release_waiters(t, reference_to(object));
    if (s->kind >= SHAPE_WEAK) {
        tracer_meet_weak(t, object, t->traces);
    } else if (s->kind <= SHAPE_MASKED) {
        visit_slots(s, object, header, shade_slot, t);
    } else if (is_large_in(flags_at(t->heap, object))) {
        scan_part(t, object, align_down(object, CHUNK), 64 - (unsigned)__builtin_clzll(size / CHUNK + 1));
    } else {
        scan_between(t, s, object, header, reference_to(object), object + size);
        t->work += size;
    }
}

static void flush_tally(tracer *t, struct tally *entry) {
    if (entry->bytes)
        add_relaxed(&t->heap->regions[entry->key / TN_AGES].marked[entry->key % TN_AGES], entry->bytes);
    t->bytes += entry->bytes;
    entry->bytes = 0;
}

ALWAYS_INLINE uint32_t *tally_for(tracer *t, uintptr_t object, uint64_t header) {
    size_t region = region_index(t->heap, object);
    uint32_t key = (uint32_t)region * TN_AGES + header_age(header);
    struct tally *entry = &t->tally[(region + (size_t)header_age(header) * 7) % TALLY_ENTRIES];
    if (RARELY(entry->key != key)) {
        flush_tally(t, entry);
        entry->key = key;
    }
    return &entry->bytes;
}

static void scan_unusual(tracer *t, uintptr_t entry) {
    const heap *h = t->heap;
    if (entry & PART_OF_LARGE) {
        scan_part(t, large_object(h, region_head(h, entry)), align_down(entry, CHUNK), entry % CHUNK >> 1);
        return;
    }
    uint64_t header = header_of(entry);
    size_t size = size_from_header(&h->types, header);
    *tally_for(t, entry, header) += (uint32_t)lesser(size, h->region_size);
    t->bytes += excess(size, h->region_size);
    scan_slots(t, entry, header);
}

/* The inner loop, for small objects whose slots are in a mask and a short array. It stops at the first that
 * is not one, or once it has found enough, and returns where. Objects come in runs of one kind and one
 * region, so what depends only on those is worked out once for a run. */
__attribute__((noinline)) static const uintptr_t *scan_plain(tracer *t, const uintptr_t *next,
                                                             const uintptr_t *end) {
    const uintptr_t region_and_tag = -t->heap->region_size | PART_OF_LARGE;
    finder f = finder_of(t);
    while (next < end && f.count < ENOUGH_FOUND && !(*next & PART_OF_LARGE)) {
        const uintptr_t *const run = next, first = *next;
        const uint64_t header = header_of(first), length = header_length(header);
        const shape *s = shape_of(&t->heap->types, header);
        const size_t size = shape_size(s, length),
                     array = s->kind == SHAPE_ARRAY ? length * s->element_size : 0;
        if (RARELY(s->kind > SHAPE_ARRAY || array > (size_t)MASK_SLOTS * WORD || size & region_and_tag))
            break;
        const uint64_t mask = s->slot_mask;
        const size_t elements = HEADER_SIZE + s->elements_offset;
        uintptr_t object = first;
        do {
            for (uint64_t bits = mask; bits; bits &= bits - 1)
                find_in_slot(&f, (slot *)first_bit_address(reference_to(object), bits));
            for (size_t offset = 0; offset < array; offset += WORD)
                find_in_slot(&f, (slot *)(object + elements + offset));
        } while (++next < end && f.count < ENOUGH_FOUND && !(((object = *next) ^ first) & region_and_tag) &&
                 !header_with_bucket(header_of(object) ^ header, 0));
        *tally_for(t, first, header) += (uint32_t)(size * (size_t)(next - run));
        t->work += array * (size_t)(next - run);
    }
    t->found_count = f.count;
    return next;
}

static void scan_batch(tracer *t, const uintptr_t *objects, size_t count) {
    for (const uintptr_t *next = objects, *end = objects + count; next < end;) {
        if (!t->has_waiters)
            next = scan_plain(t, next, end);
        if (t->found_count >= ENOUGH_FOUND)
            tracer_claim_found(t);
        else if (next < end)
            scan_unusual(t, *next++);
    }
    t->scans += count;
    t->work += count * OBJECT_WORK;
}

static size_t fetch_batch(tracer *t, uintptr_t *objects) {
    size_t count = lesser(t->depth, BATCH);
    const uintptr_t *top = t->stack + (t->depth -= count);
#pragma GCC unroll 4
    for (size_t i = 0; i < count; i++) {
        uintptr_t object = objects[i] = top[i];
        __builtin_prefetch((void *)object);
        __builtin_prefetch((void *)(object + 3 * WORD)); /* its first slots may be on the next line */
    }
    return count;
}

/* A list shows one link at a time, so each is a cache miss that nothing overlaps. But its links were mostly
 * allocated in order, and then the next few lie just beyond this one. */
static inline void read_ahead_of_list(tracer *t) {
    uintptr_t link = 0;
    for (size_t i = 0; i < t->found_count; i++) {
        __builtin_prefetch((void *)object_of(t->found[i]));
        link = greater(link, t->found[i]);
    }
    uintptr_t from = lesser(link, t->last_link), to = greater(link, t->last_link);
    uintptr_t ahead = link > t->last_link ? LIST_LOOKAHEAD : -(uintptr_t)LIST_LOOKAHEAD;
    t->last_link = link;
    if (to - from <= LIST_STEP)
        for (uintptr_t line = from + ahead; line < to + ahead; line += CACHE_LINE)
            __builtin_prefetch((void *)line);
}

/* One batch is scanned while the cache lines of the next arrive. */
void tracer_drain(tracer *t, size_t work_limit) {
    uintptr_t batches[2][BATCH];
    size_t fetched = 0;
    tracer_claim_found(t);
    for (unsigned turn = 0; fetched || (t->depth && t->work < work_limit); turn ^= 1) {
        size_t count = fetched ? fetched : fetch_batch(t, batches[turn]);
        fetched = t->work < work_limit ? fetch_batch(t, batches[!turn]) : 0;
        scan_batch(t, batches[turn], count);
        if (!fetched && t->found_count && t->found_count < BATCH / 2)
            read_ahead_of_list(t);
        tracer_claim_found(t);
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
    tracer_claim_found(t);
    claims_share(&t->claims, t->heap);
    share_all(t);
    if (t->emptied)
        packet_recycle(&tr->marking->packets, t->emptied);
    if (t->deferred)
        packet_list_push(&tr->marking->old.grey, t->deferred);
    for (size_t i = 0; i < DOUBTFUL_LISTS; i++)
        if (t->doubtful[i])
            packet_list_push(&tr->doubtful[i], t->doubtful[i]);
    for (size_t i = 0; t->scans && i < TALLY_ENTRIES; i++)
        flush_tally(t, &t->tally[i]);
    if (t->scans) {
        add_relaxed(&tr->bytes, t->bytes);
        store_relaxed(&tr->scans, 1);
    }
}

void tracer_rescan(trace *tr) {
    heap *h = tr->marking->heap;
    tracer t;
    tracer_begin(&t, tr);
    FOR_EACH_REGION_IN (r, h, region_set_traced_by(tr->collects)) {
        if (!(region_flags(h, r) & tr->collects) || !atomic_exchange(&r->overflowed, false))
            continue;
        claims_share(&t.claims, h); /* this tracer may be the one that flagged the region */
        FOR_EACH_BIT (object, h->marks, region_start(h, r), region_end(h, r)) {
            if (is_listed_in(region_flags(h, r)) && !bitmap_test(h->live, object)) /* a bit of a black run */
                continue;
            scan_slots(&t, object, header_of(object));
            tracer_drain(&t, SIZE_MAX); /* or a list would take a rescan for each link */
        }
    }
    t.scans++;
    tracer_end(&t);
}
