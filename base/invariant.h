/* Assertions of named invariants, in three tiers by cost.
 *
 *     ASSERT           costs nothing measurable, since it runs once for a region, a buffer or a phase. It is
 *                      in every build.
 *     ASSERT_HOT       runs once for an object or a slot. It is in the checked build alone.
 *     CHECK_STRUCTURE  calls a structure's check function, which walks it. Likewise.
 *
 * The checked build is the one that the tests and the stress program link. An invariant's name is its
 * structure and a word or two, such as region.transition, and the structure's header states it in a comment
 * that begins "Invariant region.transition:". scripts/check_invariants.sh matches the two. */
#pragma once

#include "base/system.h"

#ifdef TENURE_FAULTS
#define CHECKED_BUILD true
#else
#define CHECKED_BUILD false
#endif

/* Says that the bug is the library's, or a stray write of the program's, and aborts. */
_Noreturn void invariant_broken(const char *name, const char *file, int line) __attribute__((cold));

#define ASSERT(name, condition) (RARELY(!(condition)) ? invariant_broken(#name, __FILE__, __LINE__) : (void)0)
#define ASSERT_HOT(name, condition) (CHECKED_BUILD ? ASSERT(name, condition) : (void)0)
#define CHECK_STRUCTURE(call) (CHECKED_BUILD ? (call) : (void)0)
