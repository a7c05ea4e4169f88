/* The dead runs of old regions that cannot be evacuated, on offer for allocation when memory is short. */
#pragma once

#include "heap/heap.h"

typedef struct stretch {
    uintptr_t start;
    size_t size;
} stretch;

/* Offers the holes of a swept old region. */
void holes_offer(heap *h, region *r);

/* Takes every hole off offer. Buffers already cut from them stay open until their threads retire them. */
void holes_withdraw(heap *h);

/* Under the heap's lock. At least `least` bytes and at most `wanted`, or none. */
stretch holes_take(heap *h, size_t least, size_t wanted);

/* The bytes on offer in holes that an object of this size is sure to fit. */
size_t holes_fitting(heap *h, size_t size);
