/* A host that knows nothing of Tenure. It loads, runs and unloads a module, also from a thread that then
 * ends. */
#include <dlfcn.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

static void *use_module(void *path) {
    void *module = dlopen(path, RTLD_NOW);
    bool (*run)(void) = module ? (bool (*)(void))dlsym(module, "run_workload") : NULL;
    if (!run || !run()) {
        fprintf(stderr, "%s\n", run ? "the workload failed" : dlerror());
        exit(EXIT_FAILURE);
    }
    return module;
}

int main(int argc, char **argv) {
    pthread_t thread;
    void *module;
    if (argc != 2 || pthread_create(&thread, NULL, use_module, argv[1]) != 0 ||
        pthread_join(thread, &module) != 0)
        return EXIT_FAILURE;
    return dlclose(module) || dlclose(use_module(argv[1]));
}
