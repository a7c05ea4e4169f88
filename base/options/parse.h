/* Reading options from text, and describing them. */
#pragma once

#include "base/options/options.h"

#include <stdio.h>

/* Starts from the defaults, applies `text` and then `overrides` (each may be NULL), and checks them all. */
bool options_parse(options *out, const char *text, const char *overrides, tn_error *error);

/* Applies `text` for a running heap, and checks them all. A failure leaves `given` of no use. */
bool options_amend(options *given, const char *text, bool *names_log, tn_error *error);

void options_print_help(FILE *out);
