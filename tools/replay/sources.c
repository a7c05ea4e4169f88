#include "tools/replay/sources.h"

#include "base/csv.h"
#include "tools/command.h"
#include "tools/log_reader.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static const csv_column age_columns[TN_AGES] = {
    {"age0", true},  {"age1", true},  {"age2", true},  {"age3", true},  {"age4", true},  {"age5", true},
    {"age6", true},  {"age7", true},  {"age8", true},  {"age9", true},  {"age10", true}, {"age11", true},
    {"age12", true}, {"age13", true}, {"age14", true}, {"age15", true},
};

static void read_table(csv_reader *table, census_sink sink) {
    while (csv_next(table)) {
        recorded_census next = {0};
        for (unsigned age = 0; age < TN_AGES; age++)
            if (!csv_whole(table, age, &next.counted.bytes[age]))
                return;
        sink.take(sink.context, &next);
    }
}

/* The quotation mark tells it from HotSpot's "{Heap before GC". */
static bool starts_json_object(const char *line) {
    line += strspn(line, " \t");
    return line[0] == '{' && line[1 + strspn(line + 1, " \t")] == '"';
}

static void read_tenure_log(line_reader *in, census_sink sink) {
    lines_repeat(in);
    log_reader *log = log_reader_from(in);
    if (!log)
        return;
    uint64_t budget = strtoull(log_header_option(log_reader_header(log), "survivor_budget"), NULL, 10);
    log_record record;
    while (log_reader_next(log, &record))
        if (record.kind == RECORD_CYCLE && record.has_census)
            sink.take(sink.context, &(recorded_census){record.census, true, budget});
    if (log_reader_skipped(log))
        command_warn("records of an unknown kind were skipped: %" PRIu64, log_reader_skipped(log));
    log_reader_close(log);
}

static void fail_unrecognised(csv_reader *table) {
    if (table->nearest.found || !table->in->number) {
        csv_fail_without_header(table);
        return;
    }
    table->in->number = 1;
    lines_fail(table->in,
               "found no censuses: expected a Tenure log, a CSV with the columns age0 to age15, or a "
               "HotSpot log written with -Xlog:gc+age=trace");
}

static bool read_if_recognised(csv_reader *table, census_sink sink) {
    line_reader *in = table->in;
    if (starts_json_object(in->text))
        read_tenure_log(in, sink);
    else if (hotspot_starts_census(in->text))
        hotspot_read(in, sink);
    else if (csv_try_header(table))
        read_table(table, sink);
    else
        return false;
    return true;
}

void read_censuses(line_reader *in, census_sink sink) {
    csv_reader *table = must_allocate(1, sizeof *table);
    csv_prepare(table, in, age_columns, TN_AGES);
    bool recognised = false;
    while (!recognised && lines_next(in))
        recognised = read_if_recognised(table, sink);
    if (!recognised)
        fail_unrecognised(table);
    free(table);
}
