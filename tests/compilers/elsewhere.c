/* The other file of rare_shapes.c and small_locals.c. */
#include "loops.h"

#include <string.h>

enum { LAST = 1000003 };

uint8_t *byte_from_end(uint8_t *bytes, long i) {
    return &bytes[LAST - i];
}

uint64_t exchange_byte(tn_thread *t, uint8_t *byte, long i) {
    uint64_t before = *byte;
    *byte = (uint8_t)work(t, (uint64_t)i);
    return before;
}

void set_element(uintptr_t tagged, long i, uint64_t value) {
    *(uint8_t *)(tagged + (uintptr_t)i - 1) = (uint8_t)value;
}

uint32_t half_elsewhere(const void *word, size_t which) {
    uint32_t half;
    memcpy(&half, (const char *)word + sizeof half * which, sizeof half);
    return half;
}
