#include "base/error.h"

#include "base/output.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

bool fail(tn_error *error, int code, const char *format, ...) {
    if (!error)
        return false;
    va_list arguments;
    va_start(arguments, format);
    error->code = code;
    vsnprintf(error->message, sizeof error->message, format, arguments);
    va_end(arguments);
    return false;
}

void misuse(const char *call, const char *format, ...) {
    char cause[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    log_fatal_to_stderr("%s: %s", call, cause);
    abort();
}
