#include "heap/sites.h"

#include <string.h>

const dispatch_node OUT_OF_LINE = {.step.size = DIVERTED};

static site *find_by_name(const tn_type *type, const char *name, unsigned bucket) {
    site *s = site_first(type, bucket);
    while (s && load_relaxed(&s->literal) != name && strcmp(s->name, name) != 0)
        s = s->next;
    return s;
}

static site *find_or_add(tn_type *type, const char *name, unsigned bucket) {
    meta_arena *arena = type->table->arena;
    pthread_mutex_lock(&type->table->lock);
    site *s = find_by_name(type, name, bucket);
    if (!s && (s = meta_alloc(arena, sizeof *s))) {
        *s = (site){.next = site_first(type, bucket),
                    .type = type,
                    .name = meta_strdup(arena, name),
                    .bucket = bucket,
                    .literal = name};
        if (s->name) {
            atomic_store_explicit(&type->sites[bucket], s, memory_order_release);
        } else {
            meta_free(arena, s, sizeof *s);
            s = NULL;
        }
    }
    pthread_mutex_unlock(&type->table->lock);
    return s;
}

site *site_obtain(tn_type *type, const char *literal, unsigned bucket) {
    site *s = find_by_name(type, literal, bucket);
    return s ? s : find_or_add(type, literal, bucket);
}

/* A scope keeps what it can, wherever the policy would have had that born. */
static const dispatch_node *first_in_scope(const dispatch_table *table, bool escaping) {
    return !table || escaping || table->binds_scopes ? &OUT_OF_LINE : &table->nodes[0];
}

/* Under the lock, so that the last of two racing changes sees both. */
static void refresh_bucket(tn_type *type, unsigned bucket) {
    type_table *table = type->table;
    pthread_mutex_lock(&table->lock);
    const dispatch_table *dispatch = bucket_dispatch(type, bucket);
    bool special = type_is_special(type), escaping = bucket_is_escaping(type, bucket), reported = false;
    for (site *s = site_first(type, bucket); s; s = s->next)
        reported |= load_relaxed(&s->escape_reported);
    uint64_t others = load_relaxed(&type->only_escaping) & ~((uint64_t)1 << bucket);
    store_relaxed(&type->only_escaping, others | (uint64_t)(escaping && reported && !special) << bucket);
    const struct tn_dispatch_ **first = type->head.buckets[bucket].dispatch;
    __atomic_store_n(&first[0], dispatch ? &dispatch->first->step : &OUT_OF_LINE.step, __ATOMIC_RELEASE);
    __atomic_store_n(&first[1], &first_in_scope(dispatch, escaping)->step, __ATOMIC_RELEASE);
    __atomic_store_n(&type->head.buckets[bucket].size,
                     special || dispatch || escaping ? DIVERTED : type->shape.fixed_size, __ATOMIC_RELAXED);
    pthread_mutex_unlock(&table->lock);
}

dispatch_table *bucket_set_dispatch(tn_type *type, unsigned bucket, dispatch_table *table) {
    dispatch_table *replaced = atomic_exchange(&type->dispatch[bucket], table);
    refresh_bucket(type, bucket);
    return replaced;
}

void bucket_set_escaping(tn_type *type, unsigned bucket, bool escaping) {
    uint64_t bit = (uint64_t)1 << bucket;
    if (escaping)
        atomic_fetch_or_explicit(&type->escaping, bit, memory_order_relaxed);
    else
        atomic_fetch_and_explicit(&type->escaping, ~bit, memory_order_relaxed);
    refresh_bucket(type, bucket);
}

bool site_first_escape(site *s) {
    bool first = !load_relaxed(&s->escape_reported) && !atomic_exchange(&s->escape_reported, true);
    if (first)
        refresh_bucket(s->type, s->bucket);
    return first;
}

void sites_destroy(type_table *table) {
    for (unsigned id = 0; id < types_count(table); id++) {
        for (unsigned bucket = 0; bucket < TN_SITE_BUCKETS_; bucket++) {
            for (site *s = site_first(table->shapes[id].type, bucket), *next; s; s = next) {
                next = s->next;
                meta_free_string(table->arena, s->name);
                meta_free(table->arena, s, sizeof *s);
            }
        }
    }
}
