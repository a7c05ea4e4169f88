/* Whether a site's objects should be born old, judged from its samples (Harris, ISMM 2000). */
#pragma once

#include "base/options/options.h"
#include "census/site_samples.h"

/* Returns the site's new state, and fades the samples so that recent ones count most. */
bool pretenuring_decide(const options *settings, site_samples *samples, bool pretenured);
