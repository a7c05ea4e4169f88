/* The typed face of tenure.h: TN_REF, and the calls that check their arguments at compile time.
 * Each argument is evaluated once; its other appearances are inside sizeof or typeof. */
#ifndef TENURE_MACROS_H
#define TENURE_MACROS_H

#ifdef __cplusplus

extern "C++" {
template <typename T> struct tn_ref_ {
    T *tn_pointer_;
    tn_ref_() = default;
    tn_ref_(const tn_ref_ &) = delete;            /* copy a slot with tn_load and tn_store */
    tn_ref_ &operator=(const tn_ref_ &) = delete; /* copy a slot with tn_load and tn_store */
};

template <typename T> struct tn_same_ { typedef T type; };

template <typename T> TN_INLINE_ T *tn_typed_load_(tn_thread *t, const tn_ref_<T> *slot) {
    return static_cast<T *>(tn_load_(t, slot));
}

template <typename T>
TN_INLINE_ void tn_typed_store_(tn_thread *t, tn_ref_<T> *slot, typename tn_same_<T>::type *value) {
    tn_store_(t, slot, value);
}

template <typename T>
TN_INLINE_ bool tn_typed_cas_(tn_thread *t, tn_ref_<T> *slot, typename tn_same_<T>::type *expected,
                              typename tn_same_<T>::type *desired) {
    return tn_cas_(t, slot, expected, desired);
}

template <typename T>
TN_INLINE_ T *tn_typed_exchange_(tn_thread *t, tn_ref_<T> *slot, typename tn_same_<T>::type *value) {
    return static_cast<T *>(tn_exchange(t, slot, value));
}
}

#define TN_REF(T) tn_ref_<T>
#define tn_load(t, ...) tn_typed_load_((t), __VA_ARGS__)
#define tn_store(t, ...) tn_typed_store_((t), __VA_ARGS__)
#define tn_cas(t, ...) tn_typed_cas_((t), __VA_ARGS__)
#define tn_exchange(t, ...) tn_typed_exchange_((t), __VA_ARGS__)

#else

/* Nothing that has a const member can be assigned, however deep the member lies. The union is transparent so
 * that TN_IS_SLOT_ can know it by that member's type. */
struct tn_slot_tag_;
#define TN_REF(T)                                                 \
    union __attribute__((transparent_union)) {                    \
        __typeof__(T) *tn_pointer_;                               \
        struct tn_slot_tag_ *const tn_copy_a_slot_with_tn_store_; \
    }

/* C cannot ask whether a type has a member. But as a parameter, a transparent union matches each of its own.
 */
#define TN_IS_SLOT_(x) \
    (__extension__ __builtin_types_compatible_p(void (*)(__typeof__(x)), void (*)(struct tn_slot_tag_ *)))

/* Fails to compile unless `value` is a pointer that the slot's takes without a cast, a void pointer, or 0. */
#define TN_IS_(value, T) _Generic((value), T : 1, default : 0)
#define TN_ACCEPTS_(pointer, value)                                                       \
    (TN_IS_(pointer, void *) || TN_IS_(pointer, const void *) || TN_IS_(value, void *) || \
     TN_IS_(1 ? (pointer) : (value), __typeof__(1 ? (pointer) : 0)))
#define TN_CHECK_(slot, value) (void)sizeof(char[TN_ACCEPTS_((slot)->tn_pointer_, value) ? 1 : -1])

#define tn_load(t, slot) ((__typeof__((slot)->tn_pointer_))tn_load_((t), (slot)))
#define tn_store(t, slot, value) (TN_CHECK_(slot, value), tn_store_((t), (slot), (value)))
#define tn_cas(t, slot, expected, desired) \
    (TN_CHECK_(slot, expected), TN_CHECK_(slot, desired), tn_cas_((t), (slot), (expected), (desired)))
#define tn_exchange(t, slot, value)                                                      \
    (__extension__({ /* as a statement, its result may go unused with no warning */      \
                     TN_CHECK_(slot, value);                                             \
                     (__typeof__((slot)->tn_pointer_))tn_exchange((t), (slot), (value)); \
    }))

#endif

#define TN_QUOTE_(text) #text
#define TN_SITE_(line) __FILE__ ":" TN_QUOTE_(line), (line) % TN_SITE_BUCKETS_

#define tn_new(t, type) tn_new_((t), (type), TN_SITE_(__LINE__))
#define tn_new_array(t, type, length) tn_new_array_((t), (type), (length), TN_SITE_(__LINE__))
#define tn_length(object) tn_length_(object)
#define tn_poll(t) tn_poll_(t)
#define tn_keep(object) tn_keep_(object)

/* GCC takes the pointer wherever it lies. Clang, given that choice, would store it first. */
TN_INLINE_ void tn_keep_(const void *object) {
#ifdef __clang__
    __asm__ volatile("" : : "r"(object));
#else
    __asm__ volatile("" : : "g"(object));
#endif
}

#endif
