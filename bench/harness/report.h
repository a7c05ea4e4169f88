/* The result of a run, on standard output. */
#pragma once

#include "harness/run.h"

void report_text(const run_plan *plan, const run_result *result);
void report_json(const run_plan *plan, const run_result *result); /* one line */
