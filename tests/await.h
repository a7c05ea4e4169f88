/* Waiting for something that another thread or process does. Any thread may use it. */
#pragma once

#include <dirent.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { AWAIT_SECONDS = 100 };

/* Looks every millisecond until the condition holds. If it never does, aborts and names it. */
#define await_true(condition)                                                                  \
    for (time_t await_end = time(NULL) + AWAIT_SECONDS; !(condition);                          \
         nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL))                              \
        if (time(NULL) > await_end) {                                                          \
            fprintf(stderr, "%s:%d: waited in vain for %s\n", __FILE__, __LINE__, #condition); \
            abort();                                                                           \
        }

typedef struct thread_status {
    char text[4096];
} thread_status;

/* Reads /proc's status of the next thread among `tasks` that is not the caller. */
static inline bool next_thread_status(DIR *tasks, thread_status *status) {
    for (const struct dirent *entry; (entry = readdir(tasks));) {
        int tid = atoi(entry->d_name);
        char path[32];
        snprintf(path, sizeof path, "%d/status", tid);
        int file = tid == gettid() ? -1 : openat(dirfd(tasks), path, O_RDONLY | O_CLOEXEC);
        if (file < 0)
            continue;
        ssize_t length = read(file, status->text, sizeof status->text - 1);
        close(file);
        status->text[length > 0 ? length : 0] = '\0';
        return true;
    }
    return false;
}

static inline DIR *open_tasks(pid_t process) {
    char path[32];
    snprintf(path, sizeof path, "/proc/%d/task", process);
    DIR *tasks = opendir(path);
    if (!tasks) {
        perror(path);
        abort();
    }
    return tasks;
}

/* Whether the process has done all that it can for now: no thread of it but the caller wants a processor. */
static inline bool threads_are_asleep(pid_t process) {
    DIR *tasks = open_tasks(process);
    bool runs = false;
    for (thread_status status; !runs && next_thread_status(tasks, &status);)
        runs = strstr(status.text, "\nState:\tR");
    closedir(tasks);
    return !runs;
}

/* How often our own threads of that name have gone to sleep. */
static inline long sleeps_of_threads(const char *name) {
    static const char label[] = "\nvoluntary_ctxt_switches:";
    DIR *tasks = open_tasks(getpid());
    long sleeps = 0;
    for (thread_status status; next_thread_status(tasks, &status);) {
        const char *count = strstr(status.text, label);
        if (count && strncmp(status.text + strlen("Name:\t"), name, strlen(name)) == 0)
            sleeps += atol(count + strlen(label));
    }
    closedir(tasks);
    return sleeps;
}
