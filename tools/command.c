#include "tools/command.h"

#include "base/error.h"
#include "base/result_file.h"
#include "base/words.h"

#include <getopt.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { FLAGS_MAX = 16, FIRST_FLAG = 256, MESSAGE_MAX = 512 };

static char command_name[32] = "tenure";

static void say(const char *label, const char *format, va_list arguments) {
    char message[MESSAGE_MAX];
    vsnprintf(message, sizeof message, format, arguments);
    replace_controls(message);
    fprintf(stderr, "%s: %s%s\n", command_name, label, message);
}

int command_usage_error(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    say("", format, arguments);
    va_end(arguments);
    fprintf(stderr, "Try '%s --help'.\n", command_name);
    return EXIT_USAGE;
}

void command_warn(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    say("warning: ", format, arguments);
    va_end(arguments);
}

int command_failure(const tn_error *error) {
    fflush(stdout);
    fprintf(stderr, "%s: %s\n", command_name, error->message);
    return EXIT_FAILURE;
}

int command_version(void) {
    puts("tenure " TN_VERSION);
    return EXIT_SUCCESS;
}

/* The flags as getopt wants them. */
typedef struct getopt_tables {
    struct option names[FLAGS_MAX + 3];
    char letters[2 * FLAGS_MAX + 3];
} getopt_tables;

static int flag_code(const command_flag *flags, int index) {
    return flags[index].letter ? flags[index].letter : FIRST_FLAG + index;
}

static getopt_tables describe(const command_flag *flags) {
    getopt_tables tables = {{{"help", no_argument, NULL, 'h'}, {"version", no_argument, NULL, 'V'}}, ":h"};
    char *letter = tables.letters + strlen(tables.letters);
    for (int i = 0; i < FLAGS_MAX && flags[i].name; i++) {
        int argument = flags[i].value ? required_argument : no_argument;
        tables.names[i + 2] = (struct option){flags[i].name, argument, NULL, flag_code(flags, i)};
        if (flags[i].letter)
            *letter++ = flags[i].letter;
        if (flags[i].letter && flags[i].value)
            *letter++ = ':';
    }
    return tables;
}

static int take_flag(const command_flag *flags, int code, const char *typed) {
    for (int i = 0; flags[i].name; i++) {
        if (code != flag_code(flags, i))
            continue;
        if (!flags[i].value)
            *flags[i].given = true;
        else if (*flags[i].value)
            return command_usage_error("--%s is given twice", flags[i].name);
        else
            *flags[i].value = optarg;
        return COMMAND_PROCEED;
    }
    if (code == ':')
        return command_usage_error("%s needs a value", typed);
    if (optopt > 0 && optopt < FIRST_FLAG)
        return command_usage_error("unknown flag -%c", optopt);
    return command_usage_error("unknown flag %s", typed);
}

int command_parse_files(int argc, char **argv, const char *help, const command_flag *flags,
                        const char **files, size_t most) {
    snprintf(command_name, sizeof command_name, "tenure %s", argv[0]);
    getopt_tables tables = describe(flags);
    optind = 0;
    for (int code; (code = getopt_long(argc, argv, tables.letters, tables.names, NULL)) != -1;) {
        if (code == 'h') {
            fputs(help, stdout);
            return EXIT_SUCCESS;
        }
        int status = code == 'V' ? command_version() : take_flag(flags, code, argv[optind - 1]);
        if (status != COMMAND_PROCEED)
            return status;
    }
    if (most && optind == argc)
        return command_usage_error("name a file to read");
    for (size_t i = 0; i < most && optind < argc; i++)
        files[i] = argv[optind++];
    return optind < argc ? command_usage_error("unexpected argument '%s'", argv[optind]) : COMMAND_PROCEED;
}

int command_parse(int argc, char **argv, const char *help, const command_flag *flags, const char **file) {
    return command_parse_files(argc, argv, help, flags, file, file ? 1 : 0);
}

bool command_check_output(const char *path, const char *input, tn_error *error) {
    struct stat from;
    if ((strcmp(input, "-") == 0 ? fstat(STDIN_FILENO, &from) : stat(input, &from)) == 0 &&
        would_overwrite(path, &from))
        return fail(error, TN_ERROR_FILE, "%.160s is the input; choose another name for the output", path);
    return true;
}

bool command_write_file(const char *path, const char *input, const char *bytes, size_t length,
                        tn_error *error) {
    if (!command_check_output(path, input, error))
        return false;
    fflush(stdout); /* which `path` may lead to */
    result_file result;
    result_open(&result, path, "file", READERS_AS_USUAL);
    result_write(&result, bytes, length);
    return result_commit(&result, error);
}

static void *or_exit(void *block) {
    if (block)
        return block;
    fprintf(stderr, "%s: out of memory\n", command_name);
    exit(EXIT_FAILURE);
}

void *must_allocate(size_t count, size_t size) {
    return or_exit(calloc(count ? count : 1, size));
}

char *must_format(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    char *text;
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    return or_exit(length < 0 ? NULL : text);
}

void *must_grow(void *block, size_t count, size_t size) {
    return count & (count - 1) ? block : or_exit(reallocarray(block, count ? 2 * count : 1, size));
}
