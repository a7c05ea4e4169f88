/* The table of large sites: each one's survival curve, its decision and the reason, and its earlier
 * decisions. */
#pragma once

#include "tools/report/survival.h"

#include <stdio.h>

void write_site_curves(FILE *page, const survival_table *sites, double duration_ns);

extern const char site_curves_caption[];
