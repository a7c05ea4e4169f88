#include "formats/advice.h"

#include "base/error.h"
#include "base/words.h"
#include "formats/csv.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { LIFETIME, SITE, TYPE, CONTEXT, VERSION, COLUMNS };
enum { FIRST_CAPACITY = 16 };

static const csv_column columns[COLUMNS] = {
    [LIFETIME] = {"lifetime", true},       [SITE] = {"site", false},
    [CONTEXT] = {"context", false},        [TYPE] = {"type", false},
    [VERSION] = {"advice_version", false},
};

/* Too large for the stack of a host's thread. */
typedef struct advice_file {
    line_reader lines;
    csv_reader table;
} advice_file;

const char *lifetime_name(lifetime verdict) {
    static const char *const names[LIFETIMES] = {"short", "long", "immortal"};
    return names[verdict];
}

static bool read_verdict(const csv_reader *table, lifetime *out) {
    const char *cell = csv_cell(table, LIFETIME);
    for (*out = LIFETIME_SHORT; *out <= LIFETIME_IMMORTAL; ++*out)
        if (same_word(cell, lifetime_name(*out)))
            return true;
    return lines_fail(table->in, "lifetime is '%.40s', not short, long or immortal", cell);
}

static bool make_room(advice *list, meta_arena *arena) {
    if (list->count < list->capacity)
        return true;
    size_t capacity = list->capacity ? 2 * list->capacity : FIRST_CAPACITY;
    advice_entry *entries = meta_alloc(arena, capacity * sizeof *entries);
    if (!entries)
        return false;
    if (list->count)
        memcpy(entries, list->entries, list->count * sizeof *entries);
    meta_free(arena, list->entries, list->capacity * sizeof *entries);
    list->entries = entries;
    list->capacity = capacity;
    return true;
}

/* People space the names as they please. */
static char *copy_context(meta_arena *arena, const char *cell) {
    char text[CONTEXT_TEXT_MAX] = "";
    for (size_t used = 0; *(cell += strspn(cell, " \t<")) && used < sizeof text;) {
        size_t length = strcspn(cell, " \t<");
        used += (size_t)snprintf(text + used, sizeof text - used, "%s%.*s", used ? CONTEXT_SEPARATOR : "",
                                 (int)length, cell);
        cell += length;
    }
    return meta_strdup(arena, text);
}

static bool append(advice *list, meta_arena *arena, const csv_reader *table, lifetime verdict) {
    if (!make_room(list, arena))
        return false;
    advice_entry *entry = &list->entries[list->count++];
    entry->site = meta_strdup(arena, csv_cell(table, SITE));
    entry->type = meta_strdup(arena, csv_cell(table, TYPE));
    entry->context = copy_context(arena, csv_cell(table, CONTEXT));
    entry->verdict = verdict;
    return entry->site && entry->type && entry->context;
}

static bool out_of_memory(tn_error *error) {
    return fail(error, TN_ERROR_RESOURCE, "no memory for the advice");
}

static bool read_entries(advice *list, meta_arena *arena, advice_file *file, tn_error *error) {
    csv_reader *table = &file->table;
    if (!csv_start(table, &file->lines, columns, COLUMNS))
        return false;
    if (!csv_has(table, SITE) && !csv_has(table, CONTEXT))
        return lines_fail(&file->lines, "expected a header that names the column 'site' or 'context'");
    while (csv_next(table)) {
        lifetime verdict;
        if (!csv_check_version(table, VERSION, ADVICE_VERSION) || !read_verdict(table, &verdict))
            return false;
        const char *context = csv_cell(table, CONTEXT);
        if (!*csv_cell(table, SITE) && !context[strspn(context, " \t<")])
            return lines_fail(&file->lines, "site is empty, and so is context");
        if (strlen(context) >= CONTEXT_TEXT_MAX)
            return lines_fail(&file->lines, "context is longer than %d bytes", CONTEXT_TEXT_MAX - 1);
        if (!append(list, arena, table, verdict))
            return out_of_memory(error);
    }
    return !file->lines.failed;
}

static bool begins_with(const char *context, const char *prefix) {
    size_t length = strlen(prefix);
    return !length || (strncmp(context, prefix, length) == 0 && (!context[length] || context[length] == ' '));
}

static bool matches_place(const advice_entry *entry, const char *site, const char *type) {
    return (!*entry->site || strcmp(entry->site, site) == 0) &&
           (!*entry->type || strcmp(entry->type, type) == 0);
}

bool advice_matches(const advice_entry *entry, const char *site, const char *type, const char *context) {
    return matches_place(entry, site, type) && begins_with(context, entry->context);
}

bool advice_needs_callers(const advice_entry *entry, const char *site, const char *type,
                          const char *context) {
    return matches_place(entry, site, type) && *context && strlen(context) < strlen(entry->context) &&
           begins_with(entry->context, context);
}

bool advice_read(advice *out, meta_arena *arena, const char *path, tn_error *error) {
    *out = (advice){0};
    int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0)
        return fail(error, TN_ERROR_FILE, "cannot read the advice %.160s: %s", path, strerror(errno));
    advice_file *file = meta_alloc(arena, sizeof *file);
    bool complete = file || out_of_memory(error);
    if (file) {
        lines_start(&file->lines, descriptor, path, error);
        complete = read_entries(out, arena, file, error);
        lines_finish(&file->lines);
    }
    meta_free(arena, file, sizeof *file);
    close(descriptor);
    if (!complete)
        advice_free(out, arena);
    return complete;
}

void advice_free(advice *list, meta_arena *arena) {
    for (size_t i = 0; i < list->count; i++) {
        meta_free_string(arena, list->entries[i].site);
        meta_free_string(arena, list->entries[i].type);
        meta_free_string(arena, list->entries[i].context);
    }
    meta_free(arena, list->entries, list->capacity * sizeof *list->entries);
    *list = (advice){0};
}
