/* A heap with no collector and no threads, whose objects the test places itself. */
#pragma once

#include "base/options/options.h"
#include "heap/regions.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define REGION (32 * KIB)
#define BARE_CAPACITY (4 * MIB)

extern heap bare;
extern options bare_settings;
extern meta_arena bare_arena;

#define BARE_TEST(function) cmocka_unit_test_setup_teardown(function, open_bare_heap, close_bare_heap)
int open_bare_heap(void **unused);
int close_bare_heap(void **unused);

/* An empty region that is SWEPT, and counts as having been full. */
region *swept_region(generation in);

/* Each lists an object of `size` bytes, header included, as marked at age 0, and returns it. */
uintptr_t list_object(region *r, size_t offset, size_t size);
uintptr_t list_immovable(region *r, size_t offset, size_t size);
uintptr_t list_slots(region *r, size_t offset, size_t size); /* every word but its header is a slot */

/* Runs `body` in a child, which has the same heap and must abort with the invariant's name. */
void assert_breaks(const char *invariant, void (*body)(void));
