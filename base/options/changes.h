/* Putting new values in options that other threads are reading. */
#pragma once

#include "base/options/option_table.h"
#include "base/options/options.h"

/* Stores the options that change at one of `moments`, a set of option_moment. Only one thread at a time may
 * do so for each moment. Returns whether any had another value. */
bool options_store(options *to, const options *from, unsigned moments);
