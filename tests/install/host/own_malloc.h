#pragma once

#include "exercise.h"

#include <dlfcn.h>

/* The malloc that the process uses is libc's. */
static inline void require_own_malloc(void) {
    void *process = dlopen(NULL, RTLD_NOW), *libc = dlopen("libc.so.6", RTLD_NOW);
    REQUIRE(process && libc && dlsym(libc, "malloc"));
    REQUIRE(dlsym(process, "malloc") == dlsym(libc, "malloc"));
}
