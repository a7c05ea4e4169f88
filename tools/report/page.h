/* The page's layout. */
#pragma once

#include "tools/report/run.h"

enum { MOST_RUNS = 2 };

/* Fails only if a chart cannot be drawn. The caller checks `page` for errors. */
bool write_page(FILE *page, const run *const *runs, size_t count, tn_error *error);
