#include "collector/observation/profiling.h"

/* The heaps whose profiles are finished at exit: many programs never destroy theirs, and the last samples
 * have seen no cycle. */
static pthread_mutex_t profiled_lock = PTHREAD_MUTEX_INITIALIZER;
static profiler *profiled;

bool profiling_open(profiler *profiler, sampler *sampler, const char *path, tn_error *error) {
    if (!path[0])
        return true;
    profiler->sampler = sampler;
    profiler->weak_roots = sampler->weak_roots;
    profiler->profile = profile_open(sampler->arena, path, error);
    if (!profiler->profile)
        return false;
    pthread_mutex_lock(&profiled_lock);
    profiler->next = profiled;
    profiled = profiler;
    pthread_mutex_unlock(&profiled_lock);
    return true;
}

void profiling_note(profiler *profiler, const sample *s, uint64_t death) {
    if (!profiler->profile)
        return;
    const tn_type *type = s->stack->site->type;
    bool needs_row = !profile_has_row(profiler->profile, s);
    context_text context;
    if (needs_row)
        context = spell_context(&profiler->sampler->names, s->stack->frames, s->stack->context_depth);
    profile_note(profiler->profile, s,
                 &(profile_row){.birth = s->birth,
                                .death = greater(death, s->birth + 1),
                                .size = s->weight,
                                .site = s->stack->site->name,
                                .type = type->name,
                                .context = needs_row ? context.text : NULL,
                                .pointers = type->ref_count || type->element_ref_count,
                                .object_size = s->size,
                                .first_cycle = s->first_cycle});
}

void profiling_flush(profiler *profiler) {
    if (!profiler->profile)
        return;
    pthread_mutex_lock(&profiler->weak_roots->lock);
    profile_flush(profiler->profile);
    pthread_mutex_unlock(&profiler->weak_roots->lock);
}

static void note_list(profiler *profiler, const weak_root *w) {
    for (; w; w = w->next)
        if (w->kind == WEAK_ROOT_SAMPLE)
            profiling_note(profiler, (const sample *)w, PROFILE_ALIVE);
}

static void note_survivors(profiler *profiler) {
    weak_root_table *weak_roots = profiler->weak_roots;
    for (unsigned list = 0; list < WEAK_ROOT_LISTS; list++)
        note_list(profiler, weak_roots->lists[list]);
    note_list(profiler, atomic_load_explicit(&weak_roots->arrivals, memory_order_acquire));
}

static void finish(profiler *profiler) {
    if (profiler->abandoned)
        return;
    pthread_mutex_lock(&profiler->weak_roots->lock);
    profile_prepare_end(profiler->profile);
    note_survivors(profiler);
    profile_end(profiler->profile);
    pthread_mutex_unlock(&profiler->weak_roots->lock);
}

__attribute__((destructor(101))) static void finish_all(void) {
    pthread_mutex_lock(&profiled_lock);
    for (profiler *profiler = profiled; profiler; profiler = profiler->next)
        finish(profiler);
    pthread_mutex_unlock(&profiled_lock);
}

void profiling_close(profiler *profiler) {
    if (!profiler->profile)
        return;
    pthread_mutex_lock(&profiled_lock);
    struct profiler **link = &profiled;
    while (*link != profiler)
        link = &(*link)->next;
    *link = profiler->next;
    pthread_mutex_unlock(&profiled_lock);
    finish(profiler);
    profile_close(profiler->profile);
}

void profiling_before_fork(profiler *profiler) {
    if (!profiler->profile)
        return;
    pthread_mutex_lock(&profiler->weak_roots->lock);
    note_survivors(profiler);
    profile_flush(profiler->profile);
    pthread_mutex_unlock(&profiler->weak_roots->lock);
}

void profiling_abandon_all(void) {
    for (profiler *profiler = profiled; profiler; profiler = profiler->next)
        profiler->abandoned = true;
    pthread_mutex_init(&profiled_lock, NULL);
}

void profiling_adopt(profiler *profiler) {
    profiler->abandoned = false;
}
