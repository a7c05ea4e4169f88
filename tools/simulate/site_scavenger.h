/* The scavenger under policy=sites, which parts cohorts by site and so must follow each survivor. */
#pragma once

#include "tools/simulate/populations.h"
#include "tools/simulate/scavenger.h"

/* Leaves each site's history in `sites`, which has just been started. */
outcome site_scavenger_run(const scavenger *prepared, const options *settings, populations *sites);
