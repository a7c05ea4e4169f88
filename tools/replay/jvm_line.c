#include "tools/replay/jvm_line.h"

#include "base/words.h"
#include "tools/command.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static size_t length_of_any(const char *text, const char *const *spellings) {
    for (; *spellings; spellings++)
        if (strncmp(text, *spellings, strlen(*spellings)) == 0)
            return strlen(*spellings);
    return 0;
}

static const char *skip_spaces(const char *text) {
    /* Pasting makes no-break spaces: wide and narrow in UTF-8, or in Latin-1. */
    static const char *const spaces[] = {" ", "\t", "\u00a0", "\u202f", "\xa0", NULL};
    for (size_t length; (length = length_of_any(text, spaces));)
        text += length;
    return text;
}

/* The bytes of `text` that stand for one character of a form; 0 if it is not there. */
static size_t match_character(const char *text, char wanted) {
    static const char *const dashes[] = {"-", "\u2013", "\u2014", "\u2212", NULL};
    if (wanted == ' ')
        return (size_t)(skip_spaces(text) - text);
    return wanted == '-' ? length_of_any(text, dashes) : lower_ascii(*text) == lower_ascii(wanted);
}

/* Advances both over the words that they share, as far as the form's next number. */
static bool match_words(const char **text, const char **form) {
    for (; **form && **form != '#'; ++*form) {
        size_t length = match_character(*text, **form);
        if (!length)
            return false;
        *text += length;
    }
    return true;
}

static bool match_number(const char **text, uint64_t *number) {
    if (**text < '0' || **text > '9')
        return false;
    char *rest;
    errno = 0;
    *number = strtoull(*text, &rest, 10);
    if (errno)
        return false;
    *text = rest;
    return true;
}

const char *jvm_line_find(const line_reader *in, const char *form) {
    const char first[] = {form[0], lower_ascii(form[0]), '\xe2', '\0'}; /* the last starts each dash */
    for (const char *at = in->text; (at = strpbrk(at, first)); at++) {
        const char *text = at, *rest = form;
        if (match_words(&text, &rest))
            return at;
    }
    return NULL;
}

static bool only_blank_lines_follow(line_reader *in) {
    while (lines_next(in))
        if (*skip_spaces(in->text))
            return false;
    return !in->failed;
}

bool jvm_line_read(line_reader *in, const char *at, const char *form, uint64_t *numbers) {
    const char *rest = form;
    while (match_words(&at, &rest)) {
        if (!*rest)
            return true;
        if (!match_number(&at, numbers++))
            break;
        rest++;
    }
    uint64_t number = in->number;
    if (!*skip_spaces(at) && only_blank_lines_follow(in)) {
        command_warn("%s:%" PRIu64 ": the log is cut short, so its last census is left out", in->name,
                     number);
        return false;
    }
    char shown[80];
    snprintf(shown, sizeof shown, "%s", form);
    for (char *mark = shown; (mark = strchr(mark, '#'));)
        *mark = 'N';
    in->number = number;
    return lines_fail(in, "expected '%s'", shown);
}
