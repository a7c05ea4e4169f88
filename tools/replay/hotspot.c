/* Both of HotSpot's formats hold these lines, the unified one behind a prefix:
 *
 *     Desired survivor size 33554432 bytes, new threshold 15 (max 15)
 *     - age   1:   11583704 bytes,   11583704 total
 *
 * Its age 1 is the objects that have just survived their first collection, which is our age 0. */
#include "tools/replay/sources.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static const char CENSUS_MARK[] = "Desired survivor size";
static const char COHORT_MARK[] = "- age ";

bool hotspot_starts_census(const char *line) {
    return strstr(line, CENSUS_MARK);
}

/* Reads a number and the word after it. Returns what follows, or NULL; passes NULL on. */
static const char *number_then(const char *at, uint64_t *number, const char *word) {
    if (!at)
        return NULL;
    at += strspn(at, " \t");
    if (*at < '0' || *at > '9')
        return NULL;
    char *rest;
    errno = 0;
    *number = strtoull(at, &rest, 10);
    rest += strspn(rest, " \t");
    return !errno && strncmp(rest, word, strlen(word)) == 0 ? rest + strlen(word) : NULL;
}

static bool start_census(line_reader *in, recorded_census *next) {
    *next = (recorded_census){0};
    const char *at = strstr(in->text, CENSUS_MARK) + strlen(CENSUS_MARK);
    return number_then(at, &next->survivor_budget, "bytes") ||
           lines_fail(in, "expected '%s N bytes'", CENSUS_MARK);
}

static bool read_cohort(line_reader *in, const char *at, census *counted, uint64_t *last_age) {
    uint64_t age = 0;
    uint64_t bytes = 0;
    if (!number_then(number_then(at, &age, ":"), &bytes, "bytes"))
        return lines_fail(in, "expected '%sN: N bytes'", COHORT_MARK);
    if (age < 1 || age > TN_AGES)
        return lines_fail(in, "age %" PRIu64 " is not from 1 to %d", age, TN_AGES);
    if (age <= *last_age)
        return lines_fail(in, "age %" PRIu64 " follows age %" PRIu64 " with no '%s' line between them", age,
                          *last_age, CENSUS_MARK);
    counted->bytes[age - 1] = bytes;
    *last_age = age;
    return true;
}

void hotspot_read(line_reader *in, census_sink sink) {
    recorded_census next;
    uint64_t last_age = 0;
    start_census(in, &next);
    while (lines_next(in)) {
        const char *cohort = strstr(in->text, COHORT_MARK);
        if (hotspot_starts_census(in->text)) {
            sink.take(sink.context, &next);
            start_census(in, &next);
            last_age = 0;
        } else if (cohort) {
            read_cohort(in, cohort + strlen(COHORT_MARK), &next.counted, &last_age);
        }
    }
    if (!in->failed)
        sink.take(sink.context, &next);
}
