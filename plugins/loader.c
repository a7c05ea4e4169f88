/* What -fplugin names, for GCC and Clang alike. A real plugin fits only the compiler that it was built for,
 * and may crash any other, and pkg-config cannot know which will read its flags. So this file, which uses
 * nothing of either compiler, works out which one has loaded it, and loads that one's plugin from its own
 * folder. A plugin's name also has SOURCES, a checksum, so that an older Tenure's is never used. */
#include <dlfcn.h>
#include <errno.h>
#include <limits.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* GCC's plugin_gcc_version, which has not changed since it first had plugins. */
typedef struct gcc_version {
    const char *base, *date, *phase, *revision, *configuration;
} gcc_version;

int plugin_is_GPL_compatible; /* GCC loads no plugin without it */

/* build.sh reads the plugin's name from this message. */
static _Noreturn void refuse(const char *compiler, const char *name, const char *problem) {
    Dl_info own;
    dladdr(&plugin_is_GPL_compatible, &own);
    (void)fprintf(stderr, "tenure: error: the plugin %s for this compiler %s; run: %.*sbuild.sh %s\n", name,
                  problem, (int)(basename(own.dli_fname) - own.dli_fname), own.dli_fname, compiler);
    _exit(1);
}

static void *load(const char *compiler, const char *name) {
    Dl_info own;
    dladdr(&plugin_is_GPL_compatible, &own);
    char path[PATH_MAX];
    (void)snprintf(path, sizeof path, "%.*s%s", (int)(basename(own.dli_fname) - own.dli_fname), own.dli_fname,
                   name);
    if (access(path, F_OK))
        refuse(compiler, name, "is not built");
    void *plugin = dlopen(path, RTLD_NOW);
    if (!plugin) {
        char problem[PATH_MAX];
        (void)snprintf(problem, sizeof problem, "does not load (%s)", dlerror());
        refuse(compiler, name, problem);
    }
    return plugin;
}

/* FNV-1a. */
static uint32_t add_to_hash(uint32_t hash, const char *text) {
    for (; *text; text++)
        hash = (hash ^ (unsigned char)*text) * 16777619;
    return hash;
}

int plugin_init(void *arguments, gcc_version *version) {
    uint32_t build = 2166136261;
    for (const char **part =
             (const char *[]){version->date, version->phase, version->revision, version->configuration, NULL};
         *part; part++)
        build = add_to_hash(build, *part);
    char name[NAME_MAX];
    (void)snprintf(name, sizeof name, "gcc-%s-%08x-" SOURCES ".so", version->base, build);
    const char *driver = getenv("COLLECT_GCC"), *compiler = driver ? driver : "gcc";
    int (*init)(void *, gcc_version *) = dlsym(load(compiler, name), "plugin_init");
    if (!init || init(arguments, version))
        refuse(compiler, name, "was built from another compiler's headers");
    return 0;
}

/* Clang calls nothing in a plugin, and has no version to ask for from C. The size of the file that holds its
 * code tells one build from another. */
__attribute__((constructor)) static void load_if_clang(void) {
    void *code = dlsym(RTLD_DEFAULT, "_ZN5clang15PluginASTAction6anchorEv");
    Dl_info holder;
    if (!code || !dladdr(code, &holder))
        return;
    struct stat file = {0};
    (void)stat(strstr(basename(holder.dli_fname), ".so") ? holder.dli_fname : "/proc/self/exe", &file);
    char name[NAME_MAX];
    (void)snprintf(name, sizeof name, "clang-%jx-" SOURCES ".so", (uintmax_t)file.st_size);
    load(program_invocation_name, name);
}
