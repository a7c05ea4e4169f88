#include "tests/tools/run.h"

#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>

static printed run_under(const char *launcher, int status, const char *format, va_list arguments) {
    static char *out;
    static char *errors;
    char command[4096];
    int used = snprintf(command, sizeof command, ">out.txt 2>errors.txt %s '%s' ", launcher, TENURE_PROGRAM);
    vsnprintf(command + used, sizeof command - (size_t)used, format, arguments);

    int ending = system(command);
    free(out);
    free(errors);
    out = get_file("out.txt");
    errors = get_file("errors.txt");
    if (!WIFEXITED(ending) || WEXITSTATUS(ending) != status)
        fail_msg("tenure %s ended with %#x, not with code %d: %s", command + used, ending, status, errors);
    return (printed){out, errors};
}

printed tenure(int status, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    printed run = run_under("", status, format, arguments);
    va_end(arguments);
    return run;
}

printed tenure_ignoring(const char *signal, int status, const char *format, ...) {
    char launcher[64];
    snprintf(launcher, sizeof launcher, "env --ignore-signal=%s", signal);
    va_list arguments;
    va_start(arguments, format);
    printed run = run_under(launcher, status, format, arguments);
    va_end(arguments);
    return run;
}

uint64_t figure(printed run, const char *name) {
    json_t *object = json_loads(run.out, 0, NULL);
    json_int_t value = 0;
    if (json_unpack(object, "{sI}", name, &value) != 0)
        fail_msg("no number '%s' in %s", name, run.out);
    json_decref(object);
    return (uint64_t)value;
}

size_t count_lines(const char *text) {
    size_t lines = 0;
    for (; *text; text++)
        lines += *text == '\n';
    return lines;
}
