/* A host that loads its arguments as modules, and whose first thread ends before its last. */
#include <dlfcn.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

static pthread_t first;
static atomic_bool finished;

static void report(void) {
    puts(finished ? "the last thread ended" : "a thread was still running");
}

static void *outlive_first(void *unused) {
    pthread_join(first, NULL); /* by now each watcher has started */
    finished = 1;
    return unused;
}

int main(int argc, char **argv) {
    for (int i = 1; i < argc; i++)
        if (!dlopen(argv[i], RTLD_NOW))
            return EXIT_FAILURE;
    first = pthread_self();
    pthread_t last;
    if (atexit(report) != 0 || pthread_create(&last, NULL, outlive_first, NULL) != 0)
        return EXIT_FAILURE;
    pthread_exit(NULL);
}
