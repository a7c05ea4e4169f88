/* A pass fits only the LLVM that it was built for, and pkg-config cannot know which one will read its flags.
 * So they name this plugin, which loads the right pass from its own folder. If there is none it does nothing,
 * and tenure.h says so. */
#include <dlfcn.h>
#include <limits.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* LLVM's PassPluginLibraryInfo, which version 22 made longer. */
typedef struct info_1 {
    uint32_t interface;
    const char *name, *version;
    void (*register_passes)(void *builder);
} info_1;

typedef struct info_2 {
    info_1 first;
    void *before_code_generation;
} info_2;

typedef void entry_point(void); /* which really returns one of those */

static void register_nothing(void *builder) {
    (void)builder;
}

static info_1 no_pass_1(void) {
    return (info_1){1, "tenure", "1", register_nothing};
}

static info_2 no_pass_2(void) {
    return (info_2){{2, "tenure", "1", register_nothing}, NULL};
}

static entry_point *chosen;

/* The major version of the shared library that holds LLVM, or 0 if the compiler has it linked in. */
static unsigned long shared_llvm(void) {
    Dl_info library;
    const char *name =
        dladdr(dlsym(RTLD_DEFAULT, "LLVMContextCreate"), &library) ? basename(library.dli_fname) : "";
    return strstr(name, "libLLVM") == name ? strtoul(name + strcspn(name, "0123456789"), NULL, 10) : 0;
}

static unsigned any_llvm(void) {
    void (*get_version)(unsigned *, unsigned *, unsigned *) =
        dlsym(RTLD_DEFAULT, "LLVMGetVersion"); /* from 16 */
    unsigned major = 0;
    if (get_version)
        get_version(&major, NULL, NULL);
    return major;
}

__attribute__((constructor)) static void choose(void) {
    chosen = any_llvm() < 22 ? (entry_point *)no_pass_1 : (entry_point *)no_pass_2;
    unsigned long major = shared_llvm();
    Dl_info own;
    if (!major || !dladdr(&chosen, &own)) {
        (void)fputs(
            "tenure: warning: this Clang does not use a shared LLVM, so it cannot load Tenure's pass. See "
            "compilers.md.\n",
            stderr);
        return;
    }
    char path[PATH_MAX];
    int folder = (int)(basename(own.dli_fname) - own.dli_fname);
    (void)snprintf(path, sizeof path, "%.*sllvm_pass_%lu.so", folder, own.dli_fname, major);
    if (access(path, F_OK))
        return;
    void *pass = dlopen(path, RTLD_NOW);
    entry_point *entry = pass ? (entry_point *)dlsym(pass, "llvmGetPassPluginInfo") : NULL;
    if (entry)
        chosen = entry;
    else
        (void)fprintf(stderr, "tenure: warning: this Clang cannot load Tenure's pass: %s\n", dlerror());
}

/* Runs when Clang looks the entry point up, which is after the constructor. */
__attribute__((used)) static entry_point *resolve(void) {
    return chosen;
}

entry_point llvmGetPassPluginInfo __attribute__((ifunc("resolve")));
