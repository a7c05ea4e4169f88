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
#define TN_COUNT_SHIFT_ 28             /* the count of slots lies above their offset, which is in words */
#define TN_NAMES_TAG_ (0x7e4eUL << 48) /* the top 16 bits */

#define TN_NEEDS_(T) ((__alignof__(T) > 8 ? TN_NEEDS_16_ : 0) | (__alignof__(T) > 16 ? TN_NEEDS_MORE_ : 0))

/* `array` is 0 for a lone slot, and otherwise a shifted count, perhaps with TN_FLEXIBLE_. An offset that is
 * not aligned stays plain, and is refused as such. */
#define TN_PACK_(needs, array, offset)                                                        \
    (((needs) | (array)) && (offset) % 8 == 0                                                 \
         ? TN_PACKED_ | (needs) | ((array) ? (array) : 1UL << TN_COUNT_SHIFT_) | (offset) / 8 \
         : (offset))

#define TN_SLOT_ENTRY_(T, field) TN_PACK_(TN_NEEDS_(T), TN_ARRAY_(T, field), offsetof(T, field)),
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

template <typename Field> struct tn_slots_ {
    static_assert(tn_is_slot_<Field>::value, "TN_LAYOUT: a field is not a TN_REF, nor an array of them");
    static constexpr size_t count = 1, array = 0;
};
template <typename Element, size_t Length> struct tn_slots_<Element[Length]> {
    static constexpr size_t count = Length * tn_slots_<Element>::count, array = count << TN_COUNT_SHIFT_;
};
template <typename Element> struct tn_slots_<Element[]> {
    static constexpr size_t array = TN_FLEXIBLE_ | tn_slots_<Element>::count << TN_COUNT_SHIFT_;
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

#define TN_ARRAY_(T, field) tn_slots_<__typeof__(static_cast<T *>(nullptr)->field)>::array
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

/* 0, if `x` is a slot. Type classes 12 and 13 are structs and unions. */
#define TN_MUST_BE_SLOT_(x, name)                                                           \
    (0 * sizeof(struct {                                                                    \
         _Static_assert(__builtin_classify_type(x) / 2 == 6 && sizeof(x) == sizeof(void *), \
                        "TN_LAYOUT: " name " is not a TN_REF, nor an array of them");       \
         __typeof__(x.tn_pointer_) tn_pointer_;                                             \
     }))

#define TN_ARRAY_OF_(x, name)                                                              \
    (TN_MUST_BE_SLOT_(TN_FIRST_(TN_FIRST_(x)), name) + TN_IS_FLEXIBLE_(x) * TN_FLEXIBLE_ + \
     TN_IS_ARRAY_(x) * (sizeof *__builtin_choose_expr(TN_IS_FLEXIBLE_(x), x, &x) << (TN_COUNT_SHIFT_ - 3)))
#define TN_ARRAY_(T, field) TN_ARRAY_OF_(((T *)0)->field, #field)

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
