/* Scopes (after Qian and Hendren, ISMM 2002). A scope is a mark in the thread's local buffer; if it ends
 * clean, the buffer's top goes back to the mark. The local buffer is ordinary eden, so a dirty scope has only
 * to leave the top where it is: its objects then belong to the scope around it, or to the young generation.
 *
 * An object gets out of its scope in one of these ways, and each makes the scope dirty:
 *
 *     stored in an older object or a root    the store barrier, because `near` is no more than a block that
 *                                            the scope owns whole
 *     pinned, watched or weakly referenced   those calls
 *     returned, or left in a caller's frame  a scan of the frames above, at the end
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
    if (word > top)
        return;
    for (uintptr_t next; (next = object + object_size(t->heap, object)) < word;)
        object = next;
    uint64_t header = header_of(object);
    tn_type *type = shape_of(&t->heap->types, header)->type;
    if (!route_is_escaping(type, header_route(header)))
        route_set_escaping(type, header_route(header), true);
}

/* Dirties each scope that holds the object but not the place, and the ones around those that do not hold the
 * place either, since the object may point into them. */
void scope_note_escape(tn_thread *t, uintptr_t word, uintptr_t place) {
    scope_stack *scopes = &t->scopes;
    const scope *home = NULL;
    for (unsigned level = scopes->depth; level-- > scopes->interrupted;) {
        scope *s = &scopes->open[level];
        if (word <= start_of(t, s))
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

bool scope_pardons(tn_thread *t, tn_type *type, unsigned route, site *s) {
    if (s && site_first_escape(s))
        log_site(t->collector->log, collector_time(t->collector), s->name, type->name, SITE_ESCAPES);
    /* At random, so that every site gets its turn. */
    if (t->scopes.until_pardon || thread_random(t) % PARDON_ODDS)
        return false;
    t->scopes.until_pardon = SCOPES_BETWEEN_PARDONS;
    route_set_escaping(type, route, false);
    return true;
}

bool scope_make_room(tn_thread *t, size_t size) {
    scope_stack *scopes = &t->scopes;
    if (!t->local.start) {
        t->local.next_size = (uint32_t)greater(scopes->buffer_size, FIRST_BUFFER);
        scopes->buffer_size = t->local.next_size;
        if (!t->holes.start && /* holes are old, and a thread that is down to them will find nothing else */
            buffer_refill(t->heap, &t->local, SPACE_EDEN, FOR_ALLOCATION, size, t->barriers.traced) &&
            t->local.space == SPACE_EDEN)
            return true;
    } else {
        scopes->buffer_size = (uint32_t)lesser(4UL * scopes->buffer_size, t->heap->region_size);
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
    write_filler(local->top, next);
    count(&t->scopes.counts.wasted, next - local->top);
    local->top = next;
    local->zeroed = greater(local->zeroed, next);
}

static void free_objects(tn_thread *t, uintptr_t start) {
    buffer *local = &t->local;
    count(&t->scopes.counts.reclaimed, local->top - start);
    memset((void *)start, t->heap->poisons ? POISON : 0, local->top - start);
    local->top = start;
    if (t->heap->poisons)
        local->zeroed = start;
}

/* Ends the scope at `level`, and any inside it that were left by longjmp. */
ALWAYS_INLINE void leave(tn_thread *t, unsigned level, bool clean) {
    scope_stack *scopes = &t->scopes;
    count(clean ? &scopes->counts.clean : &scopes->counts.dirty, 1);
    if (RARELY(scopes->depth > level + 1))
        count(&scopes->counts.dirty, scopes->depth - level - 1);
    bool was_outermost = level <= scopes->interrupted && thread_in_scope(t);
    if (clean && t->local.start)
        free_objects(t, start_of(t, &scopes->open[level]));
    else if (was_outermost && t->local.start)
        keep_objects(t);
    scopes->depth = level;
    scopes->interrupted = (unsigned)lesser(scopes->interrupted, level);
    if (!thread_in_scope(t))
        t->active = &t->eden;
}

/* Returns the new scope's level, or SCOPE_DEPTH if there are too many and the innermost must serve. */
static unsigned enter(tn_thread *t, uintptr_t frame) {
    scope_stack *scopes = &t->scopes;
    thread_unload_buffer(t);
    while (RARELY(scopes->depth && scopes->open[scopes->depth - 1].frame <= frame))
        leave(t, scopes->depth - 1, false);
    unsigned level = scopes->depth;
    if (level < SCOPE_DEPTH) {
        scopes->open[scopes->depth++] = (scope){.start = t->local.top, .frame = frame};
        scopes->until_pardon -= scopes->until_pardon > 0;
        scopes->blames_left = BLAMES_PER_SCOPE;
        t->active = &t->local;
    }
    thread_load_scope(t);
    return level;
}

static void finish(tn_thread *t, unsigned level, uintptr_t result) {
    thread_unload_buffer(t);
    scope *s = &t->scopes.open[level];
    bool clean = level >= t->scopes.interrupted && !s->dirty;
    if (level >= t->scopes.interrupted && t->local.top > start_of(t, s)) {
        uintptr_t start = start_of(t, s);
        size_t size = t->local.top - start;
        uintptr_t held = result - start - 1 < size ? result : stack_find(&t->stack, s->frame, start, size);
        if (held) {
            blame(t, s, held);
            clean = false;
        }
    }
    leave(t, level, clean);
    thread_load_scope(t);
}

typedef void *scope_body(tn_thread *, void *);

__attribute__((noinline)) static void *run_scope(tn_thread *t, scope_body *body, void *arg) {
    unsigned level = enter(t, (uintptr_t)__builtin_frame_address(0));
    void *result = body(t, arg);
    thread_check(t, "tn_scoped");
    if (level < SCOPE_DEPTH)
        finish(t, level, (uintptr_t)result);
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
