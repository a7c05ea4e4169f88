/* What the subcommands of `tenure` share: flags, messages, exit codes and output. */
#pragma once

#include <tenure.h>

enum { EXIT_USAGE = 2, COMMAND_PROCEED = -1 };

typedef struct command_flag {
    const char *name;
    char letter;        /* or 0 */
    const char **value; /* receives the flag's value; or, for a flag without one: */
    bool *given;
} command_flag;

/* Handles --help and --version, and fills the flags, whose list ends with a NULL name. The command takes one
 * file, or none if `file` is NULL. Returns COMMAND_PROCEED, or the code to exit with. */
int command_parse(int argc, char **argv, const char *help, const command_flag *flags, const char **file);

/* The same for one to `most` files. Those not given are left alone. */
int command_parse_files(int argc, char **argv, const char *help, const command_flag *flags,
                        const char **files, size_t most);

int command_version(void);

/* Each writes "tenure COMMAND: ..." to standard error. The first two return the exit code. */
int command_usage_error(const char *format, ...) __attribute__((format(printf, 1, 2)));
int command_failure(const tn_error *error);
void command_warn(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Both refuse to overwrite `input`, the file that the result came from, which may be "-". */
bool command_check_output(const char *path, const char *input, tn_error *error);
bool command_write_file(const char *path, const char *input, const char *bytes, size_t length,
                        tn_error *error);

/* A zeroed array. A command can do nothing useful without memory, so these exit instead of failing. */
void *must_allocate(size_t count, size_t size) __attribute__((returns_nonnull));

/* A string that the caller frees. */
char *must_format(const char *format, ...) __attribute__((returns_nonnull, format(printf, 1, 2)));

/* Returns `block` with room for one element past `count`. Its capacity is implied: a power of two. */
void *must_grow(void *block, size_t count, size_t size) __attribute__((returns_nonnull));
