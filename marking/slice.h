/* One slice of a marking. */
#pragma once

#include "marking/trace.h"

slice_function marking_slice; /* the job is a trace */
