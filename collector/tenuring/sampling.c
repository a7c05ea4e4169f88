/* A sample born young is long-lived if it reaches the threshold. One born old has no such test, and old
 * markings are too far apart to say when it died; so it is judged by the time that promotion takes, and only
 * if a marking finds it dead before that age or alive after it. */
#include "collector/tenuring/sampling.h"

#include "collector/observation/profiling.h"
#include "heap/regions.h"
#include "policies/pretenuring.h"

#include <stdio.h>
#include <string.h>

enum {
    ADVICE_PATIENCE = 16,     /* cycles */
    TENURING_AGE_MEMORY = 256 /* samples */
};

void sampling_take(tn_thread *t, site *s, uintptr_t object, size_t weight) {
    tn_heap *c = t->collector;
    bool profiling = c->settings.profile[0];
    weak_root *w =
        profiling || !s->advised
            ? weak_root_create(&c->weak_roots, object, profiling ? WEAK_ROOT_PROFILE : WEAK_ROOT_SAMPLE)
            : NULL;
    if (!w)
        return;
    w->sample.site = s;
    w->sample.birth = load_relaxed(&c->heap.allocated) + thread_unretired_bytes(t);
    w->sample.weight = weight;
    w->sample.pretenured = load_relaxed(&s->space) != SPACE_EDEN;
    if (profiling || w->sample.pretenured == !!(flags_at(&c->heap, object) & REGION_OLD))
        weak_roots_add(&c->weak_roots, w);
    else /* it went into a hole, or stays young for being large, and so says nothing */
        weak_root_free(&c->weak_roots, w);
}

static void judge(tn_heap *c, const weak_root *w, bool long_lived) {
    site *s = w->sample.site;
    if (w->sample.pretenured != (load_relaxed(&s->space) != SPACE_EDEN))
        return; /* from before the latest decision */
    site_samples_add(&s->samples, long_lived);
    if (!s->judged) {
        s->judged = true;
        s->next_judged = c->sampling.judged;
        c->sampling.judged = s;
    }
}

static bool settle_young(tn_heap *c, const weak_root *w, bool dead, double age) {
    const heap *h = &c->heap;
    unsigned flags = flags_at(h, w->object);
    if (!dead && flags & REGION_YOUNG) {
        uint64_t header = header_of(w->object);
        unsigned cohort = age_sum(header_age(header), region_at(h, w->object)->age);
        const tn_type *type = shape_of(&h->types, header)->type;
        if (!(flags & REGION_TRACED_YOUNG) ||
            !bucket_is_due(type, header_bucket(header), cohort, c->demography.decision.promoted))
            return false;
        double *average = &c->sampling.tenuring_age;
        *average = *average > 0 ? *average + (age - *average) / (double)TENURING_AGE_MEMORY : age;
    }
    judge(c, w, !dead);
    return true;
}

static bool settle_old(tn_heap *c, const weak_root *w, bool dead, double age) {
    bool past_tenuring = age > c->sampling.tenuring_age;
    if (dead != past_tenuring)
        judge(c, w, !dead);
    return dead || past_tenuring;
}

bool sampling_settle(tn_heap *c, weak_root *w, bool dead, unsigned collects, uint64_t clock) {
    double age = (double)excess(clock, w->sample.birth);
    bool settled = w->kind == WEAK_ROOT_PROFILE ? dead
                   : w->sample.pretenured       ? collects & REGION_TRACED_OLD && settle_old(c, w, dead, age)
                                                : settle_young(c, w, dead, age);
    if (settled && w->kind == WEAK_ROOT_PROFILE)
        profiling_note(c, w, clock);
    if (settled)
        weak_root_free(&c->weak_roots, w);
    return settled;
}

void sampling_place(tn_heap *c, site *s, bool old) {
    site_place(s, old ? SPACE_OLD : SPACE_EDEN);
    add_relaxed(old ? &c->totals.sites_pretenured : &c->totals.sites_reverted, 1);
    log_site(c->log, collector_time(c), s->name, s->type->name, old ? SITE_PRETENURED : SITE_REVERTED);
}

void sampling_conclude(tn_heap *c) {
    for (site *s; (s = c->sampling.judged);) {
        c->sampling.judged = s->next_judged;
        s->judged = false;
        bool was = load_relaxed(&s->space) != SPACE_EDEN;
        bool is = pretenuring_decide(&c->settings, &s->samples, was);
        if (is != was)
            sampling_place(c, s, is);
    }
}

static bool concerns(const advice_entry *entry, const tn_type *type) {
    return entry->verdict != LIFETIME_SHORT && (!entry->type[0] || strcmp(entry->type, type->name) == 0);
}

void sampling_apply_advice(tn_heap *c, tn_type *type) {
    const advice *list = &c->sampling.advice;
    for (const advice_entry *entry = list->entries; entry && entry < list->entries + list->count; entry++) {
        if (!concerns(entry, type))
            continue;
        bool immortal = entry->verdict == LIFETIME_IMMORTAL;
        site_advise(type, entry->site, immortal ? SPACE_IMMORTAL : SPACE_OLD);
        log_site(c->log, collector_time(c), entry->site, type->name,
                 immortal ? SITE_IMMORTAL : SITE_PRETENURED);
    }
}

static bool was_used(const type_table *types, const advice_entry *entry) {
    for (unsigned id = 0; id < types_count(types); id++)
        if (concerns(entry, types->shapes[id].type) && site_was_seen(types->shapes[id].type, entry->site))
            return true;
    return false;
}

void sampling_check_advice(tn_heap *c, bool at_end) {
    if (c->sampling.advice_checked || (!at_end && c->snapshots < ADVICE_PATIENCE))
        return;
    c->sampling.advice_checked = true;
    const advice *list = &c->sampling.advice;
    for (const advice_entry *entry = list->entries; entry && entry < list->entries + list->count; entry++) {
        if (entry->verdict == LIFETIME_SHORT || was_used(&c->heap.types, entry))
            continue;
        char message[512];
        snprintf(message, sizeof message,
                 "the advice names the site %s, where nothing has been allocated; "
                 "if the source has changed, profile it again",
                 entry->site);
        log_warning(c->log, collector_time(c), message);
    }
}
