#include "tools/trace/context.h"

#include <stdio.h>
#include <string.h>

context_text context_copy(const char *context) {
    context_text copy;
    snprintf(copy.text, sizeof copy.text, "%s", context);
    return copy;
}

bool context_drop_caller(context_text *context) {
    if (!*context->text)
        return false;
    char *last = context->text;
    for (char *next = last; (next = strstr(next + 1, CONTEXT_SEPARATOR));)
        last = next;
    *last = '\0';
    return true;
}
