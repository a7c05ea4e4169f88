/* Ephemerons: marking the values of those whose keys turn out to be alive. */
#pragma once

#include "marking/trace.h"

/* Whenever the trace has run out of grey objects. True if it may have some again. */
bool ephemerons_review(trace *tr);
