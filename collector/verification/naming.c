#include "collector/verification/naming.h"

#include "base/host_memory.h"
#include "heap/fields.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

enum { SITE_LENGTH = 48 }; /* of a longer path, the end is shown */

phrase phrase_of(const char *format, ...) {
    phrase made;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(made.text, sizeof made.text, format, arguments);
    va_end(arguments);
    return made;
}

phrase name_field(const tn_type *type, size_t offset) {
    size_t stride = type->shape.element_size;
    if (stride && offset >= type->elements_offset)
        return phrase_of("element %zu (offset %zu)", (offset - type->elements_offset) / stride, offset);
    const char *name = type_field_name(type, offset);
    return name ? phrase_of("the field %.40s (offset %zu)", name, offset)
                : phrase_of("the field at offset %zu", offset);
}

phrase name_object(occupant found) {
    if (!found.site)
        return phrase_of("an object");
    size_t cut = excess(strlen(found.site->name), SITE_LENGTH);
    return phrase_of("the %.40s from %s%s", found.site->type->name, cut ? "..." : "", found.site->name + cut);
}

const char *name_fate(fate end) {
    return end == FATE_MOVED         ? "has moved"
           : end == FATE_DIED        ? "has died"
           : end == FATE_SCOPE_ENDED ? "has died with its scope"
                                     : "has died or moved";
}

phrase name_place(const shadow *s, uintptr_t place) {
    occupant holder = shadow_covers(s, place) ? shadow_occupant(s, place) : (occupant){0};
    if (holder.site)
        return phrase_of("%s of %s", name_field(holder.site->type, place - reference_to(holder.object)).text,
                         name_object(holder).text);
    host_global global;
    if (!host_find_global(place, &global))
        return phrase_of("the memory at %p", (void *)place);
    if (!global.name[0])
        return phrase_of("the global at %p", (void *)place);
    size_t offset = place - global.start;
    return offset ? phrase_of("the global %s (offset %zu)", global.name, offset)
                  : phrase_of("the global %s", global.name);
}
