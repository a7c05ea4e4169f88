#include "collector/observation/profiling.h"

/* The heaps whose profiles are finished at exit: many programs never destroy theirs, and the objects alive
 * then are what advice is most about. */
static pthread_mutex_t profiled_lock = PTHREAD_MUTEX_INITIALIZER;
static tn_heap *profiled;

bool profiling_open(tn_heap *c, tn_error *error) {
    if (!c->settings.profile[0])
        return true;
    c->sampling.profile = profile_open(&c->arena, c->settings.profile, error);
    if (!c->sampling.profile)
        return false;
    pthread_mutex_lock(&profiled_lock);
    c->sampling.next_profiled = profiled;
    profiled = c;
    pthread_mutex_unlock(&profiled_lock);
    return true;
}

void profiling_note(tn_heap *c, const weak_root *w, uint64_t death) {
    const site *s = w->sample.site;
    if (!c->sampling.profile_finished)
        profile_write(c->sampling.profile,
                      &(profile_row){.birth = w->sample.birth,
                                     .death = greater(death, w->sample.birth + 1),
                                     .size = w->sample.weight,
                                     .site = s->name,
                                     .type = s->type->name,
                                     .pointers = s->type->ref_count || s->type->element_ref_count});
}

static void note_survivors(tn_heap *c, const weak_root *w) {
    for (; w; w = w->next)
        if (w->kind == WEAK_ROOT_PROFILE)
            profiling_note(c, w, PROFILE_ALIVE);
}

static void finish(tn_heap *c) {
    weak_root_table *weak_roots = &c->weak_roots;
    pthread_mutex_lock(&weak_roots->lock);
    for (unsigned list = 0; list < WEAK_ROOT_LISTS; list++)
        note_survivors(c, weak_roots->lists[list]);
    note_survivors(c, atomic_load_explicit(&weak_roots->arrivals, memory_order_acquire));
    profile_flush(c->sampling.profile);
    c->sampling.profile_finished = true;
    pthread_mutex_unlock(&weak_roots->lock);
}

__attribute__((destructor(101))) static void finish_all(void) {
    pthread_mutex_lock(&profiled_lock);
    for (tn_heap *c = profiled; c; c = c->sampling.next_profiled)
        if (!c->sampling.profile_finished)
            finish(c);
    pthread_mutex_unlock(&profiled_lock);
}

void profiling_close(tn_heap *c) {
    if (!c->sampling.profile)
        return;
    pthread_mutex_lock(&profiled_lock);
    tn_heap **link = &profiled;
    while (*link != c)
        link = &(*link)->sampling.next_profiled;
    *link = c->sampling.next_profiled;
    pthread_mutex_unlock(&profiled_lock);
    if (!c->sampling.profile_finished)
        finish(c);
    profile_close(c->sampling.profile);
}

/* The files are the parent's, however the child was forked. */
static void disown_profiles(void) {
    for (tn_heap *c = profiled; c; c = c->sampling.next_profiled)
        c->sampling.profile_finished = true;
    pthread_mutex_init(&profiled_lock, NULL);
}

__attribute__((constructor)) static void watch_for_forks(void) {
    pthread_atfork(NULL, NULL, disown_profiles);
}
