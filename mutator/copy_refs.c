/* tn_copy_refs: the barriers of barriers.c, once for a whole range.
 *
 *     if marking: mark what each target slot holds
 *     copy the slots, through the load barrier if forwarding
 *     dirty every card of the target
 *
 * To dirty a card that needs none costs the next young cycle about what a test of each value would cost here,
 * and then only once, however often the range is copied. */
#include "collector/collector.h"
#include "heap/cards.h"
#include "marking/satb.h"

enum { SLOTS_BETWEEN_POLLS = 2048 };

static inline void move_slot(slot *to, const slot *from) {
    atomic_store_explicit(to, atomic_load_explicit(from, memory_order_acquire), memory_order_release);
}

#if defined(__SANITIZE_THREAD__) || TN_HAS_FEATURE_(thread_sanitizer) || \
    !(defined(__x86_64__) || defined(__aarch64__))
enum { GROUP = 1 };

static inline void move_group(slot *to, const slot *from) {
    move_slot(to, from);
}
#else
enum { GROUP = 8 };

/* Both processors read and write each aligned word of a vector whole, which memmove does not promise. The
 * fence stands for the acquire of each load and the release of each store. */
static inline void move_group(slot *to, const slot *from) {
    typedef uintptr_t pair __attribute__((vector_size(2 * WORD), aligned(WORD), may_alias));
    const volatile pair *source = (const volatile pair *)from;
    volatile pair *target = (volatile pair *)to;
    pair a = source[0], b = source[1], c = source[2], d = source[3];
    atomic_thread_fence(memory_order_acq_rel);
    target[0] = a;
    target[1] = b;
    target[2] = c;
    target[3] = d;
}
#endif

static void move_slots(slot *to, const slot *from, size_t count, bool backward) {
    if (backward) {
        for (; count >= GROUP; count -= GROUP)
            move_group(to + count - GROUP, from + count - GROUP);
        while (count--)
            move_slot(to + count, from + count);
        return;
    }
    size_t done = 0;
    for (; count - done >= GROUP; done += GROUP)
        move_group(to + done, from + done);
    for (; done < count; done++)
        move_slot(to + done, from + done);
}

/* Roots, scopes, grey threads and verify=on each need to see every new value. */
static bool takes_range_barrier(const tn_thread *t, const slot *to) {
    return ((uintptr_t)to >> CARD_SHIFT) - t->head.first_card < t->head.card_count && !thread_is_grey(t);
}

/* No safepoint lies within. */
static void copy_part(tn_thread *t, slot *to, const slot *from, size_t count, bool backward) {
    const size_t first = backward ? count - 1 : 0, step = backward ? SIZE_MAX : 1;
    if (!takes_range_barrier(t, to)) {
        for (size_t i = first; i < count; i += step)
            tn_store_(t, &to[i], tn_load_(t, &from[i]));
        return;
    }
    for (size_t i = 0; t->barriers.traced && i < count; i++)
        satb_keep(&t->collector->marking, t, atomic_load_explicit(&to[i], memory_order_acquire));
    if (t->barriers.forwarding)
        for (size_t i = first; i < count; i += step)
            atomic_store_explicit(&to[i], (uintptr_t)tn_load_(t, &from[i]), memory_order_release);
    else
        move_slots(to, from, count, backward);
    for (uintptr_t card = align_down((uintptr_t)to, CARD_SIZE); card < (uintptr_t)(to + count);
         card += CARD_SIZE)
        card_dirty(t->heap, card);
}

void tn_copy_refs(tn_thread *t, void *to, const void *from, size_t count) {
    thread_check(t, "tn_copy_refs");
    /* Volatile, so that both objects stay held at a poll whatever the compiler makes of the indices. */
    slot *volatile held_to = to;
    const slot *volatile held_from = from;
    bool backward = (uintptr_t)to - (uintptr_t)from < count * sizeof(slot);
    for (size_t done = 0, part; done < count; done += part, tn_poll(t)) {
        part = lesser(count - done, SLOTS_BETWEEN_POLLS);
        size_t first = backward ? count - done - part : done;
        copy_part(t, held_to + first, held_from + first, part, backward);
    }
}
