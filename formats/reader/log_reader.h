/* Reads a log one record at a time. docs/formats.md describes the format. */
#pragma once

#include "formats/lines.h"
#include "formats/reader/log_record.h"

typedef struct log_option {
    const char *name;
    const char *value; /* as the options string would spell it */
} log_option;

/* The first record of a run. Its options are those in force at the latest record that was read. */
typedef struct log_header {
    bool is_missing;    /* as after rotation; the rest is then empty */
    uint64_t begins_ns; /* above 0 if the heap opened this file in mid-run */
    const char *library, *program;
    uint64_t pid, unix_time, region_size;
    const log_option *options;
    size_t option_count;
} log_header;

typedef struct log_reader log_reader;

/* Tells a log's line from the JSON that a program prints for itself. */
bool log_is_record(const char *line);

/* Reads as far as the header, past any of the program's own JSON. Returns NULL if `in` is not a log, or is of
 * a newer version. Every failure goes through lines_fail. The caller closes `in`. */
log_reader *log_reader_from(line_reader *in);
void log_reader_close(log_reader *reader); /* accepts NULL */

const log_header *log_reader_header(const log_reader *reader);             /* lasts until the reader closes */
const char *log_header_option(const log_header *header, const char *name); /* "" if it is absent */

/* False on failure and at the end of a run, which may be a line that a crash cut short. Skips blank lines,
 * and kinds of record that a later release added. */
bool log_reader_next(log_reader *reader, log_record *record);

/* After that: whether the file holds another run, which the next log_reader_from reads. */
bool log_reader_run_follows(const log_reader *reader);

uint64_t log_reader_skipped(const log_reader *reader); /* records of an unknown kind, so far */
