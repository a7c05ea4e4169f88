#include "base/options/parse.h"

#include "base/error.h"
#include "base/options/number.h"
#include "base/options/option_table.h"
#include "base/words.h"

#include <string.h>

enum { WORD_MAX = 64, QUOTED_MAX = 48 };

_Static_assert(sizeof(policy_choice) == sizeof(unsigned), "a choice is stored as an unsigned");

typedef struct span {
    const char *text;
    size_t length;
} span;

static span trimmed(const char *start, const char *end) {
    span part = {start, (size_t)(end - start)};
    trim_span(&part.text, &part.length);
    return part;
}

/* How much of the user's text a message repeats, so that there is room for the rest. */
static int quoted_length(span part) {
    return part.length < QUOTED_MAX ? (int)part.length : QUOTED_MAX;
}

/* Lower case, without spaces. False if it had to be cut short. */
static bool fold(char word[WORD_MAX], span part) {
    size_t used = 0;
    size_t i = 0;
    for (; i < part.length && used < WORD_MAX - 1; i++)
        if (part.text[i] != ' ' && part.text[i] != '\t')
            word[used++] = lower_ascii(part.text[i]);
    word[used] = '\0';
    return i == part.length;
}

static bool find_choice(const char *const *choices, const char *word, unsigned *index) {
    for (*index = 0; choices[*index]; ++*index)
        if (strcmp(choices[*index], word) == 0)
            return true;
    return false;
}

static bool set_switch(bool *field, const char *word) {
    static const char *const pairs[] = {"off", "on", "false", "true", "no", "yes", "0", "1", NULL};
    unsigned index;
    bool known = find_choice(pairs, word, &index);
    *field = index % 2;
    return known;
}

static bool set_switch_or_auto(switch_or_auto *field, const char *word) {
    bool on, known = set_switch(&on, word);
    *field = !known ? SWITCH_AUTO : on ? SWITCH_ON : SWITCH_OFF;
    return known || strcmp(word, "auto") == 0;
}

static bool set_path(char *field, span value) {
    if (value.length >= OPTION_PATH_MAX)
        return false;
    memcpy(field, value.text, value.length);
    field[value.length] = '\0';
    return true;
}

static bool set_value(options *out, const option_spec *option, span value) {
    void *field = (char *)out + option->offset;
    char word[WORD_MAX];
    bool whole_word = fold(word, value);
    uint64_t number = 0;
    bool valid = false;
    switch (option->kind) {
    case OPTION_PATH:
        return set_path(field, value);
    case OPTION_SIZE:
        valid = parse_size(word, &number);
        *(uint64_t *)field = number;
        break;
    case OPTION_COUNT:
        valid = parse_whole(word, &number);
        *(unsigned *)field = (unsigned)number;
        break;
    case OPTION_FRACTION:
        valid = parse_real(word, field) && *(double *)field <= 1;
        break;
    case OPTION_RATIO:
        return whole_word && parse_real(word, field) && *(double *)field >= (double)option->least / 100 &&
               *(double *)field <= (double)option->most / 100;
    case OPTION_SWITCH:
        valid = set_switch(field, word);
        break;
    case OPTION_AUTO:
        valid = set_switch_or_auto(field, word);
        break;
    case OPTION_CHOICE:
        valid = find_choice(option->choices, word, field);
        break;
    }
    return valid && whole_word && number >= option->least && number <= option->most;
}

static const option_spec *nearest_option(const char *name) {
    const option_spec *nearest = option_table;
    for (const option_spec *option = option_table; option->name; option++)
        if (edit_distance(name, option->name) < edit_distance(name, nearest->name))
            nearest = option;
    return nearest;
}

/* One text's way into a set of options. */
typedef struct reading {
    const char *origin; /* which begins each message */
    bool heap_is_running;
    bool named_log;
} reading;

static bool apply_item(options *out, span item, reading *from, tn_error *error) {
    const char *origin = from->origin;
    const char *end = item.text + item.length;
    const char *equals = memchr(item.text, '=', item.length);
    span typed = trimmed(item.text, equals ? equals : end);
    char name[WORD_MAX];
    fold(name, typed);

    const option_spec *option = nearest_option(name);
    char allowed[ALLOWED_TEXT_MAX];
    option_allowed_values(allowed, option);
    if (strcmp(name, option->name) != 0)
        return fail(error, TN_ERROR_OPTION, "%sunknown option '%.*s'; the nearest is %s, which takes %s",
                    origin, quoted_length(typed), typed.text, option->name, allowed);
    if (from->heap_is_running && !option->changes)
        return fail(error, TN_ERROR_OPTION, "%s cannot change in a running heap; give it to tn_heap_create",
                    name);
    if (!equals)
        return fail(error, TN_ERROR_OPTION, "%s%s needs '=' and a value: %s", origin, name, allowed);
    span value = trimmed(equals + 1, end);
    if (!set_value(out, option, value))
        return fail(error, TN_ERROR_OPTION, "%sbad value '%.*s' for %s, which takes %s", origin,
                    quoted_length(value), value.text, name, allowed);
    if (option->offset == offsetof(options, min_age))
        out->min_age_given = true;
    from->named_log |= option->offset == offsetof(options, log);
    return true;
}

static bool apply(options *out, const char *text, reading *from, tn_error *error) {
    while (text && *text) {
        const char *end = strchrnul(text, ',');
        span item = trimmed(text, end);
        if (item.length && !apply_item(out, item, from, error))
            return false;
        text = end + (*end == ',');
    }
    if (same_word(out->log, "stderr"))
        memcpy(out->log, "stderr", sizeof "stderr");
    return true;
}

static bool check_together(const options *settings, tn_error *error) {
    char least[SIZE_TEXT_MAX];
    char most[SIZE_TEXT_MAX];
    if (settings->max_heap && settings->min_heap > settings->max_heap)
        return fail(error, TN_ERROR_OPTION, "min_heap (%s) must not exceed max_heap (%s)",
                    format_size(least, settings->min_heap), format_size(most, settings->max_heap));
    if (settings->min_age > settings->max_age)
        return fail(error, TN_ERROR_OPTION, "min_age (%u) must not exceed max_age (%u)", settings->min_age,
                    settings->max_age);
    if (settings->pretenure_below > settings->pretenure_above)
        return fail(error, TN_ERROR_OPTION, "pretenure_below (%g) must not exceed pretenure_above (%g)",
                    settings->pretenure_below, settings->pretenure_above);
    if (settings->profile[0] && strcmp(settings->profile, settings->advice) == 0)
        return fail(error, TN_ERROR_OPTION,
                    "profile and advice name the same file, which would be overwritten");
    return true;
}

bool options_parse(options *out, const char *text, const char *overrides, tn_error *error) {
    memset(out, 0, sizeof *out);
    for (const option_spec *option = option_table; option->name; option++)
        if (option->initial)
            set_value(out, option, (span){option->initial, strlen(option->initial)});
    return apply(out, text, &(reading){.origin = ""}, error) &&
           apply(out, overrides, &(reading){.origin = "TENURE_OPTIONS: "}, error) &&
           check_together(out, error);
}

bool options_amend(options *given, const char *text, bool *names_log, tn_error *error) {
    reading from = {.origin = "", .heap_is_running = true};
    bool valid = apply(given, text, &from, error) && check_together(given, error);
    *names_log = from.named_log;
    return valid;
}
