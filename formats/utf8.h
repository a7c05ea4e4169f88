/* Telling text from other bytes, for names that users gave us and that we write out again. */
#pragma once

#include <stddef.h>

#define UTF8_REPLACEMENT "\xef\xbf\xbd"

/* The length of the character that starts the NUL-terminated `text`, or 0 if it is not valid UTF-8. */
size_t utf8_character_length(const char *text);
