#include "collector/observation/sampler.h"

#define SECOND (1000 * MILLISECOND)
#define IDLE_STEP (4 * MIB) /* after which a thread looks again whether samples are wanted */
#define LONGEST_INTERVAL (1024 * MIB)

enum {
    RANDOM_STEPS =
        8, /* at a large object's end, so that its size says nothing of where the next point falls */
    OBJECT_PARTS = 256, /* a sample may stand for a fraction of an object, so they are counted in these */
    DEAR_STEPS = 8      /* the next step is this much longer after a stack that always takes the unwinder */
};

const uint64_t lifetime_bounds_ns[LIFETIME_CLASSES] = {SECOND / 10,  SECOND,        10 * SECOND, 60 * SECOND,
                                                       600 * SECOND, 3600 * SECOND, NEVER};

void sampler_init(sampler *sampler, const heap *heap, meta_arena *arena, weak_root_table *weak_roots) {
    sampler->heap = heap;
    sampler->arena = arena;
    sampler->weak_roots = weak_roots;
    function_names_init(&sampler->names, arena);
}

static bool drop(void *arena, weak_root *w) {
    meta_free(arena, w, sizeof(sample));
    return true;
}

void sampler_destroy(sampler *sampler) {
    weak_roots_visit(sampler->weak_roots, REGION_OLD, drop, sampler->arena);
    stack_table_destroy(&sampler->stacks, sampler->arena);
    frame_table_destroy(&sampler->frames, sampler->arena);
    function_names_destroy(&sampler->names);
}

static sampled_stack *find_stack(sampler *sampler, tn_thread *t, const site *from, bool *was_dear) {
    call_stack calls;
    call_stack_capture(&calls, &sampler->frames, sampler->arena, &t->stack, t->head.origin);
    *was_dear = calls.was_dear;
    return from ? stack_table_obtain(&sampler->stacks, sampler->arena, from, &calls) : NULL;
}

sampled_stack *sampler_find_stack(sampler *sampler, tn_thread *t, const site *from) {
    return find_stack(sampler, t, from, &(bool){false});
}

/* Passes all the points that lie on the object, and returns the bytes that they stand for. The steps vary, so
 * that no rhythm of the program's can hide a site. A new thread's first point is as near as it would be had
 * the thread always been running, and so stands for a whole step. */
static uint64_t pass_points(tn_thread *t, sample_points *points, size_t interval) {
    uint64_t weight = 0;
    if (!points->weight) {
        points->weight = interval;
        points->until += (int64_t)(thread_random(t) % interval);
    }
    while (points->until < 0) {
        uint64_t whole_steps = excess((uint64_t)-points->until / interval, RANDOM_STEPS) * interval;
        weight += points->weight + whole_steps;
        points->weight = (interval + 1) / 2 + thread_random(t) % interval;
        points->until += (int64_t)(whole_steps + points->weight);
    }
    return weight;
}

static void follow(sampler *sampler, tn_thread *t, sampled_stack *stack, uintptr_t object, uint64_t weight) {
    sample *s = meta_alloc(sampler->arena, sizeof *s);
    if (!s)
        return;
    thread_report_buffers(t);
    *s = (sample){.root = {.object = object, .kind = WEAK_ROOT_SAMPLE},
                  .stack = stack,
                  .size = object_size(sampler->heap, object),
                  .weight = weight,
                  .birth = load_relaxed(&sampler->heap->allocated),
                  .birth_ns = now_ns(),
                  .born_after = load_relaxed(&sampler->snapshot),
                  .born_old = flags_at(sampler->heap, object) & REGION_OLD,
                  .known_age = -1};
    add_relaxed(&stack->allocated_bytes, weight);
    add_relaxed(&stack->allocated_objects, weight * OBJECT_PARTS / s->size);
    weak_roots_add(sampler->weak_roots, &s->root);
}

sampled_stack *sampler_take(sampler *sampler, tn_thread *t, sample_points *points, const site *from,
                            uintptr_t object) {
    size_t interval = lesser(load_relaxed(&sampler->interval), LONGEST_INTERVAL);
    if (!interval) {
        points->weight = 0;
        points->until = IDLE_STEP;
        return NULL;
    }
    uint64_t weight = pass_points(t, points, interval);
    bool was_dear = false;
    sampled_stack *stack = weight ? find_stack(sampler, t, from, &was_dear) : NULL;
    if (stack)
        follow(sampler, t, stack, object, weight);
    if (was_dear) {
        points->until += (int64_t)((DEAR_STEPS - 1) * interval);
        points->weight += (DEAR_STEPS - 1) * interval;
    }
    return stack;
}

void sampler_note_in_use(sample *s) {
    if (s->link)
        return;
    s->link = &s->stack->in_use;
    s->next_in_use = *s->link;
    if (s->next_in_use)
        s->next_in_use->link = &s->next_in_use;
    *s->link = s;
}

static void count_by_age(sampled_amount classes[LIFETIME_CLASSES], const sample *s, uint64_t now) {
    unsigned i = 0;
    while (excess(now, s->birth_ns) > lifetime_bounds_ns[i])
        i++;
    classes[i].objects += (double)s->weight / (double)s->size;
    classes[i].bytes += (double)s->weight;
}

void sampler_note_death(sampler *sampler, sample *s, uint64_t now) {
    if (s->link)
        *s->link = s->next_in_use;
    if (s->next_in_use)
        s->next_in_use->link = s->link;
    count_by_age(s->stack->freed, s, now);
    drop(sampler->arena, &s->root);
}

stack_usage sampler_usage(sampler *sampler, const sampled_stack *stack) {
    stack_usage usage = {0};
    uint64_t now = now_ns();
    pthread_mutex_lock(&sampler->weak_roots->lock);
    for (const sample *s = stack->in_use; s; s = s->next_in_use)
        count_by_age(usage.in_use, s, now);
    for (unsigned i = 0; i < LIFETIME_CLASSES; i++)
        usage.freed[i] = stack->freed[i];
    pthread_mutex_unlock(&sampler->weak_roots->lock);
    usage.allocated = (sampled_amount){(double)load_relaxed(&stack->allocated_objects) / OBJECT_PARTS,
                                       (double)load_relaxed(&stack->allocated_bytes)};
    return usage;
}
