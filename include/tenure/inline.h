/* The fast paths behind tenure.h. Nothing here is for programs to name, but all of it is compiled into them:
 * a change to these structures or constants needs a new SONAME. mutator/barriers.c argues the barriers. */
#ifndef TENURE_INLINE_H
#define TENURE_INLINE_H

#ifdef __cplusplus
extern "C" {
#define TN_CAST_(T, value) reinterpret_cast<T>(value)
#else
#define TN_CAST_(T, value) ((T)(value))
#endif

#define TN_INLINE_ static inline __attribute__((always_inline, unused))
#define TN_RARELY_(condition) __builtin_expect(!!(condition), 0)

/* Whether `size` bytes at `top` would pass `limit`. Their end may lie in another object. ThreadSanitizer's
 * calls would leave that address in a saved register, to hold the object while the thread waits for room. */
#ifdef __has_feature
#define TN_HAS_FEATURE_(name) __has_feature(name)
#else
#define TN_HAS_FEATURE_(name) 0
#endif
#if defined(__SANITIZE_THREAD__) || TN_HAS_FEATURE_(thread_sanitizer)
#define TN_OVERRUNS_(top, size, limit) tn_lacks_room_(top, size, limit)
TN_INLINE_ int tn_lacks_room_(uintptr_t top, uintptr_t size, uintptr_t limit) {
    return top > limit || size > limit - top;
}
#else
#define TN_OVERRUNS_(top, size, limit) ((top) + (size) > (limit))
#endif

enum {
    TN_SITE_BUCKETS_ = 48,       /* an allocation site uses bucket (its line number mod this) of its type */
    TN_LENGTH_SHIFT_ = 28,       /* the length is the top of the header */
    TN_HASH_BITS_ = 30,          /* which a hashed object's length shares: see heap/object.h */
    TN_INLINE_LENGTH_ = 1 << 24, /* below this, an array's size cannot overflow */
    TN_PREFETCH_ = 8192,         /* past the zeroed part, so that zeroing finds its lines in the cache */
    TN_RING_BITS_ = 23,
    TN_YOUNG_ = 1, /* flags of a region */
    TN_MOVING_ = 16,
    TN_CARD_SHIFT_ = 9,
    TN_CARD_DIRTY_ = 3
};

/* It changes only at the thread's safepoints, and as it reads a weak reference. */
struct tn_barriers_ {
    uintptr_t scale;     /* takes a word to its place in the ring */
    const uint8_t *ring; /* atomic: the regions' flags, and zero for nearly every word that is no reference */
    uintptr_t mark_count; /* the words of the mark bitmap that may be read here: none while grey */
    uint8_t forwarding;   /* nonzero while objects move */
    uint8_t traced;       /* the flags of the regions being marked */
    uint8_t grey;         /* all ones while a store must mark its new value too */
};

/* Where an allocation is: the address of its code, once that has been inlined, and a place just below its
 * function's frame. The return addresses of its callers lie at fixed offsets from there. */
struct tn_origin_ {
    uintptr_t code, base;
};

/* A node of the tree that leads an allocation to its buffer. It never changes. heap/dispatch.h has the
 * design.
 */
struct tn_dispatch_ {
    const struct tn_dispatch_ *then, *otherwise; /* NULL in a leaf */
    uintptr_t offset,
        address; /* the test: this code, if the offset is 0; or else this return address there */
    uintptr_t size;
    uint64_t header;
    uintptr_t buffer; /* the offset in a tn_thread of a top, which its limit follows */
};

/* The start of a tn_thread. */
struct tn_thread_head_ {
    uintptr_t top;   /* the next free byte of the allocation buffer */
    uintptr_t limit; /* atomic: the end of its zeroed part, or 0 when the collector wants a safepoint */
    uintptr_t near;  /* a reference within the same aligned block of this size needs no remembering */
    struct tn_barriers_ barriers;
    uintptr_t first_card, card_count; /* those that may be dirtied here: none in a scope */
    uint8_t *cards;                   /* atomic */
    const uint64_t *marks;            /* atomic: a word for each card */
    uint32_t status;                  /* atomic: nonzero when a poll has something to do */
    uintptr_t stack_end;              /* of the stack that it is running on */
    struct tn_origin_ origin;         /* of the latest allocation to take the slow path */
};

/* The start of a tn_type. To send a bucket to its dispatch, the collector makes its size huge, so that the
 * usual test for room fails. So pretenuring and scopes cost other buckets no instruction. */
struct tn_type_head_ {
    uintptr_t element_size;
    uintptr_t rounding; /* 7, less the padding after the fixed part, which elements may use */
    struct {
        uintptr_t size; /* atomic */
        uint64_t header;
        const struct tn_dispatch_ *dispatch[2]; /* atomic: outside a scope, and inside one */
    } buckets[TN_SITE_BUCKETS_];
};

typedef void *tn_slot_ __attribute__((may_alias));

TN_API void *tn_new_slow_(tn_thread *t, const tn_type *type, size_t length, const char *site,
                          unsigned bucket);
TN_API void *tn_load_slow_(tn_thread *t, const void *slot, void *value);
TN_API void tn_overwrite_slow_(tn_thread *t, void *slot, const void *value);
TN_API void tn_remember_slow_(tn_thread *t, void *slot, const void *value);
TN_API void tn_poll_slow_(tn_thread *t);

/* A root slot that the heap provides, for tn::root; or NULL. Any thread may free it. */
TN_API void *tn_handle_new_(tn_thread *t, const void *value);
TN_API void tn_handle_free_(tn_thread *t, void *handle);

/* Aborts as the library does, without waiting for ever on a full standard error. */
TN_API void tn_misuse_(const char *call, const char *cause) __attribute__((noreturn, cold));

/* Ends a tn_blocking whose body is being unwound, for tn::blocking_call. */
TN_API void tn_blocking_unwind_(tn_thread *t);

TN_INLINE_ struct tn_origin_ tn_here_(const char *site) {
    struct tn_origin_ here;
#if defined(__x86_64__)
    __asm__ volatile("lea {0(%%rip), %0|%0, [rip]}; lea {-8(%%rsp), %1|%1, [rsp - 8]}"
                     : "=r"(here.code), "=r"(here.base));
#elif defined(__aarch64__) /* the clobber makes the function save its return address first */
    __asm__ volatile("adr %0, . + 4; sub %1, sp, 8" : "=r"(here.code), "=r"(here.base) : : "x30");
#else
    here.code = TN_CAST_(uintptr_t, site);
    here.base = TN_CAST_(uintptr_t, __builtin_frame_address(0));
#endif
    (void)site;
    return here;
}

/* The word belongs to no C object, so neither the optimiser nor a sanitizer may see the load. */
TN_INLINE_ uintptr_t tn_stack_word_(uintptr_t place) {
    uintptr_t word;
#if defined(__x86_64__)
    __asm__ volatile("mov {(%1), %0|%0, [%1]}" : "=r"(word) : "r"(place));
#elif defined(__aarch64__)
    __asm__ volatile("ldr %0, [%1]" : "=r"(word) : "r"(place));
#else
    word = *TN_CAST_(const volatile uintptr_t *, place);
#endif
    return word;
}

TN_INLINE_ const struct tn_dispatch_ *tn_follow_(const struct tn_dispatch_ *node, struct tn_origin_ from,
                                                 uintptr_t stack_end) {
    while (node->then) {
        uintptr_t place = from.base + node->offset;
        if (node->offset ? place < stack_end && tn_stack_word_(place) == node->address
                         : from.code == node->address)
            node = node->then;
        else
            node = node->otherwise;
    }
    return node;
}

TN_INLINE_ void *tn_bump_(uintptr_t *top, uintptr_t start, uintptr_t size, uint64_t header) {
    *top = start + size;
    __builtin_prefetch(TN_CAST_(void *, start + TN_PREFETCH_), 1);
    *TN_CAST_(uint64_t *, start) = header;
    void *object;
    /* Hides where the pointer came from, so that the compiler cannot keep only the header's address, which
     * a stack scan would take for the end of the object before. An output that is tied to its input can cost
     * GCC two moves. */
#if defined(__x86_64__)
    __asm__("lea {8(%1), %0|%0, [%1 + 8]}" : "=r"(object) : "r"(start));
#else
    __asm__("" : "=r"(object) : "0"(TN_CAST_(uint64_t *, start) + 1));
#endif
    if (!object)
        __builtin_unreachable();
    return object;
}

/* `elements` is in bytes. */
TN_INLINE_ void *tn_allocate_(tn_thread *t, const tn_type *type, size_t length, uintptr_t elements,
                              const char *site, unsigned bucket) {
    struct tn_thread_head_ *thread = TN_CAST_(struct tn_thread_head_ *, t);
    const struct tn_type_head_ *head = TN_CAST_(const struct tn_type_head_ *, type);
    uintptr_t size = __atomic_load_n(&head->buckets[bucket].size, __ATOMIC_RELAXED) + elements;
    uintptr_t top = thread->top;
    if (!TN_RARELY_(TN_OVERRUNS_(top, size, __atomic_load_n(&thread->limit, __ATOMIC_RELAXED))))
        return tn_bump_(&thread->top, top, size, head->buckets[bucket].header | length << TN_LENGTH_SHIFT_);

    struct tn_origin_ here = tn_here_(site);
    const struct tn_dispatch_ *node =
        __atomic_load_n(&head->buckets[bucket].dispatch[!thread->card_count], __ATOMIC_ACQUIRE);
    node = tn_follow_(node, here, thread->stack_end);
    uintptr_t *buffer = TN_CAST_(uintptr_t *, TN_CAST_(uintptr_t, t) + node->buffer);
    size = node->size + elements;
    if (!__atomic_load_n(&thread->status, __ATOMIC_RELAXED) &&
        !TN_OVERRUNS_(buffer[0], size, __atomic_load_n(&buffer[1], __ATOMIC_RELAXED)))
        return tn_bump_(buffer, buffer[0], size, node->header | length << TN_LENGTH_SHIFT_);
    thread->origin = here;
    void *object = tn_new_slow_(t, type, length, site, bucket);
#ifndef __x86_64__ /* a tail call would take this function's return address off the stack */
    __asm__ volatile("" : "+r"(object));
#endif
    return object;
}

TN_INLINE_ void *tn_new_(tn_thread *t, const tn_type *type, const char *site, unsigned bucket) {
    return tn_allocate_(t, type, 0, 0, site, bucket);
}

/* A length whose size could overflow counts as huge, and so takes the slow path. */
TN_INLINE_ void *tn_new_array_(tn_thread *t, const tn_type *type, size_t length, const char *site,
                               unsigned bucket) {
    const struct tn_type_head_ *head = TN_CAST_(const struct tn_type_head_ *, type);
    uintptr_t elements = (length * head->element_size + head->rounding) & ~7UL;
    if (TN_RARELY_(length >= TN_INLINE_LENGTH_))
        elements = 1UL << 60;
    return tn_allocate_(t, type, length, elements, site, bucket);
}

TN_INLINE_ size_t tn_header_length_(uint64_t header) {
    uint64_t field = header >> TN_LENGTH_SHIFT_;
    if (TN_RARELY_(header >> 63) && !(header & 1)) {
        uint64_t leading_one = 1UL << (field >> TN_HASH_BITS_ & 31) >> 1;
        return leading_one ? leading_one | (field & (leading_one - 1)) : 0;
    }
    return field;
}

TN_INLINE_ size_t tn_length_(const void *object) {
    uint64_t header =
        __atomic_load_n(TN_CAST_(const uint64_t *, TN_CAST_(uintptr_t, object) - 8), __ATOMIC_RELAXED);
    __asm__ volatile("" : : "r"(object)); /* or a loop could keep the header's address alone, as above */
    return tn_header_length_(header);
}

/* Any word has a place in the ring, so there is nothing to check first. One that is no reference may find
 * another region's flags there, which at worst costs a call or a card. */
TN_INLINE_ uint8_t tn_flags_(const struct tn_thread_head_ *thread, const void *word) {
    uintptr_t place = TN_CAST_(uintptr_t, word) * thread->barriers.scale >> (64 - TN_RING_BITS_);
    return __atomic_load_n(&thread->barriers.ring[place], __ATOMIC_RELAXED);
}

TN_INLINE_ void *tn_load_(tn_thread *t, const void *slot) {
    const struct tn_thread_head_ *thread = TN_CAST_(struct tn_thread_head_ *, t);
    void *value = __atomic_load_n(TN_CAST_(const tn_slot_ *, slot), __ATOMIC_ACQUIRE);
    if (TN_RARELY_(thread->barriers.forwarding) && TN_RARELY_(tn_flags_(thread, value) & TN_MOVING_))
        return tn_load_slow_(t, slot, value);
    return value;
}

/* Whether a marking may need to hear that this value is overwritten. Each object is marked once, so after the
 * first time the answer is here. */
TN_INLINE_ int tn_hides_(const struct tn_thread_head_ *thread, const void *previous) {
    if (!((tn_flags_(thread, previous) | thread->barriers.grey) & thread->barriers.traced))
        return 0;
    uintptr_t word = (TN_CAST_(uintptr_t, previous) >> 3) - 1, card = (word >> 6) - thread->first_card;
    return card >= thread->barriers.mark_count ||
           !(__atomic_load_n(&thread->marks[card], __ATOMIC_RELAXED) >> word % 64 & 1);
}

/* What follows any write to a slot. */
TN_INLINE_ void tn_remember_(tn_thread *t, void *slot, const void *value) {
    struct tn_thread_head_ *thread = TN_CAST_(struct tn_thread_head_ *, t);
    uintptr_t address = TN_CAST_(uintptr_t, value);
    if (TN_RARELY_((TN_CAST_(uintptr_t, slot) ^ address) >= thread->near)) {
        uint8_t flags = tn_flags_(thread, value);
        if (__builtin_expect(flags & TN_YOUNG_, 1)) {
            uintptr_t card = (TN_CAST_(uintptr_t, slot) >> TN_CARD_SHIFT_) - thread->first_card;
            if (!TN_RARELY_(card >= thread->card_count)) {
                uint8_t *state = &thread->cards[card];
                if (!TN_RARELY_(__atomic_load_n(state, __ATOMIC_RELAXED) != TN_CARD_DIRTY_))
                    return;
                if (tn_flags_(thread, slot) & TN_YOUNG_) { /* an old region must be noted as well */
                    __atomic_store_n(state, TN_CARD_DIRTY_, __ATOMIC_RELAXED);
                    return;
                }
            }
        } else if ((flags | (address & 1)) || address < 8) { /* old, an immediate, or NULL with any marks */
            return;
        }
        tn_remember_slow_(t, slot, value);
    }
}

TN_INLINE_ void tn_store_(tn_thread *t, void *slot, const void *value) {
    struct tn_thread_head_ *thread = TN_CAST_(struct tn_thread_head_ *, t);
    uintptr_t address = TN_CAST_(uintptr_t, value);
    if (TN_RARELY_(thread->barriers.traced) &&
        TN_RARELY_(tn_hides_(thread, __atomic_load_n(TN_CAST_(tn_slot_ *, slot), __ATOMIC_RELAXED))))
        tn_overwrite_slow_(t, slot, value);
    else
        __atomic_store_n(TN_CAST_(tn_slot_ *, slot), TN_CAST_(void *, address), __ATOMIC_RELEASE);
    tn_remember_(t, slot, value);
}

/* While objects move, the slot may have the expected object's old address. */
TN_INLINE_ bool tn_cas_(tn_thread *t, void *slot, const void *expected, const void *desired) {
    const struct tn_thread_head_ *thread = TN_CAST_(struct tn_thread_head_ *, t);
    if (TN_RARELY_(thread->barriers.forwarding) ||
        (TN_RARELY_(thread->barriers.traced) && TN_RARELY_(tn_hides_(thread, expected))))
        return tn_cas(t, slot, expected, desired);
    void *seen = TN_CAST_(void *, TN_CAST_(uintptr_t, expected));
    if (!__atomic_compare_exchange_n(TN_CAST_(tn_slot_ *, slot), &seen,
                                     TN_CAST_(void *, TN_CAST_(uintptr_t, desired)), false, __ATOMIC_SEQ_CST,
                                     __ATOMIC_ACQUIRE))
        return false;
    tn_remember_(t, slot, desired);
    return true;
}

TN_INLINE_ void tn_poll_(tn_thread *t) {
    if (TN_RARELY_(__atomic_load_n(&TN_CAST_(struct tn_thread_head_ *, t)->status, __ATOMIC_RELAXED)))
        tn_poll_slow_(t);
}

#ifdef __cplusplus
}
#endif

#endif
