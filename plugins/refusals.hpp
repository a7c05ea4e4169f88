/* What both plugins refuse: a variable that has a pointer where no scan of a stack would find it. */
#pragma once

namespace tenure {

constexpr char MISALIGNED[] =
    "Tenure: the collector cannot see the misaligned pointer in this local; align it, "
    "or define TN_UNPROTECTED if it need not hold an object";
constexpr char IN_TASK[] = "Tenure: the collector cannot see an OpenMP task's own copy of a pointer; share a "
                           "local, or pin the object and define TN_UNPROTECTED";

/* Either lifts the refusals. The macro needs no header, and what tenure/protection.h declares under it
 * outlasts a separate run of the preprocessor. */
constexpr char UNPROTECTED_MACRO[] = "TN_UNPROTECTED", UNPROTECTED[] = "tn_unprotected_";

/* The pointers to data that a type has. The worst of its members decides. */
enum class Pointers { none, aligned, misaligned };

/* This system struct is packed on x86-64. Its pointer is for the kernel to keep, so the object is pinned. */
constexpr char KERNELS_STRUCT[] = "epoll_event";

/* What a member adds to its struct. */
inline Pointers as_member(Pointers inside, bool on_word_boundary, bool of_kernels_struct) {
    if (inside != Pointers::aligned || on_word_boundary)
        return inside;
    return of_kernels_struct ? Pointers::none : Pointers::misaligned;
}

} // namespace tenure
