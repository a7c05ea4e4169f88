/* Each large site after a simulation, largest first: its survival curve, its decisions and their reasons. */
#pragma once

#include "tools/simulate/populations.h"

#include <jansson.h>

json_t *site_summary_json(const populations *all); /* an array */
void site_summary_print(const populations *all);
