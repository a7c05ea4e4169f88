/* Draws with gnuplot: write a script, with its data inline, and get back what it prints. */
#pragma once

#include <stdio.h>
#include <tenure.h>

/* A temporary file to write the script into, or NULL. */
FILE *gnuplot_script(tn_error *error);

/* Writes `text` as a string literal that gnuplot can neither expand nor run. Draw it on a terminal set to
 * `noenhanced`, or gnuplot takes _ ^ @ & ~ { } as markup. */
void gnuplot_quote(FILE *script, const char *text);

/* Runs gnuplot, with no shell and no start-up file, and closes `script`. Returns its standard output, which
 * is the picture unless the script says `set output`, or NULL. The caller frees it. A NUL follows the last
 * byte, and `length` may be NULL. */
char *gnuplot_run(FILE *script, size_t *length, tn_error *error);
