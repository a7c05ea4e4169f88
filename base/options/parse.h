/* Reading options from text, and describing them. */
#pragma once

#include "base/options/options.h"

#include <stdio.h>

/* Starts from the defaults, applies `text` and then `overrides` (each may be NULL), and checks them all. */
bool options_parse(options *out, const char *text, const char *overrides, tn_error *error);

void options_print_help(FILE *out);
