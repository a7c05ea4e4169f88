/* The test process as the system sees it, its children, and its scratch files. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

size_t resident_bytes(void);
size_t address_space_bytes(void);
size_t charged_bytes(void); /* private and writable, as strict overcommit counts */
size_t mapping_count(void);
size_t thread_count_of_process(void);

/* Skips the test where limits and /proc are not the program's own: under a sanitizer or an emulator. */
void skip_unless_native(void);

/* Skips it where the child of a threaded process cannot start threads: under ThreadSanitizer, and under
 * Debian 12's qemu-user, which fails an assertion of its own. */
void need_threads_in_children(void);

typedef struct outcome {
    int status;        /* as waitpid gives it */
    char errors[2048]; /* the start of standard error */
} outcome;

/* Call these with no heap open. */
outcome run_in_child(void (*body)(void));
outcome assert_child_succeeds(void (*body)(void));

/* A child that exits with this status has the test skipped. */
enum { NOT_ALLOWED = 77 };
void assert_child_succeeds_if_allowed(void (*body)(void));

void assert_exits_cleanly(pid_t child);

/* A path in a folder that is removed at exit. The result lasts until the call after next. */
const char *scratch_path(const char *name);
void write_scratch(const char *name, const char *text); /* makes the folders in `name` too */
char *read_scratch(const char *name);                   /* the caller frees it */

/* The records of one kind in a log; the caller owns the array. */
json_t *read_log(const char *name, const char *kind);
bool log_has_site(const char *name, const char *part_of_site, const char *change);
const char *text_in(const json_t *record, const char *key);
uint64_t number_in(const json_t *record, const char *group, const char *key); /* `group` may be NULL */
