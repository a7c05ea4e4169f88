/* Scopes (after Qian and Hendren, ISMM 2002). A scope is a mark in the thread's local buffer; if it ends
 * clean, the buffer's top goes back to the mark. The local buffer is ordinary eden, so a dirty scope has only
 * to leave the top where it is: its objects then belong to the scope around it, or to the young generation.
 *
 * An object gets out of its scope in one of these ways, and each makes the scope dirty:
 *
 *     stored in an older object or a root    the store barrier, because `near` is no more than a block that
 *                                            the scope owns whole
 *     pinned, or weakly referenced in any way those calls
 *     returned, or left in a caller's frame  a scan of the frames above and of added locals, at the end
 *     left in another fiber's frame          a switch ends the open scopes
 *     seen by the collector                  whatever retires buffers interrupts the open scopes
 *
 * The callers' registers need no scan: the body must restore them. Another thread can learn of an object only
 * after it has got out. A scope that is left by longjmp stays open, and so frees nothing, until a scope
 * around it ends or another begins from a frame that shows it to be gone. */
#include "mutator/scope.h"

#include "collector/collector.h"

#include <string.h>

#define FIRST_BUFFER (8 * KIB)

enum { SCOPES_BETWEEN_PARDONS = 256, PARDON_ODDS = 4, BLAMES_PER_SCOPE = 8 };

static void count(_Atomic uint64_t *own_counter, uint64_t more) {
    store_relaxed(own_counter, load_relaxed(own_counter) + more);
}

static uintptr_t start_of(const tn_thread *t, const scope *s) {
    return s->start ? s->start : t->local.start;
}

/* Sends the object's site to eden from now on, so that later scopes stay clean. */
static void blame(tn_thread *t, const scope *s, uintptr_t word) {
    if (!t->collector->settings.scope_adapt)
        return;
    uintptr_t object = start_of(t, s), top = t->head.top ? t->head.top : t->local.top;
    if (word_held_by(word) >= top)
        return;
    for (uintptr_t next; (next = object + object_size(t->heap, object)) <= word_held_by(word);)
        object = next;
    uint64_t header = header_of(object);
    tn_type *type = shape_of(&t->heap->types, header)->type;
    if (!bucket_is_escaping(type, header_bucket(header)))
        bucket_set_escaping(type, header_bucket(header), /*escaping=*/true);
}

/* Dirties each scope that holds the object but not the place, and the ones around those that do not hold the
 * place either, since the object may point into them. */
void scope_note_escape(tn_thread *t, uintptr_t word, uintptr_t place) {
    scope_stack *scopes = &t->scopes;
    const scope *home = NULL;
    for (unsigned level = scopes->depth; level-- > scopes->interrupted;) {
        scope *s = &scopes->open[level];
        if (word_held_by(word) < start_of(t, s))
            continue;
        if (scope_owns(t, place) && place >= start_of(t, s))
            break;
        s->dirty = true;
        home = home ? home : s;
    }
    if (home && scopes->blames_left) { /* each costs a walk of the scope */
        scopes->blames_left--;
        blame(t, home, word);
    }
}

bool scope_pardons(tn_thread *t, tn_type *type, unsigned bucket, site *s) {
    if (s && site_first_escape(s))
        log_site(t->collector->journal.log, journal_time(&t->collector->journal), s->name, type->name,
                 /*context=*/NULL, SITE_ESCAPES);
    /* At random, so that every site gets its turn. */
    if (t->scopes.until_pardon || thread_random(t) % PARDON_ODDS)
        return false;
    t->scopes.until_pardon = SCOPES_BETWEEN_PARDONS;
    bucket_set_escaping(type, bucket, /*escaping=*/false);
    return true;
}

bool scope_make_room(tn_thread *t, size_t size) {
    scope_stack *scopes = &t->scopes;
    if (t->local.start) {
        scopes->buffer_size = (uint32_t)lesser(4UL * scopes->buffer_size, t->heap->region_size);
    } else if (!t->barriers.before_snapshot) { /* or a tracer could be sent to memory that had been reused */
        t->local.next_size = (uint32_t)greater(scopes->buffer_size, FIRST_BUFFER);
        scopes->buffer_size = t->local.next_size;
        if (buffer_refill(t->heap, &t->local, FOR_SCOPES, size))
            return true;
    }
    thread_interrupt_scopes(t);
    thread_load_scope(t);
    thread_unload_buffer(t);
    return false;
}

/* The next scope must start on a block of its own, and should not start near the buffer's end. */
static void keep_objects(tn_thread *t) {
    buffer *local = &t->local;
    uintptr_t next = align_up(local->top, BUFFER_ALIGNMENT);
    if (excess(local->end, next) < t->scopes.buffer_size / 4) {
        buffer_retire(t->heap, local);
        return;
    }
    count(&t->scopes.counts.wasted, next - local->top);
    buffer_pad(local, next - local->top);
}

ALWAYS_INLINE void free_objects(tn_thread *t, uintptr_t start) {
    buffer *local = &t->local;
    size_t size = local->top - start;
    if (!size)
        return;
    count(&t->scopes.counts.reclaimed, size);
    local->top = start;
    if (RARELY(t->heap->poisons)) {
        bury_scope(&t->collector->burial, start, start + size);
        memset((void *)start, POISON, size);
        local->zeroed = start;
    } else {
        memset((void *)start, 0, size);
        /* The inline path takes whatever fits, and a large object must not. */
        local->zeroed = lesser(local->zeroed, start + heap_small_limit(t->heap));
    }
}

ALWAYS_INLINE void close_from(tn_thread *t, unsigned level) {
    scope_stack *scopes = &t->scopes;
    scopes->depth = level;
    scopes->interrupted = (unsigned)lesser(scopes->interrupted, level);
    if (!thread_in_scope(t))
        t->active = &t->eden;
}

/* Ends the scope at `level`, and any inside it. The buffer is unloaded. */
__attribute__((noinline)) static void leave_dirty(tn_thread *t, unsigned level) {
    WITHOUT_PREEMPTION(t);
    scope_stack *scopes = &t->scopes;
    count(&scopes->counts.dirty, scopes->depth - level);
    if (level <= scopes->interrupted && thread_in_scope(t) && t->local.start)
        keep_objects(t);
    close_from(t, level);
}

void scope_end_all(tn_thread *t) {
    thread_unload_buffer(t);
    leave_dirty(t, 0);
    thread_load_scope(t);
}

ALWAYS_INLINE void open_scope(tn_thread *t, unsigned level, uintptr_t frame) {
    scope_stack *scopes = &t->scopes;
    scopes->open[level] = (scope){.start = t->local.top, .frame = frame};
    scopes->depth = level + 1;
    scopes->until_pardon -= scopes->until_pardon > 0;
    scopes->blames_left = BLAMES_PER_SCOPE;
    t->active = &t->local;
}

/* Returns the new scope's level, or SCOPE_DEPTH if there are too many and the innermost must serve. */
__attribute__((noinline)) static unsigned enter_nested(tn_thread *t, uintptr_t frame) {
    scope_stack *scopes = &t->scopes;
    while (scopes->depth && scopes->open[scopes->depth - 1].frame <= frame)
        leave_dirty(t, scopes->depth - 1);
    unsigned level = scopes->depth;
    if (level < SCOPE_DEPTH)
        open_scope(t, level, frame);
    thread_load_scope(t);
    return level;
}

/* A server enters and leaves a scope for every request, so one that is alone and ends clean goes straight. */
ALWAYS_INLINE unsigned enter(tn_thread *t, uintptr_t frame) {
    thread_unload_buffer(t);
    if (RARELY(t->scopes.depth))
        return enter_nested(t, frame);
    open_scope(t, 0, frame);
    thread_load_scopes(t, 1);
    return 0;
}

ALWAYS_INLINE bool ends_clean(tn_thread *t, unsigned level, uintptr_t result) {
    const scope *s = &t->scopes.open[level];
    if (RARELY(level < t->scopes.interrupted))
        return false;
    uintptr_t start = start_of(t, s), size = t->local.top - start, held = 0;
    if (size)
        held = word_held_by(result) - start < size ? result
                                                   : stack_find(&t->stack, s->frame, start + WORD - 1, size);
    if (RARELY(held))
        blame(t, s, held);
    /* The next scope would reuse the memory at once, and so hide a stale pointer from the checks. */
    return !held && !s->dirty && !(RARELY(t->heap->poisons) && t->collector->settings.continuous);
}

/* For the innermost scope. Inlined twice, so that one that is alone has its level as a constant. */
ALWAYS_INLINE void finish(tn_thread *t, unsigned level, uintptr_t result) {
    thread_unload_buffer(t);
    if (RARELY(!ends_clean(t, level, result))) {
        leave_dirty(t, level);
        thread_load_scope(t);
        return;
    }
    count(&t->scopes.counts.clean, 1);
    free_objects(t, start_of(t, &t->scopes.open[level]));
    close_from(t, level);
    thread_load_scope(t);
}

__attribute__((noinline)) static void finish_nested(tn_thread *t, unsigned level, uintptr_t result) {
    if (level >= t->scopes.depth) /* it was one too many, or a switch has ended it */
        return;
    thread_unload_buffer(t);
    leave_dirty(t, level + 1); /* any that were left by longjmp */
    finish(t, level, result);
}

typedef void *scope_body(tn_thread *, void *);

__attribute__((noinline)) static void *run_scope(tn_thread *t, scope_body *body, void *arg) {
    unsigned level = enter(t, (uintptr_t)__builtin_frame_address(0));
    const tn_fiber *fiber = t->fiber;
    void *result = body(t, arg);
    if (RARELY(fiber)) /* another thread may have resumed it */
        t = fiber->thread;
    thread_check(t, "tn_scoped");
    if (RARELY(level > 0 || t->scopes.depth != 1))
        finish_nested(t, level, (uintptr_t)result);
    else
        finish(t, 0, (uintptr_t)result);
    return result;
}

/* Under AddressSanitizer, a register may be all that knows of a caller's fake frame. */
__attribute__((noinline)) static void *run_scope_below_registers(tn_thread *t, scope_body *body, void *arg) {
    __builtin_unwind_init();
    void *volatile result = run_scope(t, body, arg); /* and no tail call */
    return result;
}

void *tn_scoped(tn_thread *t, scope_body *body, void *arg) {
    thread_check(t, "tn_scoped");
    tn_poll(t);
    return RARELY(t->stack.may_be_fake) ? run_scope_below_registers(t, body, arg) : run_scope(t, body, arg);
}
