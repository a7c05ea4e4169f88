/* The Serial, ParNew and G1 collectors write these lines, behind a prefix in the unified format:
 *
 *     Desired survivor size 33554432 bytes, new threshold 15 (max 15)
 *     - age   1:   11583704 bytes,   11583704 total
 *
 * Their age 1 is the objects that have just survived their first collection, which is our age 0.
 *
 * The threshold usually comes from the table below it. But since JDK 9, G1 writes the first line as a pause
 * starts and the table as it ends, so each table belongs with the budget that follows it. */
#include "tools/replay/jvm_line.h"
#include "tools/replay/sources.h"

#include "tools/command.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static const char BUDGET[] = "Desired survivor size # bytes";
static const char UNIFIED_MARK[] = "(max threshold";
static const char UNIFIED_DECISION[] = "new threshold # (max threshold #)";
static const char HEADING[] = "Age table";
static const char COHORT[] = "- age #: # bytes, # total";

/* A budget's line, and the table below it. */
typedef struct entry {
    uint64_t budget;
    uint64_t threshold, max_threshold; /* read from the unified format alone */
    census table;
} entry;

typedef struct hotspot_log {
    line_reader *in;
    entry *entries;
    size_t count;
    bool is_unified, names_g1, has_cohorts;
    bool is_cut; /* inside the last entry's table */

    uint64_t last_age, total; /* in the table being read */
    bool is_repeat;           /* G1 prints the last table again at a full collection */
} hotspot_log;

bool hotspot_starts_census(const line_reader *in) {
    return jvm_line_find(in, BUDGET);
}

static void read_budget(hotspot_log *log, const char *at) {
    entry next = {0};
    if (!jvm_line_read(log->in, at, BUDGET, &next.budget))
        return;
    if (jvm_line_find(log->in, UNIFIED_MARK) && (at = jvm_line_find(log->in, UNIFIED_DECISION))) {
        uint64_t decision[2];
        if (!jvm_line_read(log->in, at, UNIFIED_DECISION, decision))
            return;
        next.threshold = decision[0];
        next.max_threshold = decision[1];
        log->is_unified = true;
    }
    log->entries = must_grow(log->entries, log->count, sizeof *log->entries);
    log->entries[log->count++] = next;
    log->last_age = log->total = 0;
    log->is_repeat = false;
}

static bool read_cohort(hotspot_log *log, const char *at) {
    enum { AGE, BYTES, TOTAL };
    line_reader *in = log->in;
    uint64_t row[3];
    if (!jvm_line_read(in, at, COHORT, row)) {
        log->is_cut = !log->is_repeat;
        return false;
    }
    if (row[AGE] < 1 || row[AGE] > TN_AGES)
        return lines_fail(in, "age %" PRIu64 " is not from 1 to %d", row[AGE], TN_AGES);
    uint64_t *bytes = &log->entries[log->count - 1].table.bytes[row[AGE] - 1];
    if (log->is_repeat ? *bytes != row[BYTES] : row[AGE] <= log->last_age)
        return lines_fail(
            in, "age %" PRIu64 " follows age %" PRIu64 " with no 'Desired survivor size' line between them",
            row[AGE], log->last_age);
    if (log->is_repeat)
        return true;
    if (log->total + row[BYTES] != row[TOTAL])
        command_warn("%s:%" PRIu64 ": the ages so far do not add up to this total, so a line may be missing",
                     in->name, in->number);
    *bytes = row[BYTES];
    log->last_age = row[AGE];
    log->total = row[TOTAL];
    log->has_cohorts = true;
    return true;
}

static void read_line(hotspot_log *log) {
    line_reader *in = log->in;
    const char *at;
    if ((at = jvm_line_find(in, BUDGET)))
        read_budget(log, at);
    else if (log->count && (at = jvm_line_find(in, COHORT)))
        read_cohort(log, at);
    else if (jvm_line_find(in, HEADING))
        log->is_repeat = log->last_age > 0;
    else
        log->names_g1 |= strstr(in->text, "(G1 ") != NULL;
}

/* How many of the logged thresholds follow from the table `lag` entries before. */
static size_t count_explained(const hotspot_log *log, size_t lag) {
    size_t explained = 0;
    for (size_t i = 1; i < log->count; i++) {
        const entry *decided = &log->entries[i];
        unsigned age = census_overflow_age(&log->entries[i - lag].table, decided->budget) + 1;
        explained += decided->threshold == (age < decided->max_threshold ? age : decided->max_threshold);
    }
    return explained;
}

/* A log of gc+age alone does not name its collector, but its thresholds give it away. */
static bool budgets_follow_tables(const hotspot_log *log) {
    return log->is_unified && (log->names_g1 || count_explained(log, 1) > count_explained(log, 0));
}

static void hand_over(const hotspot_log *log, census_sink sink) {
    size_t lag = budgets_follow_tables(log);
    for (size_t i = 0; i < log->count - log->is_cut; i++) {
        uint64_t budget = log->entries[i + lag < log->count ? i + lag : i].budget;
        sink.take(sink.context, &(recorded_census){log->entries[i].table, .survivor_budget = budget});
    }
}

void hotspot_read(line_reader *in, bool names_g1, census_sink sink) {
    hotspot_log log = {.in = in, .names_g1 = names_g1};
    uint64_t first_line = in->number;
    do
        read_line(&log);
    while (lines_next(in));
    if (!in->failed && !log.has_cohorts) {
        in->number = first_line;
        lines_fail(in, "the log has no age tables: write it with -Xlog:gc+age=trace, or before JDK 9 with "
                       "-XX:+PrintTenuringDistribution. The Parallel collector prints none");
    }
    if (!in->failed)
        hand_over(&log, sink);
    free(log.entries);
}
