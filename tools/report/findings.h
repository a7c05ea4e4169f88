/* What a run's log suggests changing, gravest first. docs/report.md lists the rules. */
#pragma once

#include "tools/report/run.h"

void write_findings(FILE *page, const run *of);
