#include "tools/gnuplot.h"

#include "base/error.h"
#include "formats/utf8.h"
#include "tools/command.h"

#include <errno.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

/* Files in memory instead of pipes: nothing can fill up and deadlock, and nothing is left behind. */
static FILE *memory_file(tn_error *error) {
    int descriptor = memfd_create("gnuplot", MFD_CLOEXEC);
    FILE *file = descriptor < 0 ? NULL : fdopen(descriptor, "w+");
    if (file)
        return file;
    fail(error, TN_ERROR_RESOURCE, "cannot make a temporary file for gnuplot: %s", strerror(errno));
    if (descriptor >= 0)
        close(descriptor);
    return NULL;
}

FILE *gnuplot_script(tn_error *error) {
    return memory_file(error);
}

/* gnuplot looks for backquotes and macros before it reads escapes, so an escaped character is only text.
 * After a leading zero it reads four octal digits. */
void gnuplot_quote(FILE *script, const char *text) {
    fputc('"', script);
    while (*text) {
        size_t length = utf8_character_length(text);
        if (length == 0 || (unsigned char)*text < ' ')
            fputs(UTF8_REPLACEMENT, script);
        else if (strchr("\"'\\`@#;$", *text))
            fprintf(script, "\\%04o", (unsigned)*text);
        else
            fwrite(text, 1, length, script);
        text += length ? length : 1;
    }
    fputc('"', script);
}

static char *contents(FILE *file, size_t *length) {
    struct stat status;
    if (fstat(fileno(file), &status) != 0)
        return NULL;
    char *bytes = calloc((size_t)status.st_size + 1, 1);
    if (!bytes || pread(fileno(file), bytes, (size_t)status.st_size, 0) != status.st_size) {
        free(bytes);
        return NULL;
    }
    if (length)
        *length = (size_t)status.st_size;
    return bytes;
}

/* The cause is the last line that gnuplot writes; those before it repeat the command. */
static bool fail_with_complaint(FILE *complaints, int status, tn_error *error) {
    size_t end = 0;
    char *text = contents(complaints, &end);
    while (end > 0 && (unsigned char)text[end - 1] <= ' ')
        text[--end] = '\0';
    if (end > 0) {
        const char *last_line = strrchr(text, '\n');
        const char *cause = last_line ? last_line + 1 : text;
        fail(error, TN_ERROR_FILE, "gnuplot failed: %s", cause + strspn(cause, " \t"));
    } else if (WIFSIGNALED(status)) {
        fail(error, TN_ERROR_FILE, "gnuplot failed: %s", strsignal(WTERMSIG(status)));
    } else {
        fail(error, TN_ERROR_FILE, "gnuplot failed with exit code %d", WEXITSTATUS(status));
    }
    free(text);
    return false;
}

/* gnuplot sets up the terminal that GNUTERM names before it reads the script, and stops if it cannot. */
static char **environment_without_terminal(void) {
    size_t count = 0;
    while (environ[count])
        count++;
    char **kept = must_allocate(count + 1, sizeof *kept);
    for (size_t from = 0, to = 0; from < count; from++)
        if (strncmp(environ[from], "GNUTERM=", strlen("GNUTERM=")) != 0)
            kept[to++] = environ[from];
    return kept;
}

static bool run(FILE *script, FILE *output, FILE *complaints, tn_error *error) {
    if (fflush(script) != 0 || ferror(script) || lseek(fileno(script), 0, SEEK_SET) != 0)
        return fail(error, TN_ERROR_RESOURCE, "cannot write gnuplot's script: %s", strerror(errno));

    posix_spawn_file_actions_t files;
    posix_spawn_file_actions_init(&files);
    posix_spawn_file_actions_adddup2(&files, fileno(script), STDIN_FILENO);
    posix_spawn_file_actions_adddup2(&files, fileno(output), STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&files, fileno(complaints), STDERR_FILENO);
    char *arguments[] = {"gnuplot", "--default-settings", NULL};
    pid_t child;
    char **environment = environment_without_terminal();
    int cause = posix_spawnp(&child, arguments[0], &files, NULL, arguments, environment);
    free((void *)environment);
    posix_spawn_file_actions_destroy(&files);
    if (cause == ENOENT)
        return fail(error, TN_ERROR_FILE,
                    "charts need gnuplot, which is not on the PATH (on Debian: apt install gnuplot-nox)");
    if (cause != 0)
        return fail(error, TN_ERROR_RESOURCE, "cannot run gnuplot: %s", strerror(cause));

    int status = 0;
    if (TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) < 0)
        return fail(error, TN_ERROR_RESOURCE, "cannot wait for gnuplot: %s", strerror(errno));
    return status == 0 || fail_with_complaint(complaints, status, error);
}

char *gnuplot_run(FILE *script, size_t *length, tn_error *error) {
    FILE *output = memory_file(error);
    FILE *complaints = memory_file(error);
    char *picture = NULL;
    if (output && complaints && run(script, output, complaints, error)) {
        picture = contents(output, length);
        if (!picture)
            fail(error, TN_ERROR_RESOURCE, "cannot read what gnuplot drew: %s", strerror(errno));
    }
    if (output)
        fclose(output);
    if (complaints)
        fclose(complaints);
    fclose(script);
    return picture;
}
