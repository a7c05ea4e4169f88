#include "tools/report/html.h"

#include "formats/utf8.h"

#include <assert.h>
#include <stdarg.h>
#include <stdbool.h>
#include <string.h>

static void escape(FILE *page, const char *text) {
    while (*text) {
        size_t length = utf8_character_length(text);
        if (length == 0 || (unsigned char)*text < ' ')
            fputs(UTF8_REPLACEMENT, page);
        else if (strchr("<>&\"'", *text))
            fprintf(page, "&#%d;", *text);
        else
            fwrite(text, 1, length, page);
        text += length ? length : 1;
    }
}

void html(FILE *page, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    for (; *format; format++) {
        if (*format != '%') {
            fputc(*format, page);
            continue;
        }
        format++;
        assert(*format == 's');
        escape(page, va_arg(arguments, const char *));
    }
    va_end(arguments);
}

static bool starts_with(const char *text, const char *prefix) {
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

/* Past a title or a description, if one starts at `svg`. */
static const char *skip_tooltip(const char *svg) {
    const char *closing =
        starts_with(svg, "<title>") || starts_with(svg, "<desc>") ? strstr(svg, "</") : NULL;
    const char *end = closing ? strchr(closing, '>') : NULL;
    return end ? end + 1 : svg;
}

void html_inline_svg(FILE *page, const char *svg, const char *id_prefix) {
    static const char *const before_id[] = {" id=\"", " id='", "href=\"#", "href='#", "url(#", NULL};
    const char *rest = strstr(svg, "<svg");
    while (rest && *rest) {
        const char *next = skip_tooltip(rest);
        for (const char *const *mark = before_id; *mark && next == rest; mark++) {
            if (starts_with(rest, *mark)) {
                fprintf(page, "%s%s", *mark, id_prefix);
                next += strlen(*mark);
            }
        }
        if (next == rest)
            fputc(*next++, page);
        rest = next;
    }
}
