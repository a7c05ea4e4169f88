/* The page's charts, as gnuplot scripts. No text from the log goes into them. */
#pragma once

#include "tools/report/run.h"

/* The ends of the axes. Runs that are shown side by side share them, so that the eye can compare. */
typedef struct chart_scales {
    double duration_ns, cohort_bytes, heap_bytes, promoted_bytes, phase_ns;
    double shortest_delay_ns, longest_delay_ns;
} chart_scales;

chart_scales chart_scales_for(const run *const *runs, size_t count);

typedef struct chart {
    const char *title, *caption;
    const char *when_empty;
    /* False if there is nothing to draw. */
    bool (*write_script)(FILE *script, const run *of, const chart_scales *scales);
} chart;

extern const chart charts[]; /* ends with a NULL title */

/* Sets `svg` to the picture, which the caller frees, or to NULL if there is nothing to draw. */
bool chart_draw(const chart *which, const run *of, const chart_scales *scales, char **svg, tn_error *error);
