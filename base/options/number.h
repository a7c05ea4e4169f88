/* Numbers as people write them, read without regard to the host's locale. Each call takes the whole of
 * `text`, and refuses a minus sign or a value that does not fit. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

bool parse_whole(const char *text, uint64_t *out); /* 12, 12.0 or 1.2e1 */
bool parse_real(const char *text, double *out);    /* 0.25, .25 or 25% */
bool parse_size(const char *text, uint64_t *out);  /* 4096, 512M, 512 MB, 512MiB or 1.5g: powers of 1024 */

enum { SIZE_TEXT_MAX = 24 };

/* Exact, in the largest unit that divides `bytes`. Returns `text`. */
const char *format_size(char text[SIZE_TEXT_MAX], uint64_t bytes);
