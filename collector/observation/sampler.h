/* The one sampler. It serves the tenuring policies, pretenure=on, the option `profile` and tn_heap_profile.
 *
 * Points are laid at random along the bytes that each thread allocates. The object on which one falls is a
 * sample, and stands for all the bytes since the point before. Its call stack is noted, and a weak root
 * follows it until a marking finds it dead. */
#pragma once

#include "collector/observation/function_names.h"
#include "collector/observation/sampled_stacks.h"
#include "marking/weak_roots.h"
#include "threads/thread.h"

/* The thread that takes it fills it in. From then on it is under the weak roots' lock. */
typedef struct sample {
    weak_root root;
    sampled_stack *stack;
    uint64_t size;   /* its own */
    uint64_t weight; /* the bytes that it stands for */
    uint64_t birth;  /* by the clock of bytes allocated */
    uint64_t birth_ns;
    uint64_t born_after; /* the number of a cycle's snapshot */
    bool born_old;

    struct sample *next_in_use, **link; /* in its stack's list, once `link` is set */
    uint64_t first_cycle;               /* the clock at the first marking that met it, or 0 */

    /* For collector/tenuring. */
    uintptr_t seen_at;           /* where the latest marking met it, or 0 */
    int64_t known_age;           /* at which it was last seen alive, or -1 */
    bool was_old, was_scattered; /* at that age */
    bool judged;                 /* by pretenure=on */
} sample;

typedef struct sampler {
    const heap *heap;
    meta_arena *arena;
    weak_root_table *weak_roots;

    /* The collector's thread writes these, and threads read them, relaxed. */
    _Atomic size_t interval;   /* the mean bytes between points, or 0 for none */
    _Atomic uint64_t snapshot; /* the latest cycle's number, once its snapshot has been taken */

    frame_table frames;
    stack_table stacks;
    function_names names;
} sampler;

/* The memory must be zero. */
void sampler_init(sampler *sampler, const heap *heap, meta_arena *arena, weak_root_table *weak_roots);
void sampler_destroy(
    sampler *sampler); /* frees the samples, which must be all the weak roots that are left */

/* For a thread in allocation's slow path. Each returns the allocation's stack, or NULL if there is no memory
 * for it or no sample is wanted. The second is for an object that has taken `points->until` below 0. */
sampled_stack *sampler_find_stack(sampler *sampler, tn_thread *t, const site *from);
sampled_stack *sampler_take(sampler *sampler, tn_thread *t, sample_points *points, const site *from,
                            uintptr_t object);

/* On the collector's thread, as it visits the weak roots after a marking. The first is for a sample that is
 * not known to be dead. The second frees it. */
void sampler_note_in_use(sample *s);
void sampler_note_death(sampler *sampler, sample *s, uint64_t now);

extern const uint64_t lifetime_bounds_ns[LIFETIME_CLASSES]; /* the upper ones; the last is NEVER */

/* Estimates, headers included. What is allocated, but neither in use nor freed, has met no marking yet. */
typedef struct stack_usage {
    sampled_amount allocated;
    sampled_amount
        in_use[LIFETIME_CLASSES];           /* by age; as of the latest marking of each object's generation */
    sampled_amount freed[LIFETIME_CLASSES]; /* by the age at which a marking found them dead */
} stack_usage;

/* These two are for any thread, and hold up none of the program's. */
static inline const sampled_stack *sampler_stacks(const sampler *sampler) {
    return atomic_load_explicit(&sampler->stacks.newest, memory_order_acquire);
}

stack_usage sampler_usage(sampler *sampler, const sampled_stack *stack);
