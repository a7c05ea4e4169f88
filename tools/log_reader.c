#include "tools/log_reader.h"

#include "base/error.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

struct log_reader {
    const char *path;
    FILE *file;
    char *line;
    size_t capacity, number;
    json_t *first, *current; /* own the strings of the header and of the latest record */
    log_header header;
    log_option *options;
};

static const char *next_line(log_reader *reader) {
    while (getline(&reader->line, &reader->capacity, reader->file) >= 0) {
        char *text = reader->line;
        if (reader->number++ == 0 && strncmp(text, "\xef\xbb\xbf", 3) == 0)
            text += 3;
        text += strspn(text, " \t\r\n");
        size_t end = strlen(text);
        while (end > 0 && strchr(" \t\r\n", text[end - 1]))
            text[--end] = '\0';
        if (end > 0)
            return text;
    }
    return NULL;
}

static log_status refuse(const log_reader *reader, size_t line, const char *cause, tn_error *error) {
    fail(error, TN_ERROR_FILE, "%s:%zu: %s", reader->path, line, cause);
    return LOG_FAILED;
}

/* Parses the next line into `current`. */
static log_status next_object(log_reader *reader, tn_error *error) {
    json_decref(reader->current);
    reader->current = NULL;
    const char *text = next_line(reader);
    if (!text)
        return LOG_DONE;
    size_t line = reader->number;
    if (text[0] != '{')
        return refuse(reader, line, "not a record of a Tenure log: each line must be a JSON object", error);

    json_error_t syntax;
    reader->current = json_loads(text, 0, &syntax);
    if (reader->current)
        return LOG_RECORD;
    bool unfinished = (size_t)syntax.position + 4 > strlen(text) && text[strlen(text) - 1] != '}';
    unfinished |= json_error_code(&syntax) == json_error_premature_end_of_input;
    if (unfinished && !next_line(reader))
        return LOG_DONE;
    char cause[JSON_ERROR_TEXT_LENGTH + 16];
    snprintf(cause, sizeof cause, "bad JSON: %s", syntax.text);
    return refuse(reader, line, cause, error);
}

/* Replaces a number or a flag by its spelling, so that the header's JSON owns every value's text. */
static const char *spell_option(json_t *all, void *iterator) {
    json_t *value = json_object_iter_value(iterator);
    if (json_is_boolean(value))
        json_object_iter_set_new(all, iterator, json_string(json_is_true(value) ? "on" : "off"));
    else if (json_is_integer(value))
        json_object_iter_set_new(all, iterator, json_sprintf("%lld", json_integer_value(value)));
    else if (json_is_real(value))
        json_object_iter_set_new(all, iterator, json_sprintf("%.15g", json_real_value(value)));
    return json_string_value(json_object_iter_value(iterator));
}

static void read_options(log_reader *reader, log_fields *fields) {
    json_t *all = field_object(fields, reader->first, "options");
    reader->header.options = reader->options = calloc(json_object_size(all) + 1, sizeof *reader->options);
    if (!reader->options) {
        fields_complain(fields, "out of memory");
        return;
    }
    for (void *each = json_object_iter(all); each; each = json_object_iter_next(all, each)) {
        const char *value = spell_option(all, each);
        if (value)
            reader->options[reader->header.option_count++] = (log_option){json_object_iter_key(each), value};
    }
}

static bool read_header(log_reader *reader, tn_error *error) {
    log_status status = next_object(reader, error);
    if (status == LOG_DONE)
        fail(error, TN_ERROR_FILE, "%s: the log holds no whole record", reader->path);
    if (status != LOG_RECORD)
        return false;
    const json_t *json = reader->first = json_incref(reader->current);

    log_fields fields = {{0}};
    if (strcasecmp(field_text(&fields, json, "format"), LOG_FORMAT) != 0)
        fields_complain(&fields, "not a Tenure log: its first record lacks \"format\":\"" LOG_FORMAT "\"");
    uint64_t version = field_count(&fields, json, "version");
    if (version == 0)
        fields_complain(&fields, "the first record has no \"version\"");
    if (version > LOG_VERSION)
        fields_complain(
            &fields, "the log is of version %" PRIu64 ", and this release reads up to %d; use a newer Tenure",
            version, LOG_VERSION);
    reader->header = (log_header){
        .library = field_text(&fields, json, "library"),
        .program = field_text(&fields, json, "program"),
        .pid = field_count(&fields, json, "pid"),
        .unix_time = field_count(&fields, json, "unix_time"),
        .region_size = field_count(&fields, json, "region_size"),
    };
    read_options(reader, &fields);
    if (fields.problem[0])
        refuse(reader, reader->number, fields.problem, error);
    return !fields.problem[0];
}

log_reader *log_reader_open(const char *path, tn_error *error) {
    log_reader *reader = calloc(1, sizeof *reader);
    if (!reader) {
        fail(error, TN_ERROR_RESOURCE, "%s: out of memory", path);
        return NULL;
    }
    reader->path = path;
    reader->file = fopen(path, "re");
    if (!reader->file)
        fail(error, TN_ERROR_FILE, "%s: %s", path, strerror(errno));
    if (reader->file && read_header(reader, error))
        return reader;
    log_reader_close(reader);
    return NULL;
}

void log_reader_close(log_reader *reader) {
    if (!reader)
        return;
    if (reader->file)
        fclose(reader->file);
    free(reader->line);
    json_decref(reader->first);
    json_decref(reader->current);
    free(reader->options);
    free(reader);
}

const log_header *log_reader_header(const log_reader *reader) {
    return &reader->header;
}

const char *log_header_option(const log_header *header, const char *name) {
    for (size_t i = 0; i < header->option_count; i++)
        if (strcmp(header->options[i].name, name) == 0)
            return header->options[i].value;
    return "";
}

log_status log_reader_next(log_reader *reader, log_record *record, tn_error *error) {
    for (;;) {
        log_status status = next_object(reader, error);
        if (status != LOG_RECORD)
            return status;
        log_fields fields = {{0}};
        bool known = log_record_read(&fields, reader->current, record);
        if (fields.problem[0])
            return refuse(reader, reader->number, fields.problem, error);
        if (known)
            return LOG_RECORD;
    }
}
