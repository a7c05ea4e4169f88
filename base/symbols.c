#include "base/symbols.h"

#include "base/source_lines.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* /proc/self has nothing once the main thread has ended, but it is the only one that qemu-user translates. */
#define OWN(name) (access("/proc/self/exe", F_OK) == 0 ? "/proc/self/" name : "/proc/thread-self/" name)
#define OWN_MAPPINGS OWN("maps")
#define OWN_PROGRAM OWN("exe")

/* The line is "START-END rwxp OFFSET DEVICE INODE PATH". */
static bool add_module(code_map *map, char *line) {
    code_module found = {0};
    char *rest, *path = strchr(line, '/');
    found.start = strtoull(line, &rest, 16);
    if (!path || *rest != '-')
        return true;
    found.end = strtoull(rest + 1, &rest, 16);
    if (strncmp(rest, " r-x", 4) != 0)
        return true;
    found.offset = strtoull(rest + strlen(" r-xp"), NULL, 16);
    path[strcspn(path, "\n")] = '\0';
    code_module *grown = meta_grow(map->arena, map->modules, &map->capacity, map->count + 1, sizeof found);
    if (grown)
        map->modules = grown;
    if (!grown || !(found.path = meta_strdup(map->arena, path)))
        return false;
    map->modules[map->count++] = found;
    return true;
}

bool code_map_open(code_map *map, meta_arena *arena) {
    *map = (code_map){.arena = arena};
    FILE *mappings = fopen(OWN_MAPPINGS, "rce");
    if (!mappings)
        return true;
    char *line = NULL;
    bool has_memory = true;
    for (size_t size = 0; has_memory && getline(&line, &size, mappings) > 0;)
        has_memory = add_module(map, line);
    free(line);
    (void)fclose(mappings);
    return has_memory;
}

void code_map_close(code_map *map) {
    for (size_t i = 0; i < map->count; i++) {
        elf_close(&map->modules[i].file);
        meta_free_string(map->arena, map->modules[i].path);
    }
    meta_free(map->arena, map->modules, map->capacity * sizeof *map->modules);
    *map = (code_map){0};
}

static bool is_program(const code_module *module) {
    char path[PATH_MAX];
    ssize_t length = readlink(OWN_PROGRAM, path, sizeof path);
    return length == (ssize_t)strlen(module->path) && memcmp(path, module->path, (size_t)length) == 0;
}

/* The path of a file that has been replaced ends in " (deleted)", so its successor is never read in its
 * place. The program's own can still be opened then. */
static void open_module(code_module *module) {
    int cancellation = cancellation_suspend();
    module->file = elf_open(is_program(module) ? OWN_PROGRAM : module->path);
    cancellation_restore(cancellation);
    module->bias = elf_bias(&module->file, module->start, module->offset);
    module->symbols = elf_symbols_of(&module->file);
    module->is_open = true;
}

static void name_functions(code_module *module, code_place *places, size_t count) {
    if (!module->is_open)
        open_module(module);
    for (size_t i = 0; i < count; i++) {
        places[i].module = module;
        places[i].offset = places[i].address - module->bias;
    }
    for (const Elf64_Sym *symbol = module->symbols.first; symbol != module->symbols.end; symbol++) {
        if (ELF64_ST_TYPE(symbol->st_info) != STT_FUNC)
            continue;
        uintptr_t start = module->bias + symbol->st_value;
        for (code_place *place = first_place_from(places, count, start);
             place < places + count && place->address - start < symbol->st_size; place++) {
            place->function = range_string(module->symbols.names, symbol->st_name);
            place->offset = place->address - start;
        }
    }
}

void code_map_describe(code_map *map, code_place *places, size_t count) {
    for (size_t i = 0; i < map->count; i++) {
        code_module *module = &map->modules[i];
        code_place *first = first_place_from(places, count, module->start);
        size_t inside = (size_t)(first_place_from(places, count, module->end) - first);
        if (!inside)
            continue;
        name_functions(module, first, inside);
        source_lines_find(&module->file, module->bias, first, inside);
    }
}

code_place code_map_find(code_map *map, uintptr_t address) {
    code_place place = {.address = address};
    for (size_t i = 0; i < map->count; i++)
        if (address >= map->modules[i].start && address < map->modules[i].end)
            name_functions(&map->modules[i], &place, 1);
    return place;
}
