/* Generational Shenandoah writes a row for each age from 1, a rule after the age of its threshold, and then
 * its decision:
 *
 *     GC(7)  - age   1: prev    3431576 bytes, curr    1596376 bytes, mortality 0.53
 *     GC(7) -------------------------------------------------------------------
 *     GC(7) New tenuring threshold 2 (min 1, max 15)
 *
 * JDK 25.0.1 logs the decision only at trace level, so a census also ends where another cycle's begins. An
 * empty one is then a rule alone.
 *
 * Its ages are ours. `prev` is the same cohort at the census before, one age younger. That is the only place
 * where age 0 shows, so a census is complete once the next has been read. */
#include "tools/replay/jvm_line.h"
#include "tools/replay/sources.h"

#include "tools/command.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static const char COHORT[] = "- age #: prev # bytes, curr # bytes";
static const char COHORT_MARK[] = ": prev #"; /* gc+stats has other tables, in HotSpot's form */
static const char DECISION[] = "New tenuring threshold # (min";
static const char RULE[] = ") ----------------------------------------------------------------";
static const char CYCLE[] = "GC(#)";

typedef struct shenandoah_log {
    line_reader *in;
    census *censuses;
    size_t count;
    bool has_cohorts, has_decisions;

    census next; /* being read */
    uint64_t cycle, last_age;
    bool has_rule;
} shenandoah_log;

static const char *find_cohort(const line_reader *in) {
    return jvm_line_find(in, COHORT_MARK) ? jvm_line_find(in, COHORT) : NULL;
}

static bool is_rule(const line_reader *in) {
    return jvm_line_find(in, RULE) && jvm_line_find(in, CYCLE);
}

bool shenandoah_starts_census(const line_reader *in) {
    return find_cohort(in) || is_rule(in) || jvm_line_find(in, DECISION);
}

static bool read_cohort(shenandoah_log *log, const char *at) {
    enum { AGE, BEFORE, BYTES };
    uint64_t row[3];
    if (!jvm_line_read(log->in, at, COHORT, row)) {
        log->has_rule = false; /* the census is cut short */
        return false;
    }
    if (row[AGE] < 1 || row[AGE] > MAX_AGE)
        return lines_fail(log->in, "age %" PRIu64 " is not from 1 to %d", row[AGE], MAX_AGE);
    if (row[AGE] <= log->last_age)
        return lines_fail(log->in,
                          "age %" PRIu64 " follows age %" PRIu64
                          " with no 'New tenuring threshold' line between them",
                          row[AGE], log->last_age);
    if (row[AGE] == 1 && log->count)
        log->censuses[log->count - 1].bytes[0] = row[BEFORE];
    log->next.bytes[row[AGE]] = row[BYTES];
    log->last_age = row[AGE];
    log->has_cohorts = true;
    return true;
}

static void end_census(shenandoah_log *log) {
    log->censuses = must_grow(log->censuses, log->count, sizeof *log->censuses);
    log->censuses[log->count++] = log->next;
    log->next = (census){0};
    log->last_age = 0;
    log->has_rule = false;
}

static void follow_cycle(shenandoah_log *log) {
    const char *at = jvm_line_find(log->in, CYCLE);
    uint64_t cycle = at ? strtoull(at + strlen("GC("), NULL, 10) : log->cycle;
    if (cycle != log->cycle && (log->last_age || log->has_rule))
        end_census(log);
    log->cycle = cycle;
}

static void read_line(shenandoah_log *log) {
    const char *cohort = find_cohort(log->in);
    if (cohort) {
        follow_cycle(log);
        read_cohort(log, cohort);
    } else if (is_rule(log->in)) {
        follow_cycle(log);
        log->has_rule = true;
    } else if (jvm_line_find(log->in, DECISION)) {
        log->has_decisions = true;
        end_census(log);
    }
}

void shenandoah_read(line_reader *in, census_sink sink) {
    shenandoah_log log = {.in = in};
    uint64_t first_line = in->number;
    do
        read_line(&log);
    while (lines_next(in));
    if (log.has_rule && !log.has_decisions)
        end_census(&log);
    if (!in->failed && !(log.has_cohorts && log.count)) {
        in->number = first_line;
        lines_fail(in, "the log has no whole age table: write it with -Xlog:gc+age=debug");
    }
    for (size_t i = 0; i < log.count && !in->failed; i++)
        sink.take(sink.context, &(recorded_census){.counted = log.censuses[i]});
    free(log.censuses);
}
