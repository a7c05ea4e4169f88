/* Allocation's slow path, in order:
 *
 *     1. Decide where the object belongs: in the open scope, young, or old.
 *     2. If its buffer has zeroed room, bump. A diverted site comes this far for every object.
 *     3. If the thread's share of a pool has another run, move on to that.
 *     4. Answer the collector, and pay for what is being allocated.
 *     5. Take a run or some regions from the heap (heap/free_space.h), and wait for a cycle if there are
 * none.
 *     6. Zero a few kilobytes, bump, and perhaps take a sample.
 *
 * The inline path ends where the zeroed part does. So a thread comes here often enough to be paced and
 * sampled, and zeroes memory just before it is used. */
#include "base/error.h"
#include "base/fault.h"
#include "collector/collector.h"
#include "heap/commit.h"
#include "heap/regions.h"
#include "heap/walk.h"
#include "mutator/arguments.h"
#include "mutator/scope.h"
#include "mutator/short_runs.h"
#include "threads/attachment.h"

#include <errno.h>
#include <string.h>

#define PREFETCH_DISTANCE (2 * KIB)
#define PACING_STEP (4 * KIB)
#define ZERO_WHILE_BLOCKED (256 * KIB)

/* What step 1 has decided, small enough to be one argument. */
typedef struct placement {
    uint16_t bucket;
    bool old, local;
} placement;

typedef struct allocation {
    tn_type *type;
    uint64_t header;
    size_t size;
    bool old;
    bool local; /* it may go in an open scope */
} allocation;

/* With the word that may be needed to align it. */
static inline size_t room_for(const allocation *a) {
    return a->size + (a->header & ALIGNED ? WORD : 0);
}

/* The regions hold a filler meanwhile, which a cycle can mark and pass over. `reference` keeps it alive. */
static void zero_large(tn_thread *t, uintptr_t object, size_t size) {
    volatile uintptr_t reference = reference_to(object);
    bool blocks = size > ZERO_WHILE_BLOCKED;
    if (blocks)
        attachment_begin_wait();
    commit_zero_large(t->heap, reference, object + size);
    if (blocks)
        attachment_end_wait();
    thread_unload_buffer(t);
}

static uintptr_t allocate_large(tn_thread *t, const allocation *a) {
    heap *h = t->heap;
    /* One with no slots costs little to keep young, where it dies sooner. */
    generation in = a->old && a->type->shape.kind != SHAPE_LEAF ? GENERATION_OLD : GENERATION_YOUNG;
    uintptr_t object;
    if (!pacer_charge(&t->collector->pacer, t, a->size))
        return 0;
    for (unsigned attempt = 0; !(object = regions_take_large(h, a->size, room_for(a) - a->size, in));
         attempt++)
        if (!pacer_make_room(&t->collector->pacer, t, room_for(a), attempt))
            return 0;
    add_relaxed(&h->allocated, a->size);
    add_relaxed(&h->pretenured, in == GENERATION_OLD ? a->size : 0);
    t->until_sample -= (int64_t)a->size;
    pager_note_growth(&t->collector->pager);
    zero_large(t, object, a->size);
    atomic_store_explicit(header_at(object), a->header, memory_order_release);
    return object;
}

/* The buffer that the object belongs in, whether or not it fits there. */
static inline buffer *buffer_for(tn_thread *t, const allocation *a) {
    return a->old ? &t->pretenured : a->local && thread_in_scope(t) ? &t->local : &t->eden;
}

static inline size_t size_in(const buffer *b, const allocation *a) {
    return header_padding(a->header, b->top) + a->size;
}

/* Returns a buffer that the object fits, or NULL if the heap is full. */
static buffer *find_room(tn_thread *t, const allocation *a) {
    buffer *b = buffer_for(t, a);
    if (buffer_fits(b, size_in(b, a)) || (b == &t->local && scope_make_room(t, a->size)))
        return b;
    if (b == &t->local)
        return find_room(t, a);
    bool refilled = buffer_refill(t->heap, b, a->old ? FOR_PRETENURING : FOR_ALLOCATION, room_for(a));
    pager_note_growth(&t->collector->pager);
    return refilled ? b : NULL;
}

/* The inline path prefetches one line for each object, which covers only small ones. For the rest that is
 * done here, in steps short enough for all the lines to be on their way at once. */
static size_t zeroing_step(size_t size) {
    return size > 4 * CACHE_LINE ? KIB : 4 * KIB;
}

static void zero_ahead(tn_thread *t, buffer *b, size_t size) {
    size_t step = zeroing_step(size);
    uintptr_t upto = lesser(b->end, align_up(b->top + size + step / 2, step));
    memset((void *)b->zeroed, 0, upto - b->zeroed);
    if (step < PREFETCH_DISTANCE || b != t->active) {
#pragma GCC unroll 4
        for (uintptr_t line = greater(b->zeroed, upto - PREFETCH_DISTANCE); line < upto; line += CACHE_LINE)
            __builtin_prefetch((void *)(line + PREFETCH_DISTANCE), 1, 2);
    }
    if (b == &t->eden && buffer_is_in_eden(b))
        block_offsets_record(t->heap, b->top);
    if (b != &t->local) /* a sample would outlive its scope */
        t->until_sample -= (int64_t)(upto - b->zeroed);
    t->until_paced -= (int64_t)(upto - b->zeroed);
    b->zeroed = upto;
}

static inline uintptr_t bump(buffer *b, const allocation *a) {
    uintptr_t object = b->top;
    b->top += a->size;
    store_relaxed(header_at(object), a->header);
    return object;
}

static inline uintptr_t place(buffer *b, const allocation *a) {
    if (RARELY(header_padding(a->header, b->top)))
        buffer_pad(b, WORD);
    return bump(b, a);
}

static uintptr_t allocate_small(tn_thread *t, const allocation *a) {
    buffer *b;
    /* The charge is for what was zeroed since the last one, unless this object is more. */
    size_t zeroed = PACING_STEP - at_least_zero(t->until_paced);
    if (!pacer_charge(&t->collector->pacer, t, greater(a->size, zeroed)))
        return 0;
    t->until_paced = PACING_STEP;
    for (unsigned attempt = 0; !(b = find_room(t, a)); attempt++)
        if (!pacer_make_room(&t->collector->pacer, t, room_for(a), attempt))
            return 0;
    if (!buffer_is_ready(b, size_in(b, a)))
        zero_ahead(t, b, size_in(b, a));
    return place(b, a);
}

/* The intervals vary, so that no rhythm of the program's can hide a site. */
static void sample(tn_thread *t, const allocation *a, const char *literal, uintptr_t object) {
    size_t interval = load_relaxed(&t->collector->planner.sample_interval);
    size_t weight = t->sample_weight + (size_t)-t->until_sample;
    t->sample_weight = interval / 2 + thread_random(t) % interval;
    t->until_sample = (int64_t)t->sample_weight;
    t->owes_holdout |= a->old;
    lifetimes *lifetimes = &t->collector->lifetimes;
    bool pretenures = sampling_is_on(&lifetimes->sampling),
         counts = site_tenuring_is_on(&lifetimes->site_tenuring);
    site *s = pretenures || counts ? site_find(a->type, literal, header_bucket(a->header)) : NULL;
    if (s && pretenures)
        sampling_take(&lifetimes->sampling, t, s, object, weight);
    if (s && counts)
        site_sampling_follow(&lifetimes->site_sampling, t, s, object, weight);
}

/* After each sample of a pretenured site, one such object is born young after all. Returns its site. */
static site *choose_holdout(tn_thread *t, allocation *a, const char *literal) {
    site *s = site_find(a->type, literal, header_bucket(a->header));
    t->owes_holdout = false;
    if (!site_sampling_judges(&t->collector->lifetimes.site_sampling, s))
        return NULL;
    a->old = false;
    a->local = false;
    return s;
}

__attribute__((cold, noinline)) static void *finish_verified(tn_thread *t, uintptr_t object,
                                                             const char *literal) {
    WITHOUT_PREEMPTION(t);
    int caller_errno = errno;
    uint64_t count = slips_note_new(&t->collector->slips, t, object, literal);
    void *volatile held = (void *)reference_to(object);
    if (t->collector->settings.continuous)
        short_runs_await_cycle(t->collector, count);
    errno = caller_errno;
    return held;
}

ALWAYS_INLINE void *finish(tn_thread *t, uintptr_t object, const char *literal) {
    if (RARELY(t->heap->poisons) && object)
        return finish_verified(t, object, literal);
    return object ? (void *)reference_to(object) : NULL;
}

ALWAYS_INLINE allocation describe(const tn_type *type, size_t length, unsigned bucket) {
    return (allocation){.type = (tn_type *)type,
                        .header = header_with_length(type->head.buckets[bucket].header, length),
                        .size = shape_size(&type->shape, length)};
}

static void *allocate_after_safepoint(tn_thread *t, allocation *a, const char *literal) {
    WITHOUT_PREEMPTION(t);
    int caller_errno = errno;
    if (safepoint_is_wanted(t)) {
        safepoint(t);
        thread_unload_buffer(t);
    }
    bool large = room_for(a) > heap_small_limit(t->heap);
    site *holdout_of = t->owes_holdout && a->old && !large ? choose_holdout(t, a, literal) : NULL;
    uintptr_t object = large ? allocate_large(t, a) : allocate_small(t, a);
    if (object && holdout_of)
        site_sampling_follow(&t->collector->lifetimes.site_sampling, t, holdout_of, object, 0);
    else if (object && t->until_sample < 0 && !scope_owns(t, object))
        sample(t, a, literal, object);
    thread_load_buffer(t);
    errno = caller_errno;
    if (large)
        stack_clear(0, CLEAR_DEEP);
    return finish(t, object, literal);
}

__attribute__((noinline)) static void *allocate(tn_thread *t, const tn_type *type, size_t length,
                                                const char *literal, placement decided) {
    allocation a = describe(type, length, decided.bucket);
    a.old = decided.old;
    a.local = decided.local;
    return stack_clear_pointer(allocate_after_safepoint(t, &a, literal), CLEAR_SHALLOW);
}

/* Free runs may be as short as one object, so moving on to the next must cost little more than a bump. */
__attribute__((noinline)) static uintptr_t advance_to_next_run(tn_thread *t, buffer *b, size_t size) {
    bool advanced = buffer_advance(t->heap, b, size);
    if (advanced)
        zero_ahead(t, b, size);
    return stack_clear(advanced, CLEAR_LEAF);
}

ALWAYS_INLINE bool has_next_run(tn_thread *t, buffer *b, const allocation *a) {
    return (b->share.sweeper.cursor || b->share.sweeper.stocked) && b != &t->local && t->until_paced > 0 &&
           t->until_sample >= 0 && room_for(a) <= PACING_STEP && !buffer_fits(b, size_in(b, a)) &&
           advance_to_next_run(t, b, room_for(a));
}

/* Inlined twice, so that a thread outside any scope does not pay for them. */
ALWAYS_INLINE void *allocate_at_site(tn_thread *t, const tn_type *type, size_t length, const char *literal,
                                     unsigned bucket, bool in_scope) {
    const heap *h = t->heap;
    if (RARELY(type->table != &h->types))
        misuse("tn_new", "the type %s belongs to another heap", type->name);
    stack_check(&t->stack, "tn_new");
    allocation a = describe(type, length, bucket);
    a.local = in_scope;
    if (RARELY(length >= TN_INLINE_LENGTH_ || a.size > heap_small_limit(h)) &&
        (length >= SIZE_LIMIT / greater(type->shape.element_size, 1) ||
         a.size > lesser(heap_capacity(h), SIZE_LIMIT)))
        return NULL;

    if (bucket_is_diverted(type, bucket)) {
        WITHOUT_PREEMPTION(t);
        site *known = site_find(a.type, literal, bucket);
        a.old = known && load_relaxed(&known->born_old);
        a.local = in_scope && !(a.header & ALIGNED) && /* a scope has no count of padding to take back */
                  (!bucket_is_escaping(type, bucket) || scope_pardons(t, a.type, bucket, known));
        bool is_sampled = !a.local && room_for(&a) <= heap_small_limit(h);
        /* The others say nothing of this one. */
        if (!is_sampled && site_sampling_judges(&t->collector->lifetimes.site_sampling, known))
            a.old = false;
    }

    /* A diverted site comes here for every object, so the case in which there is room must be short. */
    thread_unload_buffer(t);
    buffer *b = buffer_for(t, &a);
    if (safepoint_is_wanted(t) || !(buffer_is_ready(b, size_in(b, &a)) || has_next_run(t, b, &a))) {
        placement decided = {.bucket = (uint16_t)bucket, .old = a.old, .local = a.local};
        return STACK_CALL_CLEARED(allocate, t, type, length, literal, decided);
    }
    uintptr_t object = place(b, &a);
    thread_load_buffer(t);
    return finish(t, object, literal);
}

__attribute__((noinline)) static void *allocate_at_site_in_scope(tn_thread *t, const tn_type *type,
                                                                 size_t length, const char *literal,
                                                                 unsigned bucket) {
    return allocate_at_site(t, type, length, literal, bucket, true);
}

/* What escapes a scope bypasses the local buffer. Servers do that in every request, hence the short cut. */
__attribute__((noinline)) static void *allocate_in_scope(tn_thread *t, const tn_type *type, size_t length,
                                                         const char *literal, unsigned bucket) {
    thread_check(t, "tn_new");
    if (load_relaxed(&type->only_escaping) >> bucket & 1 && t->active == &t->local &&
        t->scopes.until_pardon && length < TN_INLINE_LENGTH_ && type->table == &t->heap->types &&
        !safepoint_is_wanted(t)) {
        allocation a = describe(type, length, bucket);
        if (buffer_is_ready(&t->eden, a.size))
            return (void *)reference_to(bump(&t->eden, &a));
    }
    return allocate_at_site_in_scope(t, type, length, literal, bucket);
}

__attribute__((noinline)) static void *allocate_unscoped(tn_thread *t, const tn_type *type, size_t length,
                                                         const char *literal, unsigned bucket) {
    return allocate_at_site(t, type, length, literal, bucket, false);
}

/* A pretenured site comes here for every object, hence the short cut. */
void *tn_new_slow_(tn_thread *t, const tn_type *type, size_t length, const char *literal, unsigned bucket) {
    check_length(type, length, "tn_new_array");
    if (t->unscoped_runner != thread_identity())
        return allocate_in_scope(t, type, length, literal, bucket);
    const site *s = site_first(type, bucket);
    if (s && load_relaxed(&s->born_old) && load_relaxed(&s->literal) == literal && !type_is_special(type) &&
        length < TN_INLINE_LENGTH_ && type->table == &t->heap->types && !safepoint_is_wanted(t)) {
        allocation a = describe(type, length, bucket);
        if (buffer_is_ready(&t->pretenured, a.size))
            return (void *)reference_to(bump(&t->pretenured, &a));
    }
    return allocate_unscoped(t, type, length, literal, bucket);
}

void *(tn_new)(tn_thread *t, const tn_type *type) {
    return tn_new_(t, type, "(binding):0", 0);
}

void *(tn_new_array)(tn_thread *t, const tn_type *type, size_t length) {
    return tn_new_array_(t, type, length, "(binding):0", 0);
}

size_t(tn_length)(const void *object) {
    return tn_length_(object);
}
