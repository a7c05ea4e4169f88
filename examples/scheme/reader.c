/* Reads data from a port. */
#include "scheme.h"

#include <ctype.h>

const char *const character_names[] = {
    [0] = "null", ['\t'] = "tab", ['\n'] = "newline", ['\r'] = "return", [' '] = "space"};

/* A string that grows. */
typedef struct token {
    value text;
    size_t length;
} token;

/* What read_item returns for punctuation. Like the constants, they are odd. */
enum { CLOSER = 0x11, DOT = 0x13 };

static _Noreturn void malformed(value input, long line, const char *why, const char *detail) {
    if (input != gc_load(&roots.source))
        fail(NIL, "%s:%ld: %s%s", bytes_of(GET(port, input, name)), line, why, detail);
    source_line = line;
    fail(NIL, "%s%s", why, detail);
}

static long line_of(value input) { return ((port *)input)->line; }

static token new_token(void) { return (token){(value)allocate(STRING, 15), 0}; }

static void add_byte(token *to, int byte) {
    if (to->length == length_of(to->text))
        to->text = resized(STRING, to->text, 2 * to->length);
    bytes_of(to->text)[to->length++] = (char)byte;
}

int skip_space(value input) {
    for (bool in_comment = false;; next_byte(input)) {
        int byte = peek_byte(input);
        in_comment = byte == ';' || (in_comment && byte != '\n');
        if (byte == EOF || !(in_comment || isspace(byte)))
            return byte;
    }
}

static value read_string(value input) {
    long line = line_of(input);
    token text = new_token();
    for (int byte; (byte = next_byte(input)) != '"'; add_byte(&text, byte)) {
        if (byte == EOF)
            malformed(input, line, "a string is never closed", "");
        if (byte == '\\') {
            const char *escape = memchr(escapes, next_byte(input), sizeof escapes - 1);
            if (!escape)
                malformed(input, line_of(input), "a backslash must come before one of ", escapes);
            byte = (unsigned char)meanings[escape - escapes];
        }
    }
    return make_string(bytes_of(text.text), text.length);
}

static value parse_character(const char *name) {
    for (int byte = 0; byte <= ' '; byte++)
        if (character_names[byte] && strcmp(character_names[byte], name) == 0)
            return character(byte);
    return strlen(name) == 1 ? character(*name) : ABSENT;
}

static value read_atom(value input, int first) {
    token word = new_token();
    for (int byte = first;; byte = next_byte(input)) {
        if (byte == 0)
            malformed(input, line_of(input), "a NUL byte: this is not text in UTF-8", "");
        add_byte(&word, byte);
        int next = peek_byte(input);
        bool is_escaped = first == '#' && word.length == 2 && byte == '\\';
        if (next == EOF || (!is_escaped && next && (isspace(next) || strchr("()\";'`,", next))))
            break;
    }
    const char *text = bytes_of(word.text);
    if (first != '#') {
        value number = parse_number(text);
        return number != FALSE ? number : strcmp(text, ".") == 0 ? DOT : intern(text, word.length);
    }
    if (strcmp(text, "#t") == 0 || strcmp(text, "#true") == 0 || strcmp(text, "#f") == 0 ||
        strcmp(text, "#false") == 0)
        return boolean(text[1] == 't');
    if (text[1] != '\\' || !parse_character(text + 2))
        malformed(input, line_of(input), "unknown syntax ", text);
    return parse_character(text + 2);
}

static value read_item(value input);

static value read_required(value input, const char *after) {
    value item = read_item(input);
    if (item == CLOSER || item == DOT || item == END_OF_FILE)
        malformed(input, line_of(input), "a datum must follow ", after);
    return item;
}

static value read_list(value input, bool may_be_dotted) {
    long line = line_of(input);
    value start = cons(NIL, NIL), last = start;
    for (value item; (item = read_item(input)) != CLOSER; last = cdr(last)) {
        if (item == END_OF_FILE)
            malformed(input, line, "a parenthesis is never closed", "");
        if (item == DOT) {
            SET(pair, last, cdr, read_required(input, "a dot"));
            if (last == start || !may_be_dotted || read_item(input) != CLOSER)
                malformed(input, line_of(input), "a dot is out of place", "");
            break;
        }
        SET(pair, last, cdr, cons(item, NIL));
    }
    return cdr(start);
}

static value read_item(value input) {
    check_c_stack();
    skip_space(input);
    int byte = next_byte(input);
    const char *quotation = byte == '\''  ? "quote"
                            : byte == '`' ? "quasiquote"
                            : byte == ',' ? "unquote"
                                          : NULL;
    if (byte == ',' && peek_byte(input) == '@' && next_byte(input))
        quotation = "unquote-splicing";
    if (quotation)
        return LIST(NAMED(quotation), read_required(input, quotation));
    if (byte == '#' && peek_byte(input) == '(' && next_byte(input))
        return list_to_vector(read_list(input, /*may_be_dotted=*/false));
    switch (byte) {
    case EOF:
        return END_OF_FILE;
    case '(':
        return read_list(input, /*may_be_dotted=*/true);
    case ')':
        return CLOSER;
    case '"':
        return read_string(input);
    default:
        return read_atom(input, byte);
    }
}

value read_datum(value input) {
    value item = read_item(input);
    if (item == CLOSER || item == DOT)
        malformed(input, line_of(input),
                  item == DOT ? "a dot is out of place" : "a parenthesis closes nothing", "");
    return item;
}
