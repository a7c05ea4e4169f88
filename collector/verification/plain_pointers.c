#include "collector/verification/plain_pointers.h"

#include "base/host_malloc.h"
#include "base/output.h"

#include <string.h>

/* The bytes that may be searched are earned by what the program does, so a large one is searched less often,
 * and one that has allocated little pays little. A cycle that it asks for earns the most. */
#define EARNED_BY_CYCLE (64 * KIB)
#define EARNED_BY_ALLOCATION (16 * KIB)
#define MOST_EARNED (8 * MIB)
#define COST_OF_LISTING (512 * KIB) /* finding the memory takes as long as searching this much of it */

enum { WORDS_AT_ONCE = 1024 };

typedef struct search {
    shadow *shadow;
    const world *stopped;    /* either this, */
    const tn_thread *caller; /* or this */
    void (*found)(struct search *s, uintptr_t place, uintptr_t word, occupant target);
    void *context;
    size_t bytes;
    uintptr_t excused_from, excused_until; /* our own records, and stacks, point at whatever they please */
    malloc_blocks blocks;                  /* those of the range being searched, if it is malloc's */
} search;

static bool is_in_capture(const tn_thread *t, uintptr_t place) {
    return place - (uintptr_t)t->stack.words < t->stack.capacity * WORD;
}

/* Slots, and our own copies of stack words, are no plain pointers of the program's. */
static bool is_plain(const search *s, uintptr_t place) {
    if (shadow_covers(s->shadow, place))
        return shadow_is_data(s->shadow, place);
    if (s->stopped) {
        FOR_EACH_THREAD (t, s->stopped)
            if (is_in_capture(t, place))
                return false;
    }
    return !(s->caller && is_in_capture(s->caller, place)) && !shadow_knows_outside(s->shadow, place);
}

/* Nobody says how large an operand stack is. It is taken to end where a long run of words was never used. */
static uintptr_t end_of_use(uintptr_t start) {
    static const char unused[4 * KIB];
    char block[sizeof unused];
    size_t got;
    while ((got = host_read(block, start, sizeof block)) && memcmp(block, unused, got) != 0)
        start += got;
    return start;
}

/* The end of the fiber's stack or the operand stack that has this place, or 0. */
static uintptr_t end_of_stack_with(shadow *s, uintptr_t place) {
    uintptr_t end = 0, nearest_open = 0;
    pthread_mutex_lock(&s->lock);
    for (size_t i = 0; i < s->excused.capacity; i++) {
        address_entry stack = s->excused.entries[i];
        if (stack.key && stack.key <= place) {
            end = greater(end, stack.value);
            nearest_open = greater(nearest_open, stack.value ? 0 : stack.key);
        }
    }
    pthread_mutex_unlock(&s->lock);
    if (end <= place && nearest_open)
        end = end_of_use(nearest_open);
    return end > place ? end : 0;
}

static void excuse(search *s, uintptr_t from, uintptr_t until) {
    s->excused_from = from;
    s->excused_until = until;
}

static void examine(search *s, uintptr_t place, uintptr_t word) {
    /* As on a stack, a pointer just past an object belongs to that object. */
    occupant target = shadow_occupant(s->shadow, word - 1);
    if (target.fate <= FATE_ALIVE || !is_plain(s, place))
        return;
    uintptr_t end = shadow_covers(s->shadow, place) ? 0 : end_of_stack_with(s->shadow, place);
    if (!end && s->blocks.end)
        end = host_end_of_freed(&s->blocks, place);
    if (end)
        excuse(s, place, end);
    else
        s->found(s, place, word, target);
}

static void search_words(void *context, uintptr_t start, uintptr_t end) {
    search *s = context;
    uintptr_t words[WORDS_AT_ONCE];
    for (uintptr_t from = align_up(start, WORD); from < end; from += sizeof words) {
        size_t count = host_read(words, from, lesser(sizeof words, end - from)) / WORD;
        for (size_t i = 0; i < count; i++) {
            uintptr_t place = from + i * WORD;
            if (!words[i] || (place >= s->excused_from && place < s->excused_until))
                continue;
            size_t ours = meta_labelled_bytes(place, words[i]);
            if (ours)
                excuse(s, place, place + ours);
            else if (shadow_covers(s->shadow, words[i] - 1))
                examine(s, place, words[i]);
        }
    }
    s->bytes += excess(end, start);
}

static void search_range(void *context, uintptr_t start, uintptr_t end) {
    host_visit_touched(start, end, search_words, context);
}

static void search_malloc(void *context, uintptr_t start, uintptr_t end) {
    search *s = context;
    s->blocks = (malloc_blocks){.start = start, .end = end};
    search_range(s, start, end);
}

static bool is_heap_or_shadow(void *context, uintptr_t page) {
    const shadow *s = ((search *)context)->shadow;
    return shadow_covers(s, page) || page - (uintptr_t)s->words < s->heap->span;
}

static void search_everywhere(search *s) {
    const heap *h = s->shadow->heap;
    host_visit_globals(search_range, s);
    FOR_EACH_REGION (r, h)
        if (region_flags(h, r))
            search_words(s, region_start(h, r), region_end(h, r));
    host_visit_malloc(is_heap_or_shadow, search_malloc, s);
}

static const char *cure_for(const shadow *s, uintptr_t place) {
    return shadow_covers(s, place) ? "make that field a TN_REF slot of the layout, or tn_pin the object"
                                   : "keep it in a TN_REF slot given to tn_root_add, or tn_pin the object";
}

/* One warning serves a field of a type, or all the objects of a site that are held from outside. */
static uintptr_t topic_of(const shadow *s, uintptr_t place, occupant target) {
    occupant holder = shadow_covers(s, place) ? shadow_occupant(s, place) : (occupant){0};
    if (!holder.site)
        return (uintptr_t)target.site;
    const tn_type *type = holder.site->type;
    return address_hash((uintptr_t)type) + lesser(place - reference_to(holder.object), type->elements_offset);
}

/* Elements that are not whole words are text or a buffer, which may have a copy of anything. */
static bool is_mere_bytes(const shadow *s, uintptr_t place) {
    occupant holder = shadow_covers(s, place) ? shadow_occupant(s, place) : (occupant){0};
    const tn_type *type = holder.site ? holder.site->type : NULL;
    return type && type->shape.element_size % WORD &&
           place - reference_to(holder.object) >= type->elements_offset;
}

typedef struct verdicts {
    plain_pointers *finder;
    bool holders_are_live;
} verdicts;

static void warn(search *s, uintptr_t place, uintptr_t word, occupant target) {
    if (bitmap_test(s->shadow->ever_fixed, word - 1) || is_mere_bytes(s->shadow, place))
        return;
    const verdicts *v = s->context;
    uintptr_t topic = topic_of(s->shadow, place, target);
    if (shadow_covers(s->shadow, place) && !v->holders_are_live)
        v->finder->has_suspect |= warning_is_due(v->finder->warnings, topic);
    else if (warning_is_first(v->finder->warnings, topic))
        log_to_stderr(
            "warning: %s holds a plain pointer to %s, which %s; if the program will use it again, %s",
            name_place(s->shadow, place).text, name_object(target).text, name_fate(target.fate),
            cure_for(s->shadow, place));
}

void plain_pointers_begin_cycle(plain_pointers *finder, bool requested) {
    uint64_t births = load_relaxed(&finder->shadow->births);
    size_t earned =
        requested ? MOST_EARNED : EARNED_BY_CYCLE + (births - finder->births) * EARNED_BY_ALLOCATION;
    finder->births = births;
    finder->debt -= (int64_t)lesser(earned, MOST_EARNED);
    if (finder->debt < -(int64_t)MOST_EARNED)
        finder->debt = -(int64_t)MOST_EARNED;
}

void plain_pointers_warn(plain_pointers *finder, bool traced_all) {
    if (finder->debt > 0 && !(traced_all && finder->has_suspect))
        return;
    finder->has_suspect &= !traced_all;
    bool was_stopped = finder->world->stopped;
    if (!was_stopped)
        world_stop(finder->world);
    verdicts v = {.finder = finder, .holders_are_live = traced_all};
    search s = {.shadow = finder->shadow, .stopped = finder->world, .found = warn, .context = &v};
    pthread_mutex_lock(&finder->world->lock);
    if (!cds_list_empty(&finder->world->threads)) /* or the program has finished with the heap */
        search_everywhere(&s);
    pthread_mutex_unlock(&finder->world->lock);
    if (!was_stopped)
        world_resume(finder->world, /*counted=*/false);
    finder->debt += (int64_t)(COST_OF_LISTING + s.bytes);
}

typedef struct culprit {
    uintptr_t object, place;
} culprit;

static void keep_first(search *s, uintptr_t place, uintptr_t word, occupant target) {
    (void)word;
    culprit *wanted = s->context;
    if (!wanted->place && target.object == wanted->object)
        wanted->place = place;
}

stale_holder plain_pointers_blame(shadow *s, const tn_thread *t, uintptr_t object) {
    culprit wanted = {.object = object};
    search_everywhere(&(search){.shadow = s, .caller = t, .found = keep_first, .context = &wanted});
    return (stale_holder){.place = wanted.place
                                       ? name_place(s, wanted.place)
                                       : phrase_of("malloc memory, a global, a thread-local or a data field"),
                          .cure = cure_for(s, wanted.place)};
}
