#include "collector/tenuring/advising.h"

#include "base/error.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_CALLERS_ASKED = 32 }; /* each is one more test for the others */

bool advising_read(advising *advisor, const char *path, tn_error *error) {
    meta_arena *arena = advisor->tree->arena;
    if (!*path || !advice_read(&advisor->advice, arena, path, error))
        return !*path;
    advisor->matched = meta_alloc(arena, advisor->advice.count + 1);
    return advisor->matched || fail(error, TN_ERROR_RESOURCE, "no memory for the advice");
}

void advising_destroy(advising *advisor) {
    meta_free(advisor->tree->arena, advisor->matched, advisor->advice.count + 1);
    advice_free(&advisor->advice, advisor->tree->arena);
}

static bool concerns(const advice_entry *row, const tn_type *type) {
    return row->verdict != LIFETIME_SHORT && (!*row->type || strcmp(row->type, type->name) == 0);
}

/* A row that names a line diverts only that line's bucket, so it can afford to wait for ever. */
static bool is_awaited(const advising *advisor, size_t row) {
    return *advisor->advice.entries[row].site || (!advisor->matched[row] && !advisor->has_warned);
}

static uint64_t awaited_buckets(const advising *advisor, const tn_type *type) {
    uint64_t buckets = 0;
    for (size_t row = 0; row < advisor->advice.count; row++) {
        const advice_entry *entry = &advisor->advice.entries[row];
        const char *colon = strrchr(entry->site, ':');
        if (concerns(entry, type) && is_awaited(advisor, row))
            buckets |= !*entry->site
                           ? UINT64_MAX
                           : (uint64_t)1 << (colon ? strtoul(colon + 1, NULL, 10) % TN_SITE_BUCKETS_ : 0);
    }
    return buckets;
}

/* Returns whether a row has matched for the first time. */
static bool consult(advising *advisor, context *c) {
    const site *from = c->stack->site;
    context_text spelt = spell_context(&advisor->sampler->names, c->stack->frames, c->depth);
    bool is_news = false, asks = false;
    for (size_t row = 0; row < advisor->advice.count; row++) {
        const advice_entry *entry = &advisor->advice.entries[row];
        if (!concerns(entry, from->type))
            continue;
        asks |=
            is_awaited(advisor, row) && advice_needs_callers(entry, from->name, from->type->name, spelt.text);
        if (!advice_matches(entry, from->name, from->type->name, spelt.text))
            continue;
        if (!advisor->matched[row])
            log_site(advisor->journal->log, journal_time(advisor->journal), from->name, from->type->name,
                     entry->context, entry->verdict == LIFETIME_IMMORTAL ? SITE_IMMORTAL : SITE_PRETENURED);
        is_news |= !advisor->matched[row];
        c->advised = advisor->matched[row] = true;
    }
    c->asks = asks && !c->advised && !c->is_closed && c->child_count < MOST_CALLERS_ASKED;
    return is_news;
}

/* Ends the asking that no row needs any more. */
static void review_type(advising *advisor, tn_type *type) {
    uint64_t awaited = awaited_buckets(advisor, type);
    for (unsigned bucket = 0; bucket < TN_SITE_BUCKETS_; bucket++) {
        context *root = type->contexts[bucket];
        bool asks = awaited >> bucket & 1, asked = root ? root->asks : bucket_dispatch(type, bucket) != NULL;
        bool changed = asks != asked;
        if (root)
            root->asks = asks;
        for (context *c = root; c && (c = context_next(c));) {
            if (c->asks) {
                consult(advisor, c);
                changed |= !c->asks;
            }
        }
        if (changed)
            contexts_update_dispatch(advisor->tree, type, bucket, asks);
    }
}

static void review_all(advising *advisor) {
    for (unsigned id = 0; id < types_count(advisor->types); id++)
        if (advisor->types->shapes[id].type->role == ROLE_PROGRAM && id != TYPE_FILLER)
            review_type(advisor, advisor->types->shapes[id].type);
}

void advising_note_type(advising *advisor, tn_type *type) {
    if (!advisor->advice.count)
        return;
    pthread_mutex_lock(&advisor->tree->lock);
    review_type(advisor, type);
    pthread_mutex_unlock(&advisor->tree->lock);
}

/* A stack that ends at a node would ask there for ever. */
static void add_stack(advising *advisor, sampled_stack *stack) {
    context *deepest = contexts_obtain(advisor->tree, stack), *c = deepest;
    if (!deepest)
        return;
    deepest->is_closed = true;
    bool is_news = false;
    for (; c->parent; c = c->parent)
        is_news |= consult(advisor, c);
    c->asks = awaited_buckets(advisor, context_type(c)) >> context_bucket(c) & 1;
    contexts_update_dispatch(advisor->tree, context_type(c), context_bucket(c), /*asks=*/false);
    if (is_news)
        review_all(advisor);
}

static void advise(advising *advisor, sampled_stack *stack) {
    pthread_mutex_lock(&advisor->tree->lock);
    add_stack(advisor, stack);
    store_relaxed(&stack->was_advised, true);
    pthread_mutex_unlock(&advisor->tree->lock);
}

void advising_note_stack(advising *advisor, const tn_thread *t, sampled_stack *stack) {
    if (advisor->advice.count && stack && !load_relaxed(&stack->was_advised) &&
        stack_has_room(&t->stack, NAMING_ROOM))
        advise(advisor, stack);
}

void advising_catch_up(advising *advisor) {
    if (!advisor->advice.count)
        return;
    sampled_stack *newest = atomic_load_explicit(&advisor->sampler->stacks.newest, memory_order_acquire);
    for (sampled_stack *stack = newest; stack != advisor->caught_up_to; stack = stack->next)
        if (!load_relaxed(&stack->was_advised))
            advise(advisor, stack);
    advisor->caught_up_to = newest;
}

static void warn_of(const advising *advisor, const advice_entry *row) {
    char message[640];
    snprintf(message, sizeof message,
             "the advice names the site %.200s%s%.200s, where nothing has been allocated; "
             "if the source has changed%s, profile it again",
             row->site, *row->site && *row->context ? " in " : "", row->context,
             *row->context ? ", or the program is stripped" : "");
    log_warning(advisor->journal->log, journal_time(advisor->journal), message);
}

void advising_warn(advising *advisor) {
    if (!advisor->advice.count)
        return;
    advising_catch_up(advisor);
    pthread_mutex_lock(&advisor->tree->lock);
    if (!advisor->has_warned) {
        advisor->has_warned = true;
        for (size_t row = 0; row < advisor->advice.count; row++)
            if (advisor->advice.entries[row].verdict != LIFETIME_SHORT && !advisor->matched[row])
                warn_of(advisor, &advisor->advice.entries[row]);
        review_all(advisor);
    }
    pthread_mutex_unlock(&advisor->tree->lock);
}
