/* Files, text and seeded randomness, for the tests of the policies and of the tools. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define COUNT_OF(array) (sizeof(array) / sizeof *(array))

/* A group's setup and teardown: the tests between them run in an empty working directory. */
int enter_scratch(void **state);
int leave_scratch(void **state);

void put_bytes(const char *path, const void *bytes, size_t length); /* makes the folders too */
void put_file(const char *path, const char *text);
char *get_file(const char *path); /* the caller frees it */

#define assert_contains(text, part) assert_contains_at(text, part, __FILE__, __LINE__)
void assert_contains_at(const char *text, const char *part, const char *file, int line);

/* Seeds from TENURE_TEST_SEED, or with a constant, and prints the seed. */
void seed_random(void);
uint64_t random_bits(void);
uint64_t random_below(uint64_t bound);
uint64_t random_magnitude(unsigned most_bits); /* often 0, and otherwise of any order of magnitude */
