/* Identity hashes. An object that may move is given a serial number, which heap/object.h finds room for in
 * its header. Serial numbers collide only when they wrap, where random ones would from the first thousands.
 *
 * A thread holds only objects that are done moving, so no copy can miss the write. */
#include "mutator/arguments.h"

enum { SERIAL_BATCH = 256 };

/* Each step can be undone, so different words give different hashes. */
static uint64_t mix(uint64_t word) {
    word = address_hash(word) * UINT64_C(0xd6e8feb86659fd93);
    return word ^ word >> 32;
}

static uint64_t hash_in(uint64_t header) {
    return mix(header >> TYPE_SHIFT);
}

static uint64_t next_serial(tn_thread *t) {
    if (t->serial % SERIAL_BATCH == 0)
        t->serial = add_relaxed(&t->heap->serials, SERIAL_BATCH);
    return t->serial++;
}

__attribute__((noinline)) static uint64_t first_hash(tn_thread *t, uintptr_t object, uint64_t header) {
    if (flags_at(t->heap, object) & REGION_LARGE)
        return mix(object);
    if (header_length(header) >> TN_HASH_BITS_) /* of elements that have no size */
        return hash_in(header);
    for (uint64_t serial = next_serial(t); !(header & HASHED);) {
        uint64_t hashed = header_with_hash(header, serial);
        if (atomic_compare_exchange_weak_explicit(header_at(object), &header, hashed, memory_order_relaxed,
                                                  memory_order_relaxed))
            header = hashed;
    }
    return hash_in(header);
}

uint64_t tn_hash(tn_thread *t, const void *object) {
    uint64_t header = checked_header(t, object, "tn_hash");
    return header & HASHED ? hash_in(header) : first_hash(t, object_of((uintptr_t)object), header);
}
