#include "formats/reader/log_reader.h"

#include "base/words.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

struct log_reader {
    line_reader *in;
    json_t *first, *settings,
        *current; /* own the strings of the header, its options, and the latest record */
    log_header header;
    log_option *options;
    uint64_t skipped;
    bool run_follows;
};

static bool next_filled_line(line_reader *in, const char **text, size_t *length) {
    while (lines_next(in)) {
        *text = in->text;
        *length = in->length;
        trim_span(text, length);
        if (*length > 0)
            return true;
    }
    return false;
}

/* Whether the parser ran out of text, perhaps inside a word or a character, or else found a mistake. */
static bool is_unfinished(const char *text, size_t length, const json_error_t *syntax) {
    enum { LONGEST_CHARACTER = 4 };
    return json_error_code(syntax) == json_error_premature_end_of_input ||
           ((size_t)syntax->position + LONGEST_CHARACTER > length && text[length - 1] != '}');
}

static bool is_start(const json_t *json) {
    const char *kind = json_string_value(json_object_get(json, "record"));
    const char *format = json_string_value(json_object_get(json, "format"));
    return (kind && same_word(kind, "start")) || (format && same_word(format, LOG_FORMAT));
}

/* Parses the next line into `current`. One that is cut short may end a run, and is passed over. */
static bool next_object(log_reader *reader) {
    line_reader *in = reader->in;
    json_decref(reader->current);
    reader->current = NULL;
    const char *text;
    size_t length;
    if (!next_filled_line(in, &text, &length))
        return false;
    if (strncmp(text, "tenure: ", strlen("tenure: ")) == 0 && !reader->first)
        return lines_fail(in, "log=stderr writes for people; set log=FILE to get a log that tools can read");
    if (text[0] != '{')
        return lines_fail(in, "not a record of a Tenure log: each line must be a JSON object");

    json_error_t syntax;
    reader->current = json_loadb(text, length, 0, &syntax);
    if (reader->current)
        return true;
    uint64_t number = in->number;
    if (is_unfinished(text, length, &syntax)) {
        if (!next_filled_line(in, &text, &length))
            return false;
        reader->current = json_loadb(text, length, 0, NULL);
        if (is_start(reader->current))
            return true;
    }
    in->number = number;
    return lines_fail(in, "bad JSON: %s", syntax.text);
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
    json_decref(reader->settings);
    free(reader->options);
    reader->header.option_count = 0;
    reader->settings = json_incref(reader->current);
    json_t *all = field_object(fields, reader->settings, "options");
    /* The option was released as a flag, so its third value has a field of its own. */
    if (field_flag(fields, reader->settings, "pretenure_auto") && all)
        json_object_set_new(all, "pretenure", json_string("auto"));
    reader->header.options = reader->options = calloc(json_object_size(all) + 1, sizeof *reader->options);
    if (!reader->options) {
        fields_complain(fields, "no memory for the options");
        return;
    }
    for (void *each = json_object_iter(all); each; each = json_object_iter_next(all, each)) {
        const char *value = spell_option(all, each);
        if (value)
            reader->options[reader->header.option_count++] = (log_option){json_object_iter_key(each), value};
    }
}

static bool is_record(const json_t *json) {
    return is_start(json) ||
           (json_is_string(json_object_get(json, "record")) && json_object_get(json, "time_ns"));
}

bool log_is_record(const char *line) {
    size_t length = strlen(line);
    trim_span(&line, &length);
    json_t *json = line[0] == '{' ? json_loadb(line, length, 0, NULL) : NULL;
    bool found = is_record(json);
    json_decref(json);
    return found;
}

static bool find_first_record(log_reader *reader) {
    bool saw_json = false;
    for (; next_object(reader); saw_json = true)
        if (is_record(reader->current))
            return true;
    if (!saw_json)
        return lines_fail(reader->in, "the log holds no whole record");
    return lines_fail(reader->in, "not a Tenure log: no line has the fields \"record\" and \"time_ns\"");
}

static bool read_header(log_reader *reader) {
    if (!find_first_record(reader))
        return false;
    const json_t *json = reader->first = json_incref(reader->current);
    if (!is_start(json)) {
        reader->header = (log_header){.is_missing = true, .library = "", .program = ""};
        lines_repeat(reader->in);
        return true;
    }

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
        .begins_ns = field_count(&fields, json, "time_ns"),
        .library = field_text(&fields, json, "library"),
        .program = field_text(&fields, json, "program"),
        .pid = field_count(&fields, json, "pid"),
        .unix_time = field_count(&fields, json, "unix_time"),
        .region_size = field_count(&fields, json, "region_size"),
    };
    read_options(reader, &fields);
    return !fields.problem[0] || lines_fail(reader->in, "%s", fields.problem);
}

log_reader *log_reader_from(line_reader *in) {
    log_reader *reader = calloc(1, sizeof *reader);
    if (!reader) {
        lines_fail(in, "no memory to read the log");
        return NULL;
    }
    reader->in = in;
    if (read_header(reader))
        return reader;
    log_reader_close(reader);
    return NULL;
}

void log_reader_close(log_reader *reader) {
    if (!reader)
        return;
    json_decref(reader->first);
    json_decref(reader->settings);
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

/* A heap that reopens its log starts the new file in mid-run. */
static bool starts_another_run(const log_reader *reader) {
    log_fields fields = {{0}};
    return is_start(reader->current) &&
           (field_count(&fields, reader->current, "time_ns") == 0 ||
            (!reader->header.is_missing &&
             field_count(&fields, reader->current, "pid") != reader->header.pid));
}

bool log_reader_next(log_reader *reader, log_record *record) {
    while (next_object(reader)) {
        if (starts_another_run(reader)) {
            reader->run_follows = true;
            lines_repeat(reader->in);
            return false;
        }
        log_fields fields = {{0}};
        bool known = log_record_read(&fields, reader->current, record);
        if (known && (record->kind == RECORD_START || record->kind == RECORD_OPTIONS))
            read_options(reader, &fields);
        if (fields.problem[0])
            return lines_fail(reader->in, "%s", fields.problem);
        if (known)
            return true;
        reader->skipped++;
    }
    return false;
}

bool log_reader_run_follows(const log_reader *reader) {
    return reader->run_follows;
}

uint64_t log_reader_skipped(const log_reader *reader) {
    return reader->skipped;
}
