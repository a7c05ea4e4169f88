#include "heap/shadow.h"

/* The low bits of a shadow word: a header's fate, or one of these. */
enum { DATA = FATE_SCOPE_ENDED + 1, SLOT, REMAINS, KIND_MASK = 7 };

enum { SERIAL_SHIFT = 48 }; /* the site's address lies below */

static _Atomic uint64_t *word_at(const shadow *s, uintptr_t address) {
    return &s->words[(address - s->heap->base) / WORD];
}

static unsigned kind_at(const shadow *s, uintptr_t address) {
    return load_relaxed(word_at(s, address)) & KIND_MASK;
}

static uint64_t payload_at(const shadow *s, uintptr_t address) {
    return align_down(load_relaxed(word_at(s, address)), KIND_MASK + 1);
}

static size_t reservation_for(const heap *h) {
    return h->span + bitmap_size(h->span);
}

bool shadow_open(shadow *s, const heap *h) {
    s->heap = h;
    lock_init(&s->lock);
    if (!h->poisons)
        return true;
    s->words = memory_reserve(reservation_for(h), 0);
    s->ever_fixed = (bitmap){(uintptr_t)s->words + h->span - bitmap_size(h->base)};
    return s->words;
}

void shadow_close(shadow *s) {
    if (!s->words)
        return;
    memory_release((void *)s->words, reservation_for(s->heap));
    address_map_free(&s->outside, s->heap->types.arena);
    address_map_free(&s->excused, s->heap->types.arena);
}

static void fill_body(const shadow *s, uintptr_t object, size_t size, unsigned kind) {
    for (size_t distance = HEADER_SIZE; distance < size; distance += WORD)
        store_relaxed(word_at(s, object + distance), distance | kind);
}

static void add_slot(void *context, slot *place) {
    store_relaxed(word_at(context, (uintptr_t)place), SLOT);
}

void shadow_note_fixed(const shadow *s, uintptr_t address) {
    occupant found = shadow_occupant(s, address);
    if (found.fate == FATE_ALIVE && !header_is_forwarded(header_of(found.object)))
        bitmap_set_range(s->ever_fixed, found.object, found.object + object_size(s->heap, found.object));
}

uint64_t shadow_add(shadow *s, uintptr_t object, const site *from) {
    uint64_t header = header_of(object), serial = add_relaxed(&s->births, 1) + 1;
    uint64_t origin = (uintptr_t)from >> SERIAL_SHIFT ? 0 : (uintptr_t)from;
    store_relaxed(word_at(s, object), serial << SERIAL_SHIFT | origin | FATE_ALIVE);
    fill_body(s, object, object_size(s->heap, object), DATA);
    visit_slots(shape_of(&s->heap->types, header), object, header, add_slot, s);
    if (shape_of(&s->heap->types, header)->immovable)
        shadow_note_fixed(s, object);
    return serial;
}

void shadow_copy(const shadow *s, uintptr_t copy, uintptr_t object, size_t size) {
    for (size_t offset = 0; offset < size; offset += WORD)
        store_relaxed(word_at(s, copy + offset), load_relaxed(word_at(s, object + offset)));
}

void shadow_slide(const shadow *s, uintptr_t destination, uintptr_t object, size_t size) {
    for (size_t offset = 0; offset < size; offset += WORD) {
        uint64_t word = load_relaxed(word_at(s, object + offset));
        store_relaxed(word_at(s, object + offset),
                      offset ? offset | REMAINS : payload_at(s, object) | FATE_MOVED);
        store_relaxed(word_at(s, destination + offset), word);
    }
}

void shadow_bury(const shadow *s, uintptr_t object, size_t size, fate end) {
    store_relaxed(word_at(s, object), payload_at(s, object) | end);
    fill_body(s, object, size, REMAINS);
}

occupant shadow_occupant(const shadow *s, uintptr_t address) {
    uintptr_t object = align_down(address, WORD);
    uint64_t word;
    while (((word = load_relaxed(word_at(s, object))) & KIND_MASK) == SLOT)
        object -= WORD;
    unsigned kind = word & KIND_MASK;
    if (kind >= DATA)
        word = load_relaxed(word_at(s, object -= word - kind));
    unsigned state = word & KIND_MASK;
    if (state >= DATA || (kind == REMAINS && state == FATE_ALIVE)) /* a newer object covers its header */
        return (occupant){0};
    uintptr_t origin = (word - state) % ((uint64_t)1 << SERIAL_SHIFT);
    return (occupant){.object = object, .fate = (fate)state, .site = (const site *)origin};
}

bool shadow_is_object(const shadow *s, uintptr_t address) {
    return kind_at(s, address) == FATE_ALIVE;
}

uintptr_t shadow_next_object(const shadow *s, uintptr_t from, uintptr_t end) {
    for (const _Atomic uint64_t *word = word_at(s, from); from < end; from += WORD, word++)
        if ((load_relaxed(word) & KIND_MASK) == FATE_ALIVE)
            return from;
    return end;
}

bool shadow_is_slot(const shadow *s, uintptr_t address) {
    return address % WORD == 0 && kind_at(s, address) == SLOT;
}

bool shadow_is_data(const shadow *s, uintptr_t address) {
    return kind_at(s, address) == DATA;
}

static uint64_t shadow_for(const shadow *s, uintptr_t value) {
    return SLOT | (heap_holds(s->heap, value) ? payload_at(s, object_of(value))
                                              : align_down(address_hash(value), KIND_MASK + 1));
}

static uint64_t shadow_for_current(const shadow *s, const slot *place) {
    return shadow_for(s, atomic_load_explicit(place, memory_order_acquire));
}

/* Racing stores may get here in either order, so each records what the slot holds now. The last exchange
 * comes after every store whose exchange preceded it, and is repeated if it missed one of them. */
void shadow_note_store(shadow *s, const slot *place) {
    if (shadow_covers(s, (uintptr_t)place)) {
        for (uint64_t noted = 0, current; (current = shadow_for_current(s, place)) != noted; noted = current)
            atomic_exchange_explicit(word_at(s, (uintptr_t)place), current, memory_order_acq_rel);
        return;
    }
    pthread_mutex_lock(&s->lock);
    address_entry *entry = address_map_obtain(&s->outside, s->heap->types.arena, (uintptr_t)place);
    if (entry)
        entry->value = shadow_for_current(s, place);
    s->forgetful |= !entry;
    pthread_mutex_unlock(&s->lock);
}

bool shadow_agrees(shadow *s, const slot *place, uintptr_t value) {
    if (!value)
        return true;
    if (shadow_covers(s, (uintptr_t)place))
        return load_relaxed(word_at(s, (uintptr_t)place)) == shadow_for(s, value);
    pthread_mutex_lock(&s->lock);
    const address_entry *entry = address_map_find(&s->outside, (uintptr_t)place);
    bool agrees = entry ? entry->value == shadow_for(s, value) : s->forgetful;
    pthread_mutex_unlock(&s->lock);
    return agrees;
}

bool shadow_knows_outside(shadow *s, uintptr_t address) {
    pthread_mutex_lock(&s->lock);
    bool known = s->forgetful || address_map_find(&s->outside, address);
    pthread_mutex_unlock(&s->lock);
    return known;
}

void shadow_excuse(shadow *s, uintptr_t start, uintptr_t end) {
    if (!s->words)
        return;
    pthread_mutex_lock(&s->lock);
    address_entry *entry = address_map_obtain(&s->excused, s->heap->types.arena, start);
    if (entry)
        entry->value = greater(entry->value, end);
    pthread_mutex_unlock(&s->lock);
}
