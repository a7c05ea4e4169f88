/* The lines of source that addresses were compiled from, by the line tables of DWARF 2 to 5.
 *
 * pprof can read those itself, but only with the very binary at hand, and Go's build of it then loses the
 * names of C++ methods and of every function that was also inlined somewhere. */
#pragma once

#include "base/code_place.h"
#include "base/elf_file.h"

/* Fills in `file` and `line` where it can, in one pass over the tables. The places are in order of address.
 */
void source_lines_find(const elf_file *file, uintptr_t bias, code_place *places, size_t count);
