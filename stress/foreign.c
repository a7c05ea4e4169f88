#include "stress/foreign.h"

#include "collector/collector.h"
#include "stress/model.h"
#include "stress/tally.h"

static bool allowed;
static uintptr_t heap_start, heap_end;
static counter *rounds;

void foreign_declare(void) {
    rounds = tally_declare("event", "foreign_round");
}

void foreign_open(const tn_heap *collector) {
    allowed = collector->settings.foreign;
    heap_start = collector->heap.base;
    heap_end = collector->heap.base + collector->heap.span;
    tally_add(rounds, allowed);
}

void *non_reference(uint64_t bits) {
    uintptr_t few = 2 * (1 + (bits >> 8) % 16); /* even, and mostly not aligned */
    switch (allowed ? bits % 8 : 0) {
    case 1:
        return &rounds;
    case 2:
        return (void *)few;
    case 3:
        return (void *)(heap_start - few);
    case 4:
        return (void *)(heap_end + WORD + few);
    case 5: /* a boxed double that, but for its top bits, would point into the heap */
        return (void *)(heap_start + (bits >> 8) % MIB * WORD + (few << 56));
    case 6:
        return (void *)-few;
    default:
        return immediate(bits);
    }
}
