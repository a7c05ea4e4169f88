/* Side bitmaps with one bit for each heap word. One bitmap word covers one card. */
#pragma once

#include "base/system.h"

#include <tenure.h>

enum { CARD_SHIFT = TN_CARD_SHIFT_, CARD_SIZE = 1 << CARD_SHIFT };

/* Biased, so that an address indexes it without a subtraction. */
typedef struct bitmap {
    uintptr_t biased;
} bitmap;

static inline _Atomic uint64_t *bitmap_word(bitmap map, uintptr_t address) {
    return (_Atomic uint64_t *)(map.biased + (address >> CARD_SHIFT) * sizeof(uint64_t));
}

static inline uint64_t bitmap_bit(uintptr_t address) {
    return (uint64_t)1 << (address >> 3 & 63);
}

static inline size_t bitmap_size(size_t heap_bytes) {
    return heap_bytes / 64;
}

/* Acquire: whoever sees an object's bit sees its header. */
static inline uint64_t bitmap_load(bitmap map, uintptr_t address) {
    return atomic_load_explicit(bitmap_word(map, address), memory_order_acquire);
}

static inline bool bitmap_test(bitmap map, uintptr_t address) {
    return bitmap_load(map, address) & bitmap_bit(address);
}

/* Sets the bit; true for the one caller that changed it. */
static inline bool bitmap_claim(bitmap map, uintptr_t address) {
    _Atomic uint64_t *word = bitmap_word(map, address);
    uint64_t bit = bitmap_bit(address);
    return !(load_relaxed(word) & bit) && !(atomic_fetch_or_explicit(word, bit, memory_order_relaxed) & bit);
}

/* Sets some bits of a card's word. Release, because a bit publishes its object's header. */
static inline void bitmap_publish(bitmap map, uintptr_t card, uint64_t bits) {
    atomic_fetch_or_explicit(bitmap_word(map, card), bits, memory_order_release);
}

/* For the only writer of this card's word. */
static inline void bitmap_set_owned(bitmap map, uintptr_t address) {
    _Atomic uint64_t *word = bitmap_word(map, address);
    atomic_store_explicit(word, load_relaxed(word) | bitmap_bit(address), memory_order_release);
}

/* Sets every bit of [start, end). Others may be setting bits in the words at either end. */
static inline void bitmap_set_range(bitmap map, uintptr_t start, uintptr_t end) {
    _Atomic uint64_t *word = bitmap_word(map, start), *last = bitmap_word(map, end - 1);
    uint64_t head = -bitmap_bit(start), tail = bitmap_bit(end - 1) * 2 - 1;
    atomic_fetch_or_explicit(word, word == last ? head & tail : head, memory_order_relaxed);
    while (++word < last)
        store_relaxed(word, UINT64_MAX);
    if (word == last)
        atomic_fetch_or_explicit(word, tail, memory_order_relaxed);
}

static inline void bitmap_clear_owned(bitmap map, uintptr_t address) {
    _Atomic uint64_t *word = bitmap_word(map, address);
    store_relaxed(word, load_relaxed(word) & ~bitmap_bit(address));
}

static inline uintptr_t first_bit_address(uintptr_t card, uint64_t bits) {
    return card + (uintptr_t)__builtin_ctzll(bits) * 8;
}

static inline uintptr_t last_bit_address(uintptr_t card, uint64_t bits) {
    return card + (uintptr_t)(63 - __builtin_clzll(bits)) * 8;
}

/* The first set address in [from, end), or `end`. */
static inline uintptr_t bitmap_next(bitmap map, uintptr_t from, uintptr_t end) {
    uint64_t wanted = -bitmap_bit(from);
    for (uintptr_t card = align_down(from, CARD_SIZE); card < end; card += CARD_SIZE, wanted = UINT64_MAX) {
        uint64_t bits = bitmap_load(map, card) & wanted;
        if (bits)
            return lesser(first_bit_address(card, bits), end);
    }
    return end;
}

/* The last set address in [start, upto], or 0. `start` is card-aligned. */
static inline uintptr_t bitmap_previous(bitmap map, uintptr_t start, uintptr_t upto) {
    uint64_t wanted = bitmap_bit(upto) * 2 - 1;
    for (uintptr_t card = align_down(upto, CARD_SIZE); card >= start;
         card -= CARD_SIZE, wanted = UINT64_MAX) {
        uint64_t bits = bitmap_load(map, card) & wanted;
        if (bits)
            return last_bit_address(card, bits);
    }
    return 0;
}

#define FOR_EACH_BIT(address, map, start, end)                                \
    for (uintptr_t address = bitmap_next(map, start, end); (address) < (end); \
         (address) = bitmap_next(map, (address) + 8, end))
