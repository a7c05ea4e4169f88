/* Writes values as text. */
#include "scheme.h"

typedef struct printer {
    FILE *file;
    bool quoted; /* so that `read` gives the value back */
    size_t budget;
} printer;

static void print_string(const printer *p, value text) {
    fputc('"', p->file);
    for (size_t i = 0; i < length_of(text); i++) {
        const char *special = memchr(meanings, bytes_of(text)[i], sizeof meanings - 1);
        if (special)
            fputc('\\', p->file);
        fputc(special ? escapes[special - meanings] : bytes_of(text)[i], p->file);
    }
    fputc('"', p->file);
}

static void print_atom(const printer *p, value v) {
    char digits[NUMBER_TEXT_SIZE];
    if (is_number(v)) {
        format_number(v, digits);
        fputs(digits, p->file);
    } else if (is_character(v) && p->quoted && character_of(v) <= ' ' && character_names[character_of(v)]) {
        fprintf(p->file, "#\\%s", character_names[character_of(v)]);
    } else if (is_character(v)) {
        fprintf(p->file, "%s%c", p->quoted ? "#\\" : "", character_of(v));
    } else if (!is_pointer(v)) {
        static const char *const constants[] = {[NIL] = "()",
                                                [FALSE] = "#f",
                                                [TRUE] = "#t",
                                                [UNSPECIFIED] = "#<unspecified>",
                                                [END_OF_FILE] = "#<eof>"};
        fputs(constants[v], p->file);
    } else if (is(STRING, v) && p->quoted) {
        print_string(p, v);
    } else if (is(STRING, v) || is(SYMBOL, v)) {
        value text = is(STRING, v) ? v : GET(symbol, v, name);
        fwrite(bytes_of(text), 1, length_of(text), p->file);
    } else if (is(PRIMITIVE, v) || is(CLOSURE, v)) {
        fprintf(p->file, "#<procedure %s>",
                is(CLOSURE, v) ? name_of(GET(code, GET(closure, v, code), name)) : ((primitive *)v)->name);
    } else if (is(PORT, v)) {
        fprintf(p->file, "#<port %s>", bytes_of(GET(port, v, name)));
    } else {
        fprintf(p->file, "#<%s>", shapes[(uint8_t)(first_word(v) >> LENGTH_BITS)].name);
    }
}

/* Returns false once it has left something out, or cannot write. */
static bool print_value(printer *p, value v, const char *before) {
    check_c_stack();
    fputs(before, p->file);
    if (p->budget-- == 0 || ferror(p->file)) {
        fputs("...", p->file);
        return false;
    }
    if (is(PAIR, v)) {
        for (before = "("; is(PAIR, v); v = cdr(v), before = " ")
            if (!print_value(p, car(v), before))
                return false;
        if (v != NIL && !print_value(p, v, " . "))
            return false;
        fputc(')', p->file);
    } else if (is(VECTOR, v)) {
        fputs("#(", p->file);
        for (size_t i = 0; i < length_of(v); i++)
            if (!print_value(p, GET(vector, v, items[i]), i ? " " : ""))
                return false;
        fputc(')', p->file);
    } else {
        print_atom(p, v);
    }
    return true;
}

void print(FILE *file, value v, bool quoted, size_t budget) {
    print_value(&(printer){file, quoted, budget}, v, "");
}
