#include "formats/lines.h"

#include "base/error.h"
#include "base/words.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { END = -1, NAME_SHOWN_MAX = 90, LONGEST_MARK = 4, END_OF_DOS_FILE = 0x1a, STREAM_HOLE_MAX = 256 << 20 };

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
    line_bytes *raw = &in->raw;
    raw->filled -= raw->at;
    memmove(raw->bytes, raw->bytes + raw->at, raw->filled);
    raw->at = 0;
    ssize_t got =
        TEMP_FAILURE_RETRY(read(in->file, raw->bytes + raw->filled, sizeof raw->bytes - raw->filled));
    if (got < 0)
        return lines_fail(in, "cannot read: %s", strerror(errno));
    raw->filled += (size_t)got;
    return got > 0;
}

static const char *marked_encoding(const line_bytes *raw) {
    static const struct {
        const char *mark, *encoding;
        size_t length;
    } marks[] = {{"\xff\xfe\0\0", "UTF-32LE", 4},
                 {"\0\0\xfe\xff", "UTF-32BE", 4},
                 {"\xff\xfe", "UTF-16LE", 2},
                 {"\xfe\xff", "UTF-16BE", 2}};
    for (size_t i = 0; i < sizeof marks / sizeof *marks; i++)
        if (raw->filled >= marks[i].length && memcmp(raw->bytes, marks[i].mark, marks[i].length) == 0)
            return marks[i].encoding;
    return NULL;
}

void lines_start(line_reader *in, int file, const char *name, tn_error *error) {
    memset(in, 0, sizeof *in);
    in->file = file;
    in->name = name;
    in->error = error;
    while (in->raw.filled < LONGEST_MARK && read_more(in))
        continue;
    const char *encoding = marked_encoding(&in->raw);
    if (encoding && (in->decoder = iconv_open("UTF-8", encoding)) == (iconv_t)-1)
        lines_fail(in, "this system cannot decode %s; save the file as UTF-8", encoding);
    else
        in->encoding = encoding;
}

void lines_finish(line_reader *in) {
    if (in->encoding)
        iconv_close(in->decoder);
}

/* A regular file ends, so only a stream needs a limit. */
void lines_skip_hole(line_reader *in) {
    line_bytes *raw = &in->raw;
    if (in->encoding || raw->filled < 2 || raw->bytes[0] || raw->bytes[1])
        return;
    struct stat status;
    bool ends = fstat(in->file, &status) == 0 && S_ISREG(status.st_mode);
    uint64_t skipped = 0;
    while (!raw->bytes[0] && memcmp(raw->bytes, raw->bytes + 1, raw->filled - 1) == 0) {
        skipped += raw->at = raw->filled;
        if (ends)
            lseek(in->file, lseek(in->file, 0, SEEK_CUR), SEEK_DATA);
        else if (skipped > STREAM_HOLE_MAX)
            lines_fail(in, "this is not text: it starts with over %dM of NULs", STREAM_HOLE_MAX >> 20);
        if (in->failed || !read_more(in))
            return;
    }
    while (!raw->bytes[raw->at])
        raw->at++;
}

static bool decode_more(line_reader *in) {
    line_bytes *raw = &in->raw, *decoded = &in->decoded;
    do {
        char *from = raw->bytes + raw->at, *to = decoded->bytes;
        size_t left = raw->filled - raw->at, room = sizeof decoded->bytes;
        bool invalid = iconv(in->decoder, &from, &left, &to, &room) == (size_t)-1 && errno == EILSEQ;
        raw->at = raw->filled - left;
        decoded->at = 0;
        decoded->filled = sizeof decoded->bytes - room;
        if (decoded->filled)
            return true;
        if (invalid)
            return lines_fail(in, "the file is marked as %s, but this line is not valid in it", in->encoding);
    } while (read_more(in));
    return false;
}

static int next_byte(line_reader *in) {
    line_bytes *source = in->encoding ? &in->decoded : &in->raw;
    if (source->at == source->filled && !(in->encoding ? decode_more(in) : read_more(in)))
        return END;
    return (unsigned char)source->bytes[source->at++];
}

bool lines_next(line_reader *in) {
    if (in->failed)
        return false;
    if (in->repeat) {
        in->repeat = false;
        return true;
    }
    in->number++;
    int c = next_byte(in);
    if (c == '\n' && in->after_return)
        c = next_byte(in);
    if (c == END) {
        in->number--;
        return false;
    }
    for (in->length = 0; c != END && c != '\n' && c != '\r'; c = next_byte(in)) {
        if (c == 0)
            return lines_fail(
                in, "a NUL: this is not text, or is UTF-16 without a byte-order mark; save it as UTF-8");
        if (in->length + 1 == LINE_BYTES_MAX)
            return lines_fail(in, "the line reaches the limit of %dK", LINE_BYTES_MAX / 1024);
        if (c != END_OF_DOS_FILE)
            in->text[in->length++] = (char)c;
    }
    in->unended = c == END;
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
