/* Allocation's slow path, in order:
 *
 *     1. Decide where the object belongs: in the open scope, young, or old.
 *     2. If its buffer has zeroed room, bump. A special type comes this far for every object.
 *     3. If the buffer has more room, or the thread's share of a pool has another run, zero some of that.
 *     4. Answer the collector, and pay for what is being allocated.
 *     5. Take a run or some regions from the heap (heap/free_space.h), or wait for a cycle.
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
    uint8_t bucket, header_bucket;
    bool old, local;
} placement;

typedef struct allocation {
    tn_type *type;
    uint64_t header;
    size_t size;
    unsigned bucket; /* the line's */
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
    t->large_points.until -= (int64_t)a->size;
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

static inline sample_points *points_in(tn_thread *t, const buffer *b) {
    return b == &t->pretenured ? &t->pretenured_points : &t->eden_points;
}

/* The zeroed part ends at the next sample's point, so the object on which that falls takes the slow path.
 * Returns how far to zero, which is at least to the end of this object. */
static uintptr_t count_towards_sample(sample_points *points, const buffer *b, size_t size, uintptr_t upto) {
    uintptr_t point = align_down(b->zeroed + at_least_zero(points->until), WORD);
    upto = lesser(upto, greater(point, b->top + size));
    points->until -= (int64_t)(upto - b->zeroed);
    return upto;
}

static void zero_ahead(tn_thread *t, buffer *b, size_t size) {
    size_t step = zeroing_step(size);
    uintptr_t upto = lesser(b->end, align_up(b->top + size + step / 2, step));
    if (b != &t->local) /* a sample would outlive its scope */
        upto = count_towards_sample(points_in(t, b), b, size, upto);
    memset((void *)b->zeroed, 0, upto - b->zeroed);
    if (step < PREFETCH_DISTANCE || b != t->active) {
#pragma GCC unroll 4
        for (uintptr_t line = greater(b->zeroed, upto - PREFETCH_DISTANCE); line < upto; line += CACHE_LINE)
            __builtin_prefetch((void *)(line + PREFETCH_DISTANCE), 1, 2);
    }
    if (b == &t->eden && buffer_is_in_eden(b))
        block_offsets_record(t->heap, b->top);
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
    size_t zeroed = (size_t)((int64_t)PACING_STEP - t->until_paced);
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

__attribute__((noinline)) static void take_sample(tn_thread *t, sample_points *points, const allocation *a,
                                                  const char *literal, uintptr_t object) {
    tn_heap *collector = t->collector;
    sampled_stack *stack =
        sampler_take(&collector->sampler, t, points, site_find(a->type, literal, a->bucket), object);
    advising_note_stack(&collector->lifetimes.advising, t, stack);
    stack_clear(/*result=*/0, CLEAR_DEEP); /* its frames reach below what every allocation clears */
}

__attribute__((cold, noinline)) static void consult_advice(tn_thread *t, tn_type *type, const char *literal,
                                                           unsigned bucket) {
    tn_heap *collector = t->collector;
    int caller_errno = errno;
    advising_note_stack(&collector->lifetimes.advising, t,
                        sampler_find_stack(&collector->sampler, t, site_find(type, literal, bucket)));
    errno = caller_errno;
    stack_clear(/*result=*/0, CLEAR_DEEP);
}

static inline const dispatch_node *leaf_for_caller(const tn_thread *t, const tn_type *type, unsigned bucket) {
    const dispatch_table *table = bucket_dispatch(type, bucket);
    return table ? dispatch_follow(table, t->head.origin, t->head.stack_end) : &OUT_OF_LINE;
}

/* Step 1, for a bucket that has a dispatch table. The policy has seen no samples of what is local or large.
 */
__attribute__((noinline)) static placement
dispatch_by_caller(tn_thread *t, tn_type *type, const char *literal, placement decided, bool large) {
    const dispatch_node *leaf = leaf_for_caller(t, type, decided.bucket);
    if (leaf->asks) {
        consult_advice(t, type, literal, decided.bucket);
        leaf = leaf_for_caller(t, type, decided.bucket);
    }
    decided.old = leaf->old && (leaf->is_firm || !(decided.local || large));
    if (leaf->bucket && !decided.local)
        decided.header_bucket = leaf->bucket;
    return decided;
}

__attribute__((cold, noinline)) static void *finish_verified(tn_thread *t, uintptr_t object,
                                                             const char *literal, unsigned bucket) {
    WITHOUT_PREEMPTION(t);
    int caller_errno = errno;
    uint64_t count = slips_note_new(&t->collector->slips, t, object, literal, bucket);
    void *volatile held = (void *)reference_to(object);
    if (t->collector->settings.continuous)
        short_runs_await_cycle(t->collector, count);
    errno = caller_errno;
    return held;
}

ALWAYS_INLINE void *finish(tn_thread *t, uintptr_t object, const char *literal, unsigned bucket) {
    if (RARELY(t->heap->poisons) && object)
        return finish_verified(t, object, literal, bucket);
    return object ? (void *)reference_to(object) : NULL;
}

ALWAYS_INLINE allocation describe(const tn_type *type, size_t length, unsigned bucket) {
    return (allocation){.type = (tn_type *)type,
                        .header = header_with_length(type->head.buckets[bucket].header, length),
                        .size = shape_size(&type->shape, length),
                        .bucket = bucket};
}

ALWAYS_INLINE void apply(allocation *a, placement decided) {
    a->header = header_with_bucket(a->header, decided.header_bucket);
    a->old = decided.old;
    a->local = decided.local;
}

static void *allocate_after_safepoint(tn_thread *t, allocation *a, const char *literal) {
    WITHOUT_PREEMPTION(t);
    int caller_errno = errno;
    if (safepoint_is_wanted(t)) {
        safepoint(t);
        thread_unload_buffer(t);
    }
    bool large = room_for(a) > heap_small_limit(t->heap);
    uintptr_t object = large ? allocate_large(t, a) : allocate_small(t, a);
    sample_points *points = large ? &t->large_points : points_in(t, buffer_for(t, a));
    if (object && points->until < 0 && !scope_owns(t, object))
        take_sample(t, points, a, literal, object);
    thread_load_buffer(t);
    errno = caller_errno;
    if (large)
        stack_clear(/*result=*/0, CLEAR_DEEP);
    return finish(t, object, literal, a->bucket);
}

__attribute__((noinline)) static void *allocate(tn_thread *t, const tn_type *type, size_t length,
                                                const char *literal, placement decided) {
    allocation a = describe(type, length, decided.bucket);
    apply(&a, decided);
    return stack_clear_pointer(allocate_after_safepoint(t, &a, literal), CLEAR_SHALLOW);
}

/* Free runs may be as short as one object, and so may a step of zeroing. So both must cost little more than a
 * bump. */
__attribute__((noinline)) static uintptr_t ready_own_room(tn_thread *t, buffer *b, size_t size) {
    bool has_room = buffer_fits(b, size) || buffer_advance(t->heap, b, size);
    if (has_room)
        zero_ahead(t, b, size);
    return stack_clear(has_room, CLEAR_LEAF);
}

ALWAYS_INLINE bool owes_nothing_yet(tn_thread *t, size_t size) {
    if (t->until_paced <= 0 && pacer_waives(&t->collector->pacer, t, size))
        t->until_paced = PACING_STEP;
    return t->until_paced > 0;
}

/* Step 3, unless a sample or a payment is due. */
ALWAYS_INLINE bool has_own_room(tn_thread *t, buffer *b, const allocation *a) {
    size_t size = room_for(a);
    return (buffer_fits(b, size) || b->share.sweeper.cursor || b->share.sweeper.stocked) && b != &t->local &&
           points_in(t, b)->until >= (int64_t)size && size <= PACING_STEP && owes_nothing_yet(t, size) &&
           ready_own_room(t, b, size);
}

/* Inlined twice, so that a thread outside any scope does not pay for them. */
ALWAYS_INLINE void *allocate_at_site(tn_thread *t, const tn_type *type, size_t length, const char *literal,
                                     unsigned bucket, bool in_scope) {
    const heap *h = t->heap;
    if (RARELY(type->table != &h->types))
        misuse("tn_new", "the type %s belongs to another heap", type->name);
    stack_check(&t->stack, "tn_new");
    allocation a = describe(type, length, bucket);
    placement decided = {.bucket = (uint8_t)bucket, .header_bucket = (uint8_t)bucket, .local = in_scope};
    a.local = in_scope;
    if (RARELY(length >= TN_INLINE_LENGTH_ || a.size > heap_small_limit(h)) &&
        (length >= SIZE_LIMIT / greater(type->shape.element_size, 1) ||
         a.size > lesser(heap_capacity(h), SIZE_LIMIT)))
        return NULL;

    if (bucket_is_diverted(type, bucket)) {
        WITHOUT_PREEMPTION(t);
        decided.local = in_scope &&
                        !(a.header & ALIGNED) && /* a scope has no count of padding to take back */
                        (!bucket_is_escaping(type, bucket) ||
                         scope_pardons(t, a.type, bucket, site_find(a.type, literal, bucket)));
        if (bucket_dispatch(type, bucket))
            decided = dispatch_by_caller(t, a.type, literal, decided, room_for(&a) > heap_small_limit(h));
        apply(&a, decided);
    }

    /* A special type comes here for every object, so the case in which there is room must be short. */
    thread_unload_buffer(t);
    buffer *b = buffer_for(t, &a);
    if (safepoint_is_wanted(t) || !(buffer_is_ready(b, size_in(b, &a)) || has_own_room(t, b, &a)))
        return STACK_CALL_CLEARED(allocate, t, type, length, literal, decided);
    uintptr_t object = place(b, &a);
    thread_load_buffer(t);
    return finish(t, object, literal, bucket);
}

/* With verify=on, a thread outside any scope comes here too. */
__attribute__((noinline)) static void *allocate_at_site_in_scope(tn_thread *t, const tn_type *type,
                                                                 size_t length, const char *literal,
                                                                 unsigned bucket) {
    return allocate_at_site(t, type, length, literal, bucket, thread_in_scope(t));
}

/* What escapes a scope bypasses the local buffer. Servers do that in every request, hence the short cut. */
__attribute__((noinline)) static void *allocate_in_scope(tn_thread *t, const tn_type *type, size_t length,
                                                         const char *literal, unsigned bucket) {
    thread_check(t, "tn_new");
    if (load_relaxed(&type->only_escaping) >> bucket & 1 && t->active == &t->local &&
        t->scopes.until_pardon && length < TN_INLINE_LENGTH_ && type->table == &t->heap->types &&
        !safepoint_is_wanted(t)) {
        const dispatch_node *leaf = leaf_for_caller(t, type, bucket);
        allocation a = describe(type, length, bucket);
        apply(&a,
              (placement){.header_bucket = leaf->bucket ? leaf->bucket : (uint8_t)bucket, .old = leaf->old});
        buffer *b = buffer_for(t, &a);
        if (!leaf->asks && buffer_is_ready(b, a.size))
            return (void *)reference_to(bump(b, &a));
    }
    return allocate_at_site_in_scope(t, type, length, literal, bucket);
}

void *tn_new_slow_(tn_thread *t, const tn_type *type, size_t length, const char *literal, unsigned bucket) {
    check_length(type, length, "tn_new_array");
    if (t->unscoped_runner != thread_identity())
        return allocate_in_scope(t, type, length, literal, bucket);
    return allocate_at_site(t, type, length, literal, bucket, /*in_scope=*/false);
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
