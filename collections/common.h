/* What the collections share. They use the library as any program does, through its public header. */
#pragma once

#include <errno.h>
#include <stdatomic.h>
#include <string.h>
#include <tenure/collections.h>

#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define OUT_OF_LINE static __attribute__((noinline))
#define OFFSETS(...) ((const size_t[]){__VA_ARGS__})

/* The part of a tn_layout that lists its slots. */
#define REFS(...) .refs = OFFSETS(__VA_ARGS__), .ref_count = sizeof OFFSETS(__VA_ARGS__) / sizeof(size_t)
#define SLOT_ELEMENTS .element_size = sizeof(slot), .element_refs = OFFSETS(0), .element_ref_count = 1

/* Objects are aligned only to a word, so this much keeps two words off one cache line. */
enum { LINE_PADDING = 56 };

/* A test builds them with tiny nodes, so that those change all the time. */
#ifdef TINY_NODES
#define SIZED(shipped, tiny) (tiny)
#else
#define SIZED(shipped, tiny) (shipped)
#endif

typedef TN_REF(void) slot;

/* An object of a tn_static_type, or NULL with errno set. It is a macro so that each caller is a site. */
#define NEW(t, variable, length)                                       \
    (__extension__({                                                   \
        const tn_type *type_ = tn_type_for(t, &(variable));            \
        void *object_ = type_ ? tn_new_array(t, type_, length) : NULL; \
        if (!object_)                                                  \
            errno = ENOMEM;                                            \
        object_;                                                       \
    }))

enum { MARKS = 6 };

/* False for NULL, whether it is marked or not. */
static inline bool is_value(const void *word) {
    return (uintptr_t)word & ~(uintptr_t)MARKS;
}

/* The concurrent collections keep the marked NULLs for themselves. */
static inline void check_value(const char *call, const void *value) {
    if (value && !is_value(value))
        tn_misuse_(call, "a marked NULL is not a value");
}

static inline void spin(unsigned spins) {
    while (spins--) {
#ifdef __x86_64__
        __builtin_ia32_pause();
#elif defined __aarch64__
        __asm__ volatile("isb");
#endif
    }
}

/* memcpy and memcmp may not be given NULL, which an empty key may be. */
static inline void copy_bytes(void *to, const void *from, size_t length) {
    if (length)
        memcpy(to, from, length);
}

static inline int compare_bytes(const void *a, size_t a_length, const void *b, size_t b_length) {
    size_t common = a_length < b_length ? a_length : b_length;
    int order = common ? memcmp(a, b, common) : 0;
    return order ? order : (a_length > b_length) - (a_length < b_length);
}
