/* The typed face of tenure.h: TN_REF, TN_LAYOUT, and the calls that check their arguments at compile time.
 * Each argument is evaluated once; its other appearances are inside sizeof or typeof. */
#ifndef TENURE_MACROS_H
#define TENURE_MACROS_H

#ifdef __cplusplus

extern "C++" {
template <typename T> struct tn_ref_ { T *tn_pointer_; };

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
    return tn_cas(t, slot, expected, desired);
}

template <size_t Size, size_t... Offsets> struct tn_layout_of_ {
    static constexpr size_t refs[] = {Offsets..., 0};
    tn_layout layout;
    explicit tn_layout_of_(const char *name) : layout{name, Size, refs, sizeof...(Offsets), 0, nullptr, 0} {}
    const tn_layout *get() const {
        return &layout;
    }
};
}

#define TN_REF(T) tn_ref_<T>
#define tn_load(t, ...) tn_typed_load_((t), __VA_ARGS__)
#define tn_store(t, ...) tn_typed_store_((t), __VA_ARGS__)
#define tn_cas(t, ...) tn_typed_cas_((t), __VA_ARGS__)
#define TN_LAYOUT(T, ...) (tn_layout_of_<sizeof(T), TN_OFFSETS_(T, __VA_ARGS__)>(#T).get())

#else

#define TN_REF(T)                   \
    struct {                        \
        __typeof__(T) *tn_pointer_; \
    }

/* Fails to compile unless `value` is a pointer that the slot's takes without a cast, a void pointer, or 0. */
#define TN_IS_(value, T) _Generic((value), T : 1, default : 0)
#define TN_ACCEPTS_(pointer, value)                                                       \
    (TN_IS_(pointer, void *) || TN_IS_(pointer, const void *) || TN_IS_(value, void *) || \
     TN_IS_(1 ? (pointer) : (value), __typeof__(1 ? (pointer) : 0)))
#define TN_CHECK_(slot, value) (void)sizeof(char[TN_ACCEPTS_((slot)->tn_pointer_, value) ? 1 : -1])

#define tn_load(t, slot) ((__typeof__((slot)->tn_pointer_))tn_load_((t), (slot)))
#define tn_store(t, slot, value) (TN_CHECK_(slot, value), tn_store_((t), (slot), (value)))
#define tn_cas(t, slot, expected, desired) \
    (TN_CHECK_(slot, expected), TN_CHECK_(slot, desired), tn_cas((t), (slot), (expected), (desired)))
#define TN_LAYOUT(T, ...)                                                \
    (&(tn_layout){.name = #T,                                            \
                  .size = sizeof(T),                                     \
                  .refs = (const size_t[]){TN_OFFSETS_(T, __VA_ARGS__)}, \
                  .ref_count = TN_COUNT_(__VA_ARGS__)})

#endif

#define TN_QUOTE_(text) #text
#define TN_SITE_(line) __FILE__ ":" TN_QUOTE_(line), (line) % TN_ROUTES_

#define tn_new(t, type) tn_new_((t), (type), TN_SITE_(__LINE__))
#define tn_new_array(t, type, length) tn_new_array_((t), (type), (length), TN_SITE_(__LINE__))
#define tn_length(object) tn_length_(object)
#define tn_poll(t) tn_poll_(t)

/* The offsets of 1 to 12 fields, each of which must be a slot. */
#define TN_COUNT_(...) TN_THIRTEENTH_(__VA_ARGS__, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0)
#define TN_THIRTEENTH_(a, b, c, d, e, f, g, h, i, j, k, l, count, ...) count
#define TN_PASTE_(a, b) a##b
#define TN_OFFSETS_OF_(count) TN_PASTE_(TN_AT_, count)
#define TN_OFFSETS_(T, ...) TN_OFFSETS_OF_(TN_COUNT_(__VA_ARGS__))(T, __VA_ARGS__)
#define TN_AT_1(T, field) offsetof(T, field.tn_pointer_)
#define TN_AT_2(T, field, ...) TN_AT_1(T, field), TN_AT_1(T, __VA_ARGS__)
#define TN_AT_3(T, field, ...) TN_AT_1(T, field), TN_AT_2(T, __VA_ARGS__)
#define TN_AT_4(T, field, ...) TN_AT_1(T, field), TN_AT_3(T, __VA_ARGS__)
#define TN_AT_5(T, field, ...) TN_AT_1(T, field), TN_AT_4(T, __VA_ARGS__)
#define TN_AT_6(T, field, ...) TN_AT_1(T, field), TN_AT_5(T, __VA_ARGS__)
#define TN_AT_7(T, field, ...) TN_AT_1(T, field), TN_AT_6(T, __VA_ARGS__)
#define TN_AT_8(T, field, ...) TN_AT_1(T, field), TN_AT_7(T, __VA_ARGS__)
#define TN_AT_9(T, field, ...) TN_AT_1(T, field), TN_AT_8(T, __VA_ARGS__)
#define TN_AT_10(T, field, ...) TN_AT_1(T, field), TN_AT_9(T, __VA_ARGS__)
#define TN_AT_11(T, field, ...) TN_AT_1(T, field), TN_AT_10(T, __VA_ARGS__)
#define TN_AT_12(T, field, ...) TN_AT_1(T, field), TN_AT_11(T, __VA_ARGS__)

#endif
