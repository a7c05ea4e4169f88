/* Naming addresses in the code of the program and its libraries, from their files.
 *
 * It goes by the kernel's list of mappings and not by the loader's, whose lock a forked child may find held
 * for good, and whose records dlclose frees. Where a file or /proc cannot be read, there are no names. */
#pragma once

#include "base/code_place.h"
#include "base/elf_file.h"
#include "base/meta.h"

/* An executable mapping of a file. */
typedef struct code_module {
    uintptr_t start, end;
    uint64_t offset;
    char *path;

    bool is_open; /* once a place has been found in it. The rest is then filled in */
    elf_file file;
    uintptr_t bias;
    elf_symbols symbols;
} code_module;

/* For one thread at a time. What it says of a place lasts until it is closed. */
typedef struct code_map {
    meta_arena *arena;
    code_module *modules; /* in order of address */
    size_t count, capacity;
} code_map;

bool code_map_open(code_map *map, meta_arena *arena); /* false for lack of memory; close it all the same */
void code_map_close(code_map *map);

/* Fills in all that is known of places that have only their addresses, and are in order. It reads each
 * module's symbols and lines once. A return address may lie in the next line, so take 1 from it. */
void code_map_describe(code_map *map, code_place *places, size_t count);

code_place code_map_find(code_map *map, uintptr_t address); /* without its file and line */
