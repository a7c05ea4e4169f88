/* TN_LAYOUT. It knows more of a struct than tn_layout has fields for, and bindings mirror those fields, so
 * the rest travels in values that no layout written by hand can have. heap/fields.c reads them back.
 *
 *  - An entry of `refs` is a plain offset, unless the field is an array or the struct needs more than 8-byte
 *    alignment. Then it is packed, as below. So all that safety needs survives a change to any other field.
 *  - The fields' names are one string, each name ended by a NUL. Its address, tagged, is in `element_refs`,
 *    which is otherwise unread while its count is 0. A program that sets `element_refs` loses only names. */
#ifndef TENURE_LAYOUT_H
#define TENURE_LAYOUT_H

#define TN_PACKED_ (0xaUL << 60)       /* the top four bits */
#define TN_NEEDS_16_ (1UL << 59)       /* the struct's alignment is 16 or more */
#define TN_NEEDS_MORE_ (1UL << 58)     /* and is more */
#define TN_FLEXIBLE_ (1UL << 57)       /* a flexible array member; the count is of one element's slots */
#define TN_DATA_ (1UL << 56)           /* which has no slots, so its count and its offset are in bytes */
#define TN_COUNT_SHIFT_ 28             /* the count of slots lies above their offset, which is in words */
#define TN_NAMES_TAG_ (0x7e4eUL << 48) /* the top 16 bits */

#define TN_NEEDS_(T) ((__alignof__(T) > 8 ? TN_NEEDS_16_ : 0) | (__alignof__(T) > 16 ? TN_NEEDS_MORE_ : 0))

/* `extent` is a shifted count, perhaps with TN_FLEXIBLE_ and TN_DATA_. An offset that cannot be packed stays
 * plain, and is refused as such. */
#define TN_PACK_(needs, is_array, is_data, extent, offset)                                    \
    ((is_data ? (offset) >> TN_COUNT_SHIFT_ == 0 : ((needs) | is_array) && (offset) % 8 == 0) \
         ? TN_PACKED_ | (needs) | extent | (offset) >> 3 * !is_data                           \
         : (offset))

#define TN_SLOT_ENTRY_(T, field)                                                        \
    TN_PACK_(TN_NEEDS_(T), TN_FIELD_(T, field, is_array), TN_FIELD_(T, field, is_data), \
             TN_FIELD_(T, field, extent), offsetof(T, field)),
#define TN_BARE_ENTRY_(T, field) TN_PACKED_ | TN_NEEDS_(T), /* no slots: only the alignment */
#define TN_ENTRY_(T, field) TN_SECOND_(TN_IF_NO_FIELD_##field, TN_SLOT_ENTRY_, ~)(T, field)
#define TN_IF_NO_FIELD_ ~, TN_BARE_ENTRY_
#define TN_ENTRY_COUNT_(T, ...) (TN_COUNT_(__VA_ARGS__) - (sizeof #__VA_ARGS__ == 1 && !TN_NEEDS_(T)))

#define TN_NAME_(T, field) #field "\0"
#define TN_NAMES_(...) \
    TN_CAST_(const size_t *, TN_CAST_(uintptr_t, TN_EACH_(TN_NAME_, ~, __VA_ARGS__)) + TN_NAMES_TAG_)

#ifdef __cplusplus

extern "C++" {
template <typename Field, typename = void> struct tn_is_slot_ { static constexpr bool value = false; };
template <typename Field> struct tn_is_slot_<Field, decltype(void(&Field::tn_pointer_))> {
    static constexpr bool value = sizeof(Field) == sizeof(void *);
};

template <typename Field> struct tn_field_ {
    static_assert(tn_is_slot_<Field>::value,
                  "TN_LAYOUT: a field is not a TN_REF, nor an array of them, nor a flexible array of data");
    static constexpr bool is_array = false, is_data = false;
    static constexpr size_t extent = 1UL << TN_COUNT_SHIFT_;
};
template <typename Element, size_t Length> struct tn_field_<Element[Length]> {
    static constexpr bool is_array = true, is_data = false;
    static constexpr size_t extent = Length * tn_field_<Element>::extent;
};

/* The element of a flexible array member. Whatever has a slot in it cannot be copied. */
template <typename Element> struct tn_element_ {
    static constexpr bool is_data = !tn_is_slot_<Element>::value;
    static_assert(!is_data || __is_trivially_constructible(Element, const Element &),
                  "TN_LAYOUT: trailing elements must be slots, or plain data with no slot in it");
};
template <typename Element, size_t Length> struct tn_element_<Element[Length]> : tn_element_<Element> {};
template <typename Target>
struct tn_element_<Target *> : tn_field_<Target *> {}; /* likelier a slip than data */

template <typename Element> struct tn_field_<Element[]> {
    static_assert(sizeof(Element) >> TN_COUNT_SHIFT_ == 0, "TN_LAYOUT: an element is too large");
    static constexpr bool is_array = true, is_data = tn_element_<Element>::is_data;
    static constexpr size_t extent = TN_FLEXIBLE_ | (is_data ? TN_DATA_ | sizeof(Element) << TN_COUNT_SHIFT_
                                                             : sizeof(Element) / 8 << TN_COUNT_SHIFT_);
};

template <size_t... Entries> struct tn_layout_of_ {
    static const size_t *refs() {
        static const size_t entries[] = {Entries...};
        return entries;
    }
    tn_layout layout;
    tn_layout_of_(const char *name, size_t size, size_t count, const size_t *names)
        : layout{name, size, refs(), count, 0, names, 0} {}
    const tn_layout *get() const {
        return &layout;
    }
};
}

#define TN_FIELD_(T, field, property) tn_field_<__typeof__(static_cast<T *>(nullptr)->field)>::property
#define TN_LAYOUT(T, ...)                                                                                 \
    (tn_layout_of_<TN_EACH_(TN_ENTRY_, T, __VA_ARGS__) 0>(#T, sizeof(T), TN_ENTRY_COUNT_(T, __VA_ARGS__), \
                                                          TN_NAMES_(__VA_ARGS__))                         \
         .get())

#else

/* Both arms of __builtin_choose_expr must compile, so these choose between pointers and then follow one. */
#define TN_SAME_(a, b) __builtin_types_compatible_p(__typeof__(a), __typeof__(b))
#define TN_IS_ARRAY_(x) (!TN_SAME_(x, ((void)0, x)))
#define TN_FIRST_(x) (*__builtin_choose_expr(TN_IS_ARRAY_(x), x, &x)) /* its first element, or itself */
#define TN_IS_FLEXIBLE_(x) (__extension__ TN_SAME_(x, __typeof__(TN_FIRST_(x))[0]))
#define TN_ITEM_(x) TN_FIRST_(TN_FIRST_(x))
#define TN_SIZE_(x) \
    sizeof *__builtin_choose_expr(TN_IS_FLEXIBLE_(x), x, &x) /* one element's, if it is flexible */
#define TN_ASSIGNABLE_(x) __typeof__(x = *(__typeof__(x) *)0)

/* 0, if the field may be listed. Type class 5 is pointers, which are likelier a slip than data. Classes 12
 * and 13 are structs and unions: one that has a slot in it cannot be assigned, and so fails to compile. */
#define TN_CHECK_FIELD_(x, item, name)                                                               \
    (0 * sizeof(struct {                                                                             \
         _Static_assert(TN_IS_FLEXIBLE_(x) ? __builtin_classify_type(item) != 5 : TN_IS_SLOT_(item), \
                        "TN_LAYOUT: " name                                                           \
                        " is not a TN_REF, nor an array of them, nor a flexible array of data");     \
         _Static_assert(!(TN_IS_FLEXIBLE_(x) * TN_SIZE_(x) >> TN_COUNT_SHIFT_),                      \
                        "TN_LAYOUT: an element of " name " is too large");                           \
         TN_ASSIGNABLE_(*__builtin_choose_expr(                                                      \
             !TN_IS_SLOT_(item) & (__builtin_classify_type(item) / 2 == 6), &item, (char *)0))       \
         tn_data_;                                                                                   \
     }))

#define TN_FIELD_(T, field, property) TN_FIELD_##property##_(((T *)0)->field, #field)
#define TN_FIELD_is_array_(x, name) TN_IS_ARRAY_(x)
#define TN_FIELD_is_data_(x, name) (!TN_IS_SLOT_(TN_ITEM_(x)))
#define TN_FIELD_extent_(x, name)                                                \
    (TN_CHECK_FIELD_(x, TN_ITEM_(x), name) + TN_IS_FLEXIBLE_(x) * TN_FLEXIBLE_ + \
     (TN_FIELD_is_data_(x, name) ? TN_DATA_ | TN_SIZE_(x) << TN_COUNT_SHIFT_     \
                                 : TN_SIZE_(x) / 8 << TN_COUNT_SHIFT_))

#define TN_LAYOUT(T, ...)                                                        \
    (&(tn_layout){.name = #T,                                                    \
                  .size = sizeof(T),                                             \
                  .refs = (const size_t[]){TN_EACH_(TN_ENTRY_, T, __VA_ARGS__)}, \
                  .ref_count = TN_ENTRY_COUNT_(T, __VA_ARGS__),                  \
                  .element_refs = TN_NAMES_(__VA_ARGS__)})

#endif

/* f(T, field) for each of 1 to 32 fields. No field at all counts as one that is empty. */
#define TN_EACH_(f, T, ...) TN_JOIN_(TN_EACH_, TN_COUNT_(__VA_ARGS__))(f, T, __VA_ARGS__)
#define TN_JOIN_(a, b) TN_PASTE_(a, b)
#define TN_PASTE_(a, b) a##b
#define TN_SECOND_(...) TN_SECOND_OF_(__VA_ARGS__)
#define TN_SECOND_OF_(first, second, ...) second
#define TN_COUNT_(...)                                                                                       \
    TN_PICK_(__VA_ARGS__, MANY_, MANY_, MANY_, MANY_, MANY_, MANY_, MANY_, MANY_, MANY_, MANY_, MANY_,       \
             MANY_, MANY_, MANY_, MANY_, MANY_, MANY_, MANY_, MANY_, MANY_, MANY_, MANY_, MANY_, MANY_,      \
             MANY_, MANY_, MANY_, MANY_, MANY_, MANY_, MANY_, MANY_, 32, 31, 30, 29, 28, 27, 26, 25, 24, 23, \
             22, 21, 20, 19, 18, 17, 16, 15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0)
#define TN_PICK_(_1, _2, _3, _4, _5, _6, _7, _8, _9, _10, _11, _12, _13, _14, _15, _16, _17, _18, _19, _20, \
                 _21, _22, _23, _24, _25, _26, _27, _28, _29, _30, _31, _32, _33, _34, _35, _36, _37, _38,  \
                 _39, _40, _41, _42, _43, _44, _45, _46, _47, _48, _49, _50, _51, _52, _53, _54, _55, _56,  \
                 _57, _58, _59, _60, _61, _62, _63, _64, count, ...)                                        \
    count
#define TN_EACH_MANY_(f, T, ...) TN_LAYOUT_takes_at_most_32_fields
#define TN_EACH_1(f, T, field) f(T, field)
#define TN_EACH_2(f, T, field, ...) f(T, field) TN_EACH_1(f, T, __VA_ARGS__)
#define TN_EACH_3(f, T, field, ...) f(T, field) TN_EACH_2(f, T, __VA_ARGS__)
#define TN_EACH_4(f, T, field, ...) f(T, field) TN_EACH_3(f, T, __VA_ARGS__)
#define TN_EACH_5(f, T, field, ...) f(T, field) TN_EACH_4(f, T, __VA_ARGS__)
#define TN_EACH_6(f, T, field, ...) f(T, field) TN_EACH_5(f, T, __VA_ARGS__)
#define TN_EACH_7(f, T, field, ...) f(T, field) TN_EACH_6(f, T, __VA_ARGS__)
#define TN_EACH_8(f, T, field, ...) f(T, field) TN_EACH_7(f, T, __VA_ARGS__)
#define TN_EACH_9(f, T, field, ...) f(T, field) TN_EACH_8(f, T, __VA_ARGS__)
#define TN_EACH_10(f, T, field, ...) f(T, field) TN_EACH_9(f, T, __VA_ARGS__)
#define TN_EACH_11(f, T, field, ...) f(T, field) TN_EACH_10(f, T, __VA_ARGS__)
#define TN_EACH_12(f, T, field, ...) f(T, field) TN_EACH_11(f, T, __VA_ARGS__)
#define TN_EACH_13(f, T, field, ...) f(T, field) TN_EACH_12(f, T, __VA_ARGS__)
#define TN_EACH_14(f, T, field, ...) f(T, field) TN_EACH_13(f, T, __VA_ARGS__)
#define TN_EACH_15(f, T, field, ...) f(T, field) TN_EACH_14(f, T, __VA_ARGS__)
#define TN_EACH_16(f, T, field, ...) f(T, field) TN_EACH_15(f, T, __VA_ARGS__)
#define TN_EACH_17(f, T, field, ...) f(T, field) TN_EACH_16(f, T, __VA_ARGS__)
#define TN_EACH_18(f, T, field, ...) f(T, field) TN_EACH_17(f, T, __VA_ARGS__)
#define TN_EACH_19(f, T, field, ...) f(T, field) TN_EACH_18(f, T, __VA_ARGS__)
#define TN_EACH_20(f, T, field, ...) f(T, field) TN_EACH_19(f, T, __VA_ARGS__)
#define TN_EACH_21(f, T, field, ...) f(T, field) TN_EACH_20(f, T, __VA_ARGS__)
#define TN_EACH_22(f, T, field, ...) f(T, field) TN_EACH_21(f, T, __VA_ARGS__)
#define TN_EACH_23(f, T, field, ...) f(T, field) TN_EACH_22(f, T, __VA_ARGS__)
#define TN_EACH_24(f, T, field, ...) f(T, field) TN_EACH_23(f, T, __VA_ARGS__)
#define TN_EACH_25(f, T, field, ...) f(T, field) TN_EACH_24(f, T, __VA_ARGS__)
#define TN_EACH_26(f, T, field, ...) f(T, field) TN_EACH_25(f, T, __VA_ARGS__)
#define TN_EACH_27(f, T, field, ...) f(T, field) TN_EACH_26(f, T, __VA_ARGS__)
#define TN_EACH_28(f, T, field, ...) f(T, field) TN_EACH_27(f, T, __VA_ARGS__)
#define TN_EACH_29(f, T, field, ...) f(T, field) TN_EACH_28(f, T, __VA_ARGS__)
#define TN_EACH_30(f, T, field, ...) f(T, field) TN_EACH_29(f, T, __VA_ARGS__)
#define TN_EACH_31(f, T, field, ...) f(T, field) TN_EACH_30(f, T, __VA_ARGS__)
#define TN_EACH_32(f, T, field, ...) f(T, field) TN_EACH_31(f, T, __VA_ARGS__)

#endif
