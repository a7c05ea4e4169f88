#include "formats/utf8.h"

#include <stdbool.h>
#include <stdint.h>

size_t utf8_character_length(const char *text) {
    static const uint32_t least_of_length[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
    const unsigned char *byte = (const unsigned char *)text;
    if (byte[0] < 0x80)
        return 1;
    if (byte[0] < 0xc0 || byte[0] >= 0xf8)
        return 0;

    size_t length = 2 + (size_t)(byte[0] >= 0xe0) + (size_t)(byte[0] >= 0xf0);
    uint32_t code = byte[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((byte[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (byte[i] & 0x3fU);
    }
    bool surrogate = code >= 0xd800 && code <= 0xdfff;
    return code < least_of_length[length] || code > 0x10ffff || surrogate ? 0 : length;
}
