/* Rule 1 needs a word that points into each object in use. An optimiser may instead turn `page[id - first]`
 * into a base outside the array, and drop `page`. Tenure's compiler plugin prevents that, and this file
 * refuses a build that lacks it. docs/compilers.md has the whole account. */
#ifndef TENURE_PROTECTION_H
#define TENURE_PROTECTION_H

#ifdef TN_UNPROTECTED /* by which the program answers for this file itself */

extern const char tn_unprotected_; /* tells the plugin to refuse none of the file's locals */

#else

#ifdef __has_feature
#if __has_feature(safe_stack)
#error "Tenure: the collector cannot scan the stacks of -fsanitize=safe-stack"
#endif
#endif

/* The call is an error if it reaches code generation, and only the plugin removes it. So no macro can stand
 * in for the plugin, and a tool that only parses the file finds nothing wrong. */
#if defined(__OPTIMIZE__) && defined(__GNUC__)
#ifdef __cplusplus
extern "C" {
#endif

// clang-format off
__attribute__((nothrow, error("Tenure needs its compiler plugin: compile and link with the flags of `pkg-config --cflags --libs tenure`")))
void tn_plugin_did_not_run_(int);
// clang-format on

__attribute__((used)) static void tn_require_plugin_(void) {
    tn_plugin_did_not_run_(0);
}

#ifdef __cplusplus
}
#endif
#endif

#endif

#endif
