/* A sample born young is long-lived if it reaches the threshold. One born old has no such test, and old
 * markings are too far apart to say when it died; so it is judged by the time that promotion takes, and only
 * if a marking finds it dead before that age or alive after it. */
#include "collector/tenuring/sampling.h"

#include "heap/regions.h"
#include "policies/pretenuring.h"

#include <stdio.h>
#include <string.h>

enum { TENURING_AGE_MEMORY = 256 /* samples */ };

void sampling_init(sampling *sampling, const options *settings, const heap *heap, weak_root_table *weak_roots,
                   const journal *journal, profiler *profiler, const demography *demography) {
    *sampling = (struct sampling){.settings = settings,
                                  .heap = heap,
                                  .weak_roots = weak_roots,
                                  .journal = journal,
                                  .profiler = profiler,
                                  .demography = demography};
}

bool sampling_read_advice(sampling *sampling, meta_arena *arena, tn_error *error) {
    return !sampling->settings->advice[0] ||
           advice_read(&sampling->advice, arena, sampling->settings->advice, error);
}

void sampling_destroy(sampling *sampling, meta_arena *arena) {
    advice_free(&sampling->advice, arena);
}

void sampling_take(sampling *sampling, tn_thread *t, site *s, uintptr_t object, size_t weight) {
    bool profiling = sampling->settings->profile[0];
    weak_root *w =
        profiling || !s->advised
            ? weak_root_create(sampling->weak_roots, object, profiling ? WEAK_ROOT_PROFILE : WEAK_ROOT_SAMPLE)
            : NULL;
    if (!w)
        return;
    w->sample.site = s;
    thread_report_buffers(t);
    w->sample.birth = load_relaxed(&sampling->heap->allocated);
    w->sample.weight = weight;
    w->sample.size = (uint32_t)lesser(object_size(sampling->heap, object), UINT32_MAX);
    w->sample.pretenured = load_relaxed(&s->born_old);
    if (profiling || w->sample.pretenured == !!(flags_at(sampling->heap, object) & REGION_OLD))
        weak_roots_add(sampling->weak_roots, w);
    else /* it went into a run of the other generation, or stays young for being large, and so says nothing */
        weak_root_free(sampling->weak_roots, w);
}

static void judge(sampling *sampling, const weak_root *w, bool long_lived) {
    site *s = w->sample.site;
    if (w->sample.pretenured != load_relaxed(&s->born_old))
        return; /* from before the latest decision */
    site_samples_add(&s->samples, long_lived);
    if (!s->judged) {
        s->judged = true;
        s->next_judged = sampling->judged;
        sampling->judged = s;
    }
}

static bool settle_young(sampling *sampling, const weak_root *w, bool dead, double age) {
    const heap *h = sampling->heap;
    unsigned flags = flags_at(h, w->object);
    if (!dead && flags & REGION_YOUNG) {
        uint64_t header = header_of(w->object);
        unsigned cohort = age_sum(header_age(header), region_at(h, w->object)->age);
        const tn_type *type = shape_of(&h->types, header)->type;
        if (!(flags & REGION_TRACED_YOUNG) ||
            !bucket_is_due(type, header_bucket(header), cohort, sampling->demography->decision.promoted))
            return false;
        double *average = &sampling->tenuring_age;
        *average = *average > 0 ? *average + (age - *average) / (double)TENURING_AGE_MEMORY : age;
    }
    judge(sampling, w, !dead);
    return true;
}

static bool settle_old(sampling *sampling, const weak_root *w, bool dead, double age) {
    bool past_tenuring = age > sampling->tenuring_age;
    if (dead != past_tenuring)
        judge(sampling, w, !dead);
    return dead || past_tenuring;
}

bool sampling_settle(sampling *sampling, weak_root *w, bool dead, unsigned collects, uint64_t clock) {
    double age = (double)excess(clock, w->sample.birth);
    bool settled = w->kind == WEAK_ROOT_PROFILE ? dead
                   : w->sample.pretenured ? collects & REGION_TRACED_OLD && settle_old(sampling, w, dead, age)
                                          : settle_young(sampling, w, dead, age);
    if (!w->sample.first_cycle)
        w->sample.first_cycle = clock;
    if (w->kind == WEAK_ROOT_PROFILE)
        profiling_note(sampling->profiler, w, dead ? clock : PROFILE_ALIVE);
    if (settled)
        weak_root_free(sampling->weak_roots, w);
    return settled;
}

void sampling_place(sampling *sampling, site *s, bool old) {
    site_place(s, old);
    add_relaxed(old ? &sampling->sites_pretenured : &sampling->sites_reverted, 1);
    log_site(sampling->journal->log, journal_time(sampling->journal), s->name, s->type->name,
             old ? SITE_PRETENURED : SITE_REVERTED);
}

void sampling_conclude(sampling *sampling) {
    profiling_flush(sampling->profiler);
    for (site *s; (s = sampling->judged);) {
        sampling->judged = s->next_judged;
        s->judged = false;
        bool was = load_relaxed(&s->born_old);
        bool is = pretenuring_decide(sampling->settings, &s->samples, was);
        if (is != was)
            sampling_place(sampling, s, is);
    }
}

static bool concerns(const advice_entry *entry, const tn_type *type) {
    return entry->verdict != LIFETIME_SHORT && (!entry->type[0] || strcmp(entry->type, type->name) == 0);
}

void sampling_apply_advice(sampling *sampling, tn_type *type) {
    const advice *list = &sampling->advice;
    for (const advice_entry *entry = list->entries; entry && entry < list->entries + list->count; entry++) {
        if (!concerns(entry, type))
            continue;
        bool immortal = entry->verdict == LIFETIME_IMMORTAL;
        site_advise(type, entry->site);
        log_site(sampling->journal->log, journal_time(sampling->journal), entry->site, type->name,
                 immortal ? SITE_IMMORTAL : SITE_PRETENURED);
    }
}

static bool was_used(const type_table *types, const advice_entry *entry) {
    for (unsigned id = 0; id < types_count(types); id++)
        if (concerns(entry, types->shapes[id].type) && site_was_seen(types->shapes[id].type, entry->site))
            return true;
    return false;
}

void sampling_check_advice(sampling *sampling) {
    if (sampling->advice_checked)
        return;
    sampling->advice_checked = true;
    const advice *list = &sampling->advice;
    for (const advice_entry *entry = list->entries; entry && entry < list->entries + list->count; entry++) {
        if (entry->verdict == LIFETIME_SHORT || was_used(&sampling->heap->types, entry))
            continue;
        char message[512];
        snprintf(message, sizeof message,
                 "the advice names the site %s, where nothing has been allocated; "
                 "if the source has changed, profile it again",
                 entry->site);
        log_warning(sampling->journal->log, journal_time(sampling->journal), message);
    }
}
