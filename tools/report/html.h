/* Writing HTML in which users' text stays text. */
#pragma once

#include <stdio.h>

/* Like fprintf, but each %s is escaped, and no other conversion exists. Markup can therefore come only from
 * `format`, which is a literal. */
void html(FILE *page, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Copies the picture that gnuplot drew, without its prologue and tooltips. Its ids get a prefix, since a
 * page's pictures share one set of them. */
void html_inline_svg(FILE *page, const char *svg, const char *id_prefix);
