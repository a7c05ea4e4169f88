/* A calling context as text, which can be shortened from its outer end. */
#pragma once

#include "formats/advice.h"

typedef struct context_text {
    char text[CONTEXT_TEXT_MAX];
} context_text;

context_text context_copy(const char *context);

/* Removes the outermost function. False if there was none. */
bool context_drop_caller(context_text *context);
