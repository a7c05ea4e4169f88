/* A line of a JVM's log. What precedes the message varies with -Xlog's decorators and with whatever collected
 * the log, and spacing changes when a log is pasted, so lines are matched by their words alone. */
#pragma once

#include "formats/lines.h"

/* In a form, # stands for a number and a space for any run of white space. Letter case does not count. */

/* Where the first words of `form`, up to its first number, are in the current line; or NULL. */
const char *jvm_line_find(const line_reader *in, const char *form);

/* Reads the numbers of `form` from `at`. False with `in` failed if the line departs from the form. False with
 * `in` sound and at its end if the log was cut short here. */
bool jvm_line_read(line_reader *in, const char *at, const char *form, uint64_t *numbers);
