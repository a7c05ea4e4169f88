/* Looking through the host's own memory, in order to tell its programmer where a pointer is kept. */
#pragma once

#include "base/system.h"

typedef void range_visitor(void *context, uintptr_t start, uintptr_t end);

/* The writable data of the program and of its libraries, but for the system's. */
void host_visit_globals(range_visitor *visit, void *context);

/* The parts of a range whose pages have ever been used, in order. The rest holds nothing that was written. */
void host_visit_touched(uintptr_t start, uintptr_t end, range_visitor *visit, void *context);

/* Copies memory that other threads may be writing or unmapping. Returns the bytes that it could read. */
size_t host_read(void *to, uintptr_t from, size_t size);

typedef struct host_global {
    char name[64]; /* empty if its file has no symbol for it */
    uintptr_t start;
    size_t size; /* all the addresses in this range would get the same answer */
} host_global;

/* False if the address is not in a range that host_visit_globals gives. */
bool host_find_global(uintptr_t address, host_global *found);

/* In a forked child, where a thread that has vanished may hold the loader's lock: no globals are found from
 * now on. */
void host_avoid_loader(void);
