/* Rule 1 needs a word that points into each object in use. An optimiser may instead turn `page[id - first]`
 * into a base outside the array, and drop `page`. The flags that pkg-config and the CMake targets pass on
 * turn such passes off, and define TN_PROTECTED. This file does what it can without them, and says what it
 * cannot do. docs/compilers.md has the whole account. */
#ifndef TENURE_PROTECTION_H
#define TENURE_PROTECTION_H

#if defined(TN_UNPROTECTED) || !defined(__OPTIMIZE__) || defined(__clang_analyzer__)
/* The program answers for this file, or there is no optimiser. */

#elif defined(__clang__)

#if defined(TN_PASSES_) && __clang_major__ < 63
#define TN_HAS_PASS_ (TN_PASSES_ >> __clang_major__ & 1)
#else
#define TN_HAS_PASS_ 0
#endif

/* Unlike a message, a #warning shows from a system header. The pragmas keep -Werror from applying to it. */
#pragma clang diagnostic push
#pragma clang diagnostic ignored "-Wpedantic"
#pragma clang diagnostic warning "-W#warnings"
#ifndef TN_PROTECTED
#warning \
    "Tenure: Clang may hide pointers from the collector. Compile with `pkg-config --cflags tenure`, or see compilers.md."
#elif __clang_major__ > 16 && !TN_HAS_PASS_
#warning \
    "Tenure: it was built with no pass for this Clang, which may hide the base of a[i - first] from the collector. Follow such loops with tn_keep(a), or see compilers.md."
#endif
#pragma clang diagnostic pop

#elif __GNUC__ < 12 /* whose pragma would undo flags such as -fno-strict-aliasing */

#ifndef TN_PROTECTED
#pragma message \
    "Tenure: this GCC may hide pointers from the collector. Compile with `pkg-config --cflags tenure`, or see compilers.md."
#endif

/* Under LTO, the pragma also keeps a function from being inlined into a file that has no protection. */
#elif !defined(TN_PROTECTED) || defined(TN_LTO_)

#pragma GCC optimize("no-ivopts", "no-tree-slsr", "no-tree-ter", "no-schedule-insns", "no-schedule-insns2")
/* -fno-builtin implies this one, and the pragma above forgets that. A builtin stops counting once a header
 * has declared it, so these come from three that are seldom included. */
#if !__has_builtin(cprojl) && !__has_builtin(iswxdigit) && !__has_builtin(imaxabs)
#pragma GCC optimize("no-tree-loop-distribute-patterns")
#endif

#if !defined(TN_PROTECTED) && defined(_STL_ALGOBASE_H)
#pragma message \
    "Tenure: the templates included before tenure.h may hide pointers from the collector, and cannot inline what follows it. Include tenure.h first, or compile with `pkg-config --cflags tenure`."
#endif

#endif

#endif
