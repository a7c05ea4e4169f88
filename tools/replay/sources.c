#include "tools/replay/sources.h"

#include "formats/csv.h"
#include "formats/reader/log_reader.h"
#include "tools/command.h"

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

/* Returns whether another run follows. */
static bool read_run(line_reader *in, census_sink sink) {
    log_reader *log = log_reader_from(in);
    if (!log)
        return false;
    const log_header *header = log_reader_header(log);
    if (header->is_missing || header->begins_ns)
        command_warn("the log has lost its start, so the first thresholds lack the censuses before them");
    log_record record;
    for (bool is_first = true; log_reader_next(log, &record);) {
        if (record.kind != RECORD_CYCLE || !record.has_census)
            continue;
        uint64_t budget = strtoull(log_header_option(header, "survivor_budget"), NULL, 10);
        sink.take(sink.context, &(recorded_census){.counted = record.census,
                                                   .has_promotions = true,
                                                   .survivor_budget = budget,
                                                   .begins_run = is_first});
        is_first = false;
    }
    if (log_reader_skipped(log))
        command_warn("records of an unknown kind were skipped: %" PRIu64, log_reader_skipped(log));
    bool follows = log_reader_run_follows(log);
    log_reader_close(log);
    return follows;
}

static void read_tenure_log(line_reader *in, census_sink sink) {
    lines_repeat(in);
    while (read_run(in, sink))
        continue;
}

static void fail_unrecognised(csv_reader *table, bool names_zgc) {
    if (table->nearest.found || !table->in->number) {
        csv_fail_without_header(table);
        return;
    }
    table->in->number = 1;
    if (names_zgc)
        lines_fail(table->in, "ZGC rounds its age tables to megabytes, which is too coarse for a census");
    else
        lines_fail(table->in,
                   "found no censuses: expected a Tenure log, a CSV with the columns age0 to age15, or a "
                   "HotSpot log written with -Xlog:gc+age=trace");
}

static bool read_if_recognised(csv_reader *table, bool names_g1, census_sink sink) {
    line_reader *in = table->in;
    if (log_is_record(in->text))
        read_tenure_log(in, sink);
    else if (hotspot_starts_census(in))
        hotspot_read(in, names_g1, sink);
    else if (shenandoah_starts_census(in))
        shenandoah_read(in, sink);
    else if (csv_try_header(table))
        read_table(table, sink);
    else
        return false;
    return true;
}

void read_censuses(line_reader *in, census_sink sink) {
    csv_reader *table = must_allocate(1, sizeof *table);
    csv_prepare(table, in, age_columns, TN_AGES);
    bool recognised = false, names_g1 = false, names_zgc = false;
    while (!recognised && lines_next(in)) {
        names_g1 |= strstr(in->text, "Using G1") != NULL;
        names_zgc |= strstr(in->text, "The Z Garbage Collector") != NULL;
        recognised = read_if_recognised(table, names_g1, sink);
    }
    if (!recognised)
        fail_unrecognised(table, names_zgc);
    free(table);
}
