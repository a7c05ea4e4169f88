#include "process.h"

#include "support.h"

#include <ftw.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

static char *read_file(const char *path) {
    FILE *file = fopen(path, "r");
    require(file);
    char *text = NULL;
    size_t capacity = 0;
    bool empty = getdelim(&text, &capacity, '\0', file) < 0;
    fclose(file);
    require(text);
    if (empty)
        text[0] = '\0';
    return text;
}

static size_t status_field(const char *name) {
    char *status = read_file("/proc/self/status");
    const char *field = strstr(status, name);
    require(field);
    size_t value = strtoul(field + strlen(name), NULL, 10);
    free(status);
    return value;
}

size_t resident_bytes(void) {
    return status_field("VmRSS:") * KB;
}

size_t address_space_bytes(void) {
    return status_field("VmSize:") * KB;
}

size_t charged_bytes(void) {
    return status_field("VmData:") * KB;
}

void skip_unless_native(void) {
    if (SANITIZED || getenv("TENURE_EMULATED"))
        skip();
}

void need_threads_in_children(void) {
    if (UNDER_TSAN || getenv("TENURE_EMULATED"))
        skip();
}

size_t thread_count_of_process(void) {
    return status_field("Threads:");
}

size_t mapping_count(void) {
    char *map = read_file("/proc/self/maps");
    size_t lines = 0;
    for (const char *c = map; *c; c++)
        lines += *c == '\n';
    free(map);
    return lines;
}

outcome run_in_child(void (*body)(void)) {
    FILE *errors = tmpfile();
    require(errors && !heap);
    scratch_path(""); /* so that both processes have the same folder */
    fflush(NULL);
    pid_t child = fork();
    require(child >= 0);
    if (child == 0) {
        dup2(fileno(errors), STDERR_FILENO);
        setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
        /* A failure must end the child, not return into its copy of cmocka's runner. */
        setenv("CMOCKA_TEST_ABORT", "1", 1);
        signal(SIGSEGV, SIG_DFL);
        alarm(60);
        body();
        close_heap();
        _exit(0);
    }
    outcome result = {0};
    require(waitpid(child, &result.status, 0) == child);
    require(pread(fileno(errors), result.errors, sizeof result.errors - 1, 0) >= 0);
    fclose(errors);
    char *emulators_notice = strstr(result.errors, "qemu: uncaught target signal");
    if (emulators_notice)
        *emulators_notice = '\0';
    return result;
}

outcome assert_child_succeeds(void (*body)(void)) {
    outcome result = run_in_child(body);
    if (result.status != 0)
        fail_msg("the child ended with status %#x: %s", result.status, result.errors);
    return result;
}

void assert_child_succeeds_if_allowed(void (*body)(void)) {
    outcome child = run_in_child(body);
    if (WIFEXITED(child.status) && WEXITSTATUS(child.status) == NOT_ALLOWED)
        skip();
    if (child.status != 0)
        fail_msg("the child ended with status %#x: %s", child.status, child.errors);
}

void assert_exits_cleanly(pid_t child) {
    assert_true(child > 0);
    int status = 0;
    AWAIT(waitpid(child, &status, WNOHANG) == child);
    assert_int_equal(status, 0);
}

static char folder[PATH_MAX / 2];
static pid_t folder_owner;

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *position) {
    (void)status, (void)kind, (void)position;
    return remove(path);
}

static void remove_folder(void) {
    if (getpid() == folder_owner)
        nftw(folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

const char *scratch_path(const char *name) {
    static char paths[2][PATH_MAX];
    static unsigned turn;
    if (!folder[0]) {
        const char *parent = getenv("TMPDIR");
        snprintf(folder, sizeof folder, "%s/tenure-test-XXXXXX", parent ? parent : "/tmp");
        folder_owner = getpid();
        require(mkdtemp(folder) && atexit(remove_folder) == 0);
    }
    char *path = paths[turn++ % 2];
    snprintf(path, PATH_MAX, "%s/%s", folder, name);
    return path;
}

void write_scratch(const char *name, const char *text) {
    char *path = strdup(scratch_path(name));
    require(path);
    for (char *slash = path + strlen(folder); (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        mkdir(path, 0700);
        *slash = '/';
    }
    FILE *file = fopen(path, "w");
    require(file && fputs(text, file) >= 0 && fclose(file) == 0);
    free(path);
}

char *read_scratch(const char *name) {
    return read_file(scratch_path(name));
}

json_t *read_log(const char *name, const char *kind) {
    char *text = read_scratch(name);
    json_t *records = json_array();
    char *rest = NULL;
    for (char *line = strtok_r(text, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest)) {
        json_t *record = json_loads(line, 0, NULL);
        if (strcmp(text_in(record, "record"), kind) == 0)
            json_array_append(records, record);
        json_decref(record);
    }
    free(text);
    return records;
}

bool log_has_site(const char *name, const char *part_of_site, const char *change) {
    json_t *records = read_log(name, "site");
    bool found = false;
    for (size_t i = 0; i < json_array_size(records); i++) {
        const json_t *record = json_array_get(records, i);
        found |=
            strstr(text_in(record, "site"), part_of_site) && strcmp(text_in(record, "change"), change) == 0;
    }
    json_decref(records);
    return found;
}

const char *text_in(const json_t *record, const char *key) {
    const char *text = json_string_value(json_object_get(record, key));
    require(text);
    return text;
}

uint64_t number_in(const json_t *record, const char *group, const char *key) {
    const json_t *number = json_object_get(group ? json_object_get(record, group) : record, key);
    require(json_is_integer(number));
    return (uint64_t)json_integer_value(number);
}
