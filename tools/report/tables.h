/* The page's tables. */
#pragma once

#include "tools/report/run.h"

/* One column for each run. */
void write_totals(FILE *page, const run *const *runs, size_t count);
void write_options(FILE *page, const run *const *runs, size_t count);

void write_sites(FILE *page, const run *of);
void write_reasons(FILE *page, const run *of);
void write_late_threads(FILE *page, const run *of);
void write_warnings(FILE *page, const run *of);
