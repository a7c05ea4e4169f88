/* Identity hashes. An object that may move is given a serial number, which heap/object.h finds room for in
 * its header. Serial numbers collide only when they wrap, where random ones would from the first thousands.
 *
 * A thread holds only objects that are done moving, so no copy can miss the write. */
#include "mutator/arguments.h"

enum { LARGEST_BATCH = 256, USED_FOR_EACH_SPARE = 16 };

/* Each step can be undone, so different words give different hashes. */
static uint64_t mix(uint64_t word) {
    word = address_hash(word) * UINT64_C(0xd6e8feb86659fd93);
    return word ^ word >> 32;
}

static uint64_t hash_in(uint64_t header) {
    return mix(header >> TYPE_SHIFT);
}

/* What is left of a batch is lost when the thread detaches, so batches grow only with its use of them. */
static uint64_t next_serial(tn_thread *t) {
    if (t->serials.next == t->serials.end) {
        uint64_t batch = lesser(1 + t->serials.taken / USED_FOR_EACH_SPARE, LARGEST_BATCH);
        t->serials.next = add_relaxed(&t->heap->serials, batch);
        t->serials.end = t->serials.next + batch;
        t->serials.taken += batch;
    }
    return t->serials.next++;
}

/* Wraps at the largest prime that the header has room for. At a power of two, a program that kept every 256th
 * object that it hashed would see only a 256th of the hashes. */
static uint64_t wrap(uint64_t serial, uint64_t header) {
    static const uint8_t DOWN_TO_PRIME[TN_HASH_BITS_ + 1] = {
        0, 0, 1, 1, 3, 1, 3, 1, 5, 3, 3, 9, 3, 1, 3, 19, 15, 1, 5, 1, 3, 9, 3, 15, 3, 39, 5, 39, 57, 3, 35};
    unsigned bits = TN_HASH_BITS_ - (63 - (unsigned)__builtin_clzll(header_length(header) | 1));
    return serial % (((uint64_t)1 << bits) - DOWN_TO_PRIME[bits]);
}

__attribute__((noinline)) static uint64_t first_hash(tn_thread *t, uintptr_t object, uint64_t header) {
    if (is_large_in(flags_at(t->heap, object)))
        return mix(object);
    for (uint64_t serial = wrap(next_serial(t), header); !(header & HASHED);) {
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
