#include "tools/input.h"

#include "base/error.h"
#include "base/words.h"

#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

typedef struct input {
    line_reader lines;        /* first, so that the caller's pointer is ours */
    const char *decompressor; /* or NULL */
    pid_t child;
} input;

static const char *decompressor_for(const char *path) {
    const char *suffix = strrchr(path, '.');
    if (suffix && same_word(suffix, ".xz"))
        return "xz";
    return suffix && same_word(suffix, ".gz") ? "gzip" : NULL;
}

/* Closes `compressed`. Returns the pipe to read from, or -1 and errno. */
static int decompress(input *source, int compressed) {
    int ends[2] = {-1, -1};
    int cause = pipe2(ends, O_CLOEXEC) == 0 ? 0 : errno;
    if (!cause) {
        char *arguments[] = {(char *)source->decompressor, "-dc", NULL};
        posix_spawn_file_actions_t files;
        posix_spawn_file_actions_init(&files);
        posix_spawn_file_actions_adddup2(&files, compressed, STDIN_FILENO);
        posix_spawn_file_actions_adddup2(&files, ends[1], STDOUT_FILENO);
        cause = posix_spawnp(&source->child, arguments[0], &files, NULL, arguments, environ);
        posix_spawn_file_actions_destroy(&files);
        close(ends[1]);
        if (cause)
            close(ends[0]);
    }
    close(compressed);
    errno = cause;
    return cause ? -1 : ends[0];
}

static int open_source(input *source, const char *path, tn_error *error) {
    int file = strcmp(path, "-") == 0 ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0) {
        fail(error, TN_ERROR_FILE, "%.200s: %s", path, strerror(errno));
        return -1;
    }
    source->decompressor = decompressor_for(path);
    if (source->decompressor && (file = decompress(source, file)) < 0)
        fail(error, TN_ERROR_FILE, "%.160s: cannot run %s: %s", path, source->decompressor, strerror(errno));
    return file;
}

line_reader *input_open(const char *path, tn_error *error) {
    input *source = calloc(1, sizeof *source);
    if (!source) {
        fail(error, TN_ERROR_RESOURCE, "out of memory");
        return NULL;
    }
    int file = open_source(source, path, error);
    if (file < 0) {
        free(source);
        return NULL;
    }
    lines_start(&source->lines, file, strcmp(path, "-") == 0 ? "standard input" : path, error);
    lines_skip_hole(&source->lines);
    return &source->lines;
}

bool input_close(line_reader *in) {
    if (!in)
        return false;
    input *source = (input *)in;
    lines_finish(in);
    close(in->file);
    bool sound = !in->failed;
    int status = 0;
    if (source->decompressor)
        TEMP_FAILURE_RETRY(waitpid(source->child, &status, 0));

    /* A damaged archive explains whatever else went wrong. A signal only means that we stopped reading. */
    if (WIFEXITED(status) && WEXITSTATUS(status) != 0)
        sound = fail(in->error, TN_ERROR_FILE, "%.160s: %s could not decompress it", in->name,
                     source->decompressor);
    free(source);
    return sound;
}
