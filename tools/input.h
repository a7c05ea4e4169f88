/* Opens the files that the commands read. */
#pragma once

#include "formats/lines.h"

/* "-" is standard input, and a name that ends in .xz or .gz is decompressed. NULs at the start are passed
 * over. `path` and `error` must outlast the reader, whose failures go to `error`. */
line_reader *input_open(const char *path, tn_error *error);

/* Accepts NULL. True if nothing failed, decompression included. */
bool input_close(line_reader *in);
