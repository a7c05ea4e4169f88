#include "formats/lines.h"

#include "base/error.h"
#include "base/words.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum {
    END = -1,
    NAME_SHOWN_MAX = 90,
    UTF8_BYTES_MAX = 4,
    END_OF_DOS_FILE = 0x1a,
    HIGH_SURROGATE = 0xd800,
    LOW_SURROGATE = 0xdc00,
    SURROGATE_BITS = 0x3ff,
};

static const char BYTE_ORDER_MARK[] = "\xef\xbb\xbf";

bool lines_fail(line_reader *in, const char *format, ...) {
    if (in->failed)
        return false;
    in->failed = true;
    char cause[sizeof in->error->message];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    replace_controls(cause);

    /* A long path gives way to the cause. */
    size_t length = strlen(in->name);
    size_t cut = length > NAME_SHOWN_MAX ? length - NAME_SHOWN_MAX : 0;
    return fail(in->error, TN_ERROR_FILE, "%s%s:%" PRIu64 ": %s", cut ? "..." : "", in->name + cut,
                in->number ? in->number : 1, cause);
}

static bool read_more(line_reader *in) {
    if (in->at == in->filled)
        in->at = in->filled = 0;
    ssize_t got;
    do
        got = read(in->file, in->buffer + in->filled, sizeof in->buffer - in->filled);
    while (got < 0 && errno == EINTR);
    if (got < 0)
        return lines_fail(in, "cannot read: %s", strerror(errno));
    in->filled += (size_t)got;
    return got > 0;
}

void lines_start(line_reader *in, int file, const char *name, tn_error *error) {
    memset(in, 0, sizeof *in);
    in->file = file;
    in->name = name;
    in->error = error;
    while (in->filled < 2)
        if (!read_more(in))
            return;
    /* Without a mark, UTF-16 shows in the zero half of its first character. */
    const unsigned char *first = in->buffer;
    if ((first[0] == 0xff && first[1] == 0xfe) || (first[0] && !first[1]))
        in->encoding = ENCODING_UTF16_LITTLE;
    else if ((first[0] == 0xfe && first[1] == 0xff) || (!first[0] && first[1]))
        in->encoding = ENCODING_UTF16_BIG;
}

static int next_byte(line_reader *in) {
    return in->at < in->filled || read_more(in) ? in->buffer[in->at++] : END;
}

static int next_utf16_unit(line_reader *in) {
    int first = next_byte(in);
    int second = next_byte(in);
    if (first == END || second == END)
        return END;
    return in->encoding == ENCODING_UTF16_BIG ? first << 8 | second : second << 8 | first;
}

/* A byte, or in UTF-16 a code point. */
static int next_character(line_reader *in) {
    if (in->encoding == ENCODING_BYTES)
        return next_byte(in);
    int unit = next_utf16_unit(in);
    if ((unit & ~SURROGATE_BITS) != HIGH_SURROGATE)
        return unit;
    int low = next_utf16_unit(in);
    if ((low & ~SURROGATE_BITS) != LOW_SURROGATE)
        return 0;
    return 0x10000 + ((unit & SURROGATE_BITS) << 10 | (low & SURROGATE_BITS));
}

static void append(line_reader *in, int c) {
    if (c < 0x80 || in->encoding == ENCODING_BYTES) {
        in->text[in->length++] = (char)c;
        return;
    }
    int trailing = 1 + (c >= 0x800) + (c >= 0x10000);
    in->text[in->length++] = (char)(0xff80 >> trailing | c >> 6 * trailing);
    while (trailing--)
        in->text[in->length++] = (char)(0x80 | (c >> 6 * trailing & 0x3f));
}

bool lines_next(line_reader *in) {
    if (in->failed)
        return false;
    if (in->repeat) {
        in->repeat = false;
        return true;
    }
    int c = next_character(in);
    if (c == '\n' && in->after_return)
        c = next_character(in);
    if (c == END)
        return false;
    in->number++;
    for (in->length = 0; c != END && c != '\n' && c != '\r'; c = next_character(in)) {
        if (c == 0)
            return lines_fail(in, "this is not text in UTF-8 or UTF-16");
        if (in->length + UTF8_BYTES_MAX > LINE_BYTES_MAX)
            return lines_fail(in, "the line reaches the limit of %dK", LINE_BYTES_MAX / 1024);
        if (c != END_OF_DOS_FILE)
            append(in, c);
    }
    in->after_return = c == '\r';
    in->text[in->length] = '\0';

    /* On any line, since files get joined. */
    size_t mark = strlen(BYTE_ORDER_MARK);
    while (strncmp(in->text, BYTE_ORDER_MARK, mark) == 0) {
        in->length -= mark;
        memmove(in->text, in->text + mark, in->length + 1);
    }
    return !in->failed;
}

void lines_repeat(line_reader *in) {
    in->repeat = true;
}
