/* Reading the file of the program or of a library. Nothing in it is trusted: what is missing or malformed
 * reads as empty. */
#pragma once

#include "base/system.h"

#include <elf.h>

typedef struct byte_range {
    const uint8_t *at, *end;
} byte_range;

static inline size_t range_size(byte_range range) {
    return (size_t)(range.end - range.at);
}

/* The part from `offset` on that has `size` bytes, or nothing if it does not all lie within. */
byte_range range_part(byte_range whole, uint64_t offset, uint64_t size);
const char *range_string(byte_range strings, uint64_t offset); /* or NULL */

/* What the calls below return lasts until the file is closed. */
typedef struct elf_file {
    byte_range bytes;
} elf_file;

elf_file elf_open(const char *path);
void elf_close(elf_file *file);

byte_range elf_section(const elf_file *file, const char *name); /* nothing if it is compressed */
byte_range elf_build_id(const elf_file *file);

/* What was added to the file's addresses, if the code at `offset` in it is mapped at `start`. */
uintptr_t elf_bias(const elf_file *file, uintptr_t start, uint64_t offset);

typedef struct elf_symbols {
    const Elf64_Sym *first, *end;
    byte_range names;
    bool are_all; /* and not just those that a stripped file exports */
} elf_symbols;

elf_symbols elf_symbols_of(const elf_file *file);
