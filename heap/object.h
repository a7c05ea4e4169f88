/* Object headers. Inside the library an "object" is the address of its header; a "reference" is what a
 * program holds, 8 bytes further on.
 *
 *     63        28 27    12 11     6 5   2  1  0
 *     |  length   |  type  | bucket  | age | A | 0 |      or      | address of the copy | 1 |
 *
 * A is set if the reference must be a multiple of 16. The second form is that of an object that has been
 * copied.
 *
 * An object that may move keeps its identity hash in the bits that its length does not need, so the hash goes
 * wherever the header does. A longer length leaves fewer bits, but fewer such objects fit in a heap.
 *
 *     63  62   58 57                                  28
 *     | 1 | width |  serial  | length, less its leading 1 |      `width` is the length's, in bits
 *
 * A length of 2^35 or more needs that top bit for itself, and says so by setting the bottom one as well.
 *
 * A thread may hash an object at any time, so whoever else changes a header while threads run uses a CAS. */
#pragma once

#include "base/system.h"

#include <tenure.h>

typedef _Atomic uintptr_t slot;

enum {
    WORD = 8,
    HEADER_SIZE = 8,
    FORWARDED = 1,
    ALIGNED = 2,
    AGE_SHIFT = 2,
    BUCKET_SHIFT = 6,
    TYPE_SHIFT = 12,
    HEADER_BUCKETS = 1 << (TYPE_SHIFT - BUCKET_SHIFT),
    TYPE_LIMIT = 1 << (TN_LENGTH_SHIFT_ - TYPE_SHIFT),
    POISON = 0xde /* even, so that poison never passes for an immediate */
};

enum { TYPE_FILLER }; /* a filler's length is in words */

#define HASHED ((uint64_t)1 << 63)
#define SIZE_LIMIT ((uint64_t)64 << 30) /* in bytes, and in elements */

/* A slot may hold a reference, or NULL, with these bits added. */
enum { MARK_BITS = 6 };

static inline uintptr_t object_of(uintptr_t reference) {
    return align_down(reference, WORD) - HEADER_SIZE;
}

/* The word that an ambiguous pointer holds: the one before the word that it points into. That is in the same
 * object, at worst its header, whether the pointer is to the object, marked, into it or just past it. */
static inline uintptr_t word_held_by(uintptr_t pointer) {
    return align_down(pointer, WORD) - WORD;
}

/* NULL, marked or not, and immediates. */
static inline bool refers_to_nothing(uintptr_t value) {
    return value <= MARK_BITS || value & 1;
}

/* What a slot that holds `value` must hold once its object is at `object`. */
static inline uintptr_t reference_moved(uintptr_t value, uintptr_t object) {
    return object + HEADER_SIZE + (value & MARK_BITS);
}

static inline uintptr_t reference_to(uintptr_t object) {
    return object + HEADER_SIZE;
}

static inline _Atomic uint64_t *header_at(uintptr_t object) {
    return (_Atomic uint64_t *)object;
}

/* Acquire, for the two headers that change while others look: a forwarded one, and a large object's. */
static inline uint64_t header_of(uintptr_t object) {
    return atomic_load_explicit(header_at(object), memory_order_acquire);
}

static inline bool header_is_forwarded(uint64_t header) {
    return (header & (HASHED | FORWARDED)) == FORWARDED;
}

static inline uint64_t header_with_length(uint64_t header, uint64_t length) {
    return header | length << TN_LENGTH_SHIFT_ | length >> (63 - TN_LENGTH_SHIFT_);
}

static inline unsigned header_type(uint64_t header) {
    return (unsigned)(header >> TYPE_SHIFT) & (TYPE_LIMIT - 1);
}

static inline uint64_t header_length(uint64_t header) {
    return tn_header_length_(header);
}

/* For the inner loops: the length, or 2^35 and more if the object is hashed. */
static inline uint64_t header_length_field(uint64_t header) {
    return header >> TN_LENGTH_SHIFT_;
}

/* For a length of under TN_HASH_BITS_ bits. It keeps as many low bits of `serial` as there is room for. */
static inline uint64_t header_with_hash(uint64_t header, uint64_t serial) {
    uint64_t length = header_length(header), width = length ? 64 - (uint64_t)__builtin_clzll(length) : 0;
    uint64_t kept = excess(width, 1);
    uint64_t shared = (serial << kept | length % ((uint64_t)1 << kept)) % ((uint64_t)1 << TN_HASH_BITS_);
    return HASHED | (width << TN_HASH_BITS_ | shared) << TN_LENGTH_SHIFT_ |
           header % ((uint64_t)1 << TN_LENGTH_SHIFT_);
}

static inline unsigned header_age(uint64_t header) {
    return (unsigned)(header >> AGE_SHIFT) & (TN_AGES - 1);
}

static inline uint64_t header_with_age(uint64_t header, unsigned age) {
    return (header & ~((uint64_t)(TN_AGES - 1) << AGE_SHIFT)) | (uint64_t)age << AGE_SHIFT;
}

static inline unsigned header_bucket(uint64_t header) {
    return (unsigned)(header >> BUCKET_SHIFT) & (HEADER_BUCKETS - 1);
}

static inline uint64_t header_with_bucket(uint64_t header, uint64_t bucket) {
    return (header & ~((uint64_t)(HEADER_BUCKETS - 1) << BUCKET_SHIFT)) | bucket << BUCKET_SHIFT;
}

/* The word, or nothing, that must be skipped for an object with this header to go at `address`. */
static inline size_t header_padding(uint64_t header, uintptr_t address) {
    return header & ALIGNED ? reference_to(address) & WORD : 0;
}

static inline uintptr_t header_copy(uint64_t forwarded_header) {
    return forwarded_header - FORWARDED;
}

/* Covers [start, end) with one dead object, so that a walk by sizes can cross it. */
static inline void write_filler(uintptr_t start, uintptr_t end) {
    if (start < end)
        store_relaxed(header_at(start), (end - start - HEADER_SIZE) / WORD << TN_LENGTH_SHIFT_);
}
