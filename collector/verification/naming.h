/* Objects and places in the words of the program's source, for messages about its bugs. */
#pragma once

#include "heap/shadow.h"

typedef struct phrase {
    char text[224];
} phrase;

__attribute__((format(printf, 1, 2))) phrase phrase_of(const char *format, ...);

phrase name_field(const tn_type *type,
                  size_t offset);   /* "the field next (offset 8)", "element 3 (offset 24)" */
phrase name_object(occupant found); /* "the node from list.c:12" */
const char *name_fate(fate end);    /* "has moved" */

/* A field of an object, a global, or other memory. */
phrase name_place(const shadow *s, uintptr_t place);
