/* Taking DWARF's values from the front of a range. A read past the end gives zeros, and leaves the range
 * empty, so every loop ends. */
#pragma once

#include "base/elf_file.h"

#include <string.h>

static inline byte_range take(byte_range *from, uint64_t size) {
    byte_range taken = range_part(*from, 0, size);
    if (size)
        from->at = taken.at ? taken.end : from->end;
    return taken;
}

static inline uint8_t take_byte(byte_range *from) {
    return from->at && from->at != from->end ? *from->at++ : 0;
}

static inline uint64_t take_fixed(byte_range *from, size_t size) {
    _Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "the low byte comes first");
    uint64_t value = 0;
    byte_range taken = take(from, size);
    if (taken.at)
        memcpy(&value, taken.at, lesser(size, sizeof value));
    return value;
}

static inline uint64_t take_leb128(byte_range *from, bool is_signed) {
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 64;) {
        uint8_t byte = take_byte(from);
        value |= (uint64_t)(byte & 0x7f) << shift;
        shift += 7;
        if (!(byte & 0x80))
            return is_signed && byte & 0x40 && shift < 64 ? value | UINT64_MAX << shift : value;
    }
    return value;
}

static inline uint64_t take_number(byte_range *from) {
    return take_leb128(from, false);
}

static inline const char *take_string(byte_range *from) {
    const char *string = range_string(*from, 0);
    take(from, string ? strlen(string) + 1 : UINT64_MAX);
    return string;
}
