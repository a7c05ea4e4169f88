/* The kinds of file that hold censuses. */
#pragma once

#include "census/census.h"
#include "formats/lines.h"

typedef struct recorded_census {
    census counted;
    bool has_promotions;      /* counted.promoted is known */
    uint64_t survivor_budget; /* that of the collector which wrote the file, or 0 */
    bool begins_run;          /* the censuses before it were another heap's */
} recorded_census;

typedef struct census_sink {
    void (*take)(void *context, const recorded_census *next);
    void *context;
} census_sink;

/* Tells the format from the contents, and hands over each census in order. A failure is left in `in`. */
void read_censuses(line_reader *in, census_sink sink);

/* The JVM's two forms of age table. Reading starts at the current line, and hands over nothing from a log
 * that fails. `names_g1` tells whether the lines before it did. */
bool hotspot_starts_census(const line_reader *in);
void hotspot_read(line_reader *in, bool names_g1, census_sink sink);
bool shenandoah_starts_census(const line_reader *in);
void shenandoah_read(line_reader *in, census_sink sink);
