/* What is known of an address in the program's code. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* A path in the pieces that debugging information has. Any may be NULL, and one that begins with a slash
 * overrides those before it. */
typedef struct source_path {
    const char *root, *folder, *name;
} source_path;

typedef struct code_place {
    uintptr_t address;
    const struct code_module *module; /* NULL if no file is mapped there */
    const char *function;             /* as the linker spells it, or NULL */
    uintptr_t offset;                 /* from the function's start, or else the module's address 0 */
    source_path file;
    unsigned line; /* or 0 */
} code_place;

/* Of places in order of address: the first at or after `address`, or their end. */
static inline code_place *first_place_from(code_place *places, size_t count, uintptr_t address) {
    while (count) {
        size_t half = count / 2;
        if (places[half].address < address) {
            places += half + 1;
            count -= half + 1;
        } else {
            count = half;
        }
    }
    return places;
}
