#include "support.h"

#include "tools/input.h"

#include <string.h>

void open_file(open_log *log, const char *path) {
    *log = (open_log){0};
    log->in = input_open(path, &log->error);
    assert_non_null(log->in);
    log->reader = log_reader_from(log->in);
}

void open_text(open_log *log, const char *text, size_t length) {
    FILE *file = fopen("given.log", "w");
    assert_non_null(file);
    assert_int_equal(fwrite(text, 1, length, file), length);
    assert_int_equal(fclose(file), 0);
    open_file(log, "given.log");
}

log_record expect_record(open_log *log, record_kind kind) {
    log_record record = {0};
    if (!log->reader || !log_reader_next(log->reader, &record))
        fail_msg("a record is missing: %s", log->error.message);
    assert_int_equal(record.kind, kind);
    return record;
}

int read_to_end(open_log *log) {
    int count = 0;
    log_record record;
    while (log->reader && log_reader_next(log->reader, &record))
        count++;
    log_reader_close(log->reader);
    return input_close(log->in) ? count : -1;
}

void assert_contains(const char *text, const char *part) {
    if (!text || !strstr(text, part))
        fail_msg("\"%s\" is not in \"%s\"", part, text ? text : "NULL");
}
