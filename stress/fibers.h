/* What the other parts need to know of the fibers that perform actions. */
#pragma once

#include "stress/worker.h"

tn_fiber *running_fiber(const worker *w); /* NULL on a thread's own stack */
