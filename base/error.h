/* The two ways in which a call fails: an error for the caller, or an abort for misuse. */
#pragma once

#include <tenure.h>

/* Fills `error` unless it is NULL. Returns false, so that a caller can return it. */
bool fail(tn_error *error, int code, const char *format, ...) __attribute__((format(printf, 3, 4)));

/* Writes "tenure: CALL: CAUSE" to standard error as one line, and aborts. */
_Noreturn void misuse(const char *call, const char *format, ...) __attribute__((format(printf, 2, 3), cold));
