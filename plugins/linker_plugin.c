/* Under LTO, Clang makes machine code in the linker, so the linker needs -plugin-opt=-disable-lsr. But GNU ld
 * and gold refuse that option unless a plugin comes before it, and pkg-config cannot know whether one will.
 * So Tenure's flags name this plugin, which takes the option and passes it on if LLVM is there. lld ignores
 * plugins, and reads the option itself. */
#include <dlfcn.h>
#include <link.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define OPTION "-disable-lsr"

/* From the linkers' plugin interface: the entries of the vector that `onload` is given. */
enum { TAG_END = 0, TAG_OPTION = 4 };

typedef struct entry {
    int tag;
    const char *text;
} entry;

typedef int plugin_onload(entry *entries);
typedef void llvm_parser(int count, const char *const *arguments, const char *overview);

static int tell_if_llvm(struct dl_phdr_info *object, size_t size, void *unused) {
    (void)size, (void)unused;
    void *llvm =
        strstr(object->dlpi_name, "LLVMgold") ? dlopen(object->dlpi_name, RTLD_NOW | RTLD_NOLOAD) : NULL;
    if (!llvm)
        return 0;
    llvm_parser *parse = (llvm_parser *)dlsym(llvm, "LLVMParseCommandLineOptions");
    if (parse)
        parse(2, (const char *[]){"tenure", OPTION}, "");
    else
        (void)fputs("tenure: warning: this link may hide pointers from the collector. Link with lld, or put "
                    "-Wl,-plugin-opt=" OPTION " before Tenure's flags.\n",
                    stderr);
    return 1;
}

/* mold loads only the last plugin named. Returns the compiler's, if it was passed over for this one. */
static plugin_onload *displaced_plugin(void) {
    FILE *arguments = fopen("/proc/self/cmdline", "re");
    if (!arguments)
        return NULL;
    char *argument = NULL;
    size_t room = 0;
    bool is_plugin = false;
    while (getdelim(&argument, &room, '\0', arguments) > 0 && !is_plugin)
        is_plugin = !strcmp(argument, "-plugin");
    void *plugin = is_plugin && !dlopen(argument, RTLD_NOW | RTLD_NOLOAD) ? dlopen(argument, RTLD_NOW) : NULL;
    free(argument);
    (void)fclose(arguments);
    return plugin ? (plugin_onload *)dlsym(plugin, "onload") : NULL;
}

int onload(entry *entries) {
    plugin_onload *displaced = displaced_plugin();
    dl_iterate_phdr(tell_if_llvm, NULL);

    entry *kept = entries;
    for (const entry *e = entries; e->tag != TAG_END; e++) {
        if (e->tag == TAG_OPTION && !strcmp(e->text, OPTION))
            continue;
        if (e->tag == TAG_OPTION && !displaced)
            (void)fprintf(stderr, "tenure: warning: -plugin-opt=%s must come before Tenure's flags\n",
                          e->text);
        if (displaced)
            *kept++ = *e;
    }
    if (!displaced)
        return 0;
    kept->tag = TAG_END;
    return displaced(entries);
}
