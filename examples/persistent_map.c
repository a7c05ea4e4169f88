/* A lock-free persistent map. An update copies the path to its key and publishes the new root with tn_cas, so
 * one load gives a snapshot that never changes. Nobody has to work out when the last reader of a node left.
 *
 * Threads move money between accounts, and audit snapshots as they go: the total must always be zero. */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <tenure.h>

enum { THREADS = 4, ACCOUNTS = 1000, TRANSFERS = 8000, AUDIT_EVERY = 200 };

/* A digital search tree: the key's bits, lowest first, choose the path, so it needs no balancing. */
typedef struct node {
    TN_REF(struct node) zero, one;
    unsigned key;
    long value;
} node;

static tn_heap *heap;
static const tn_type *node_type;
static TN_REF(node) accounts;

static long map_get(tn_thread *t, node *map, unsigned key) {
    for (unsigned path = key; map && map->key != key; path >>= 1)
        map = tn_load(t, path & 1 ? &map->one : &map->zero);
    return map ? map->value : 0;
}

static node *put_below(tn_thread *t, node *map, unsigned key, unsigned path, long value) {
    node *copy = tn_new(t, node_type);
    if (!copy)
        errx(1, "out of memory");
    if (map) {
        tn_store(t, &copy->zero, tn_load(t, &map->zero));
        tn_store(t, &copy->one, tn_load(t, &map->one));
    }
    bool here = !map || map->key == key;
    copy->key = here ? key : map->key;
    copy->value = here ? value : map->value;
    if (!here) {
        __typeof__(copy->one) *branch = path & 1 ? &copy->one : &copy->zero;
        tn_store(t, branch, put_below(t, tn_load(t, branch), key, path >> 1, value));
    }
    return copy;
}

/* Returns a new map; `map` stays as it was. */
static node *map_put(tn_thread *t, node *map, unsigned key, long value) {
    return put_below(t, map, key, key, value);
}

static long map_sum(tn_thread *t, node *map) {
    return map ? map->value + map_sum(t, tn_load(t, &map->zero)) + map_sum(t, tn_load(t, &map->one)) : 0;
}

static void transfer(tn_thread *t, unsigned from, unsigned to, long amount) {
    node *before, *after;
    do {
        before = tn_load(t, &accounts);
        after = map_put(t, before, from, map_get(t, before, from) - amount);
        after = map_put(t, after, to, map_get(t, after, to) + amount);
    } while (!tn_cas(t, &accounts, before, after)); /* no ABA: `before` cannot be reused while we hold it */
}

static void *trade(void *seed) {
    tn_thread *t = tn_attach(heap);
    if (!t)
        errx(1, "out of memory");
    for (int i = 1; i <= TRANSFERS; i++) {
        /* Every transfer pays 1 into account 0, whose balance therefore counts them. */
        transfer(t, 1 + (unsigned)rand_r(seed) % ACCOUNTS, 0, 1);
        if (i % AUDIT_EVERY == 0 && map_sum(t, tn_load(t, &accounts)) != 0)
            errx(1, "a snapshot did not balance");
    }
    tn_detach(t);
    return NULL;
}

int main(void) {
    tn_error error;
    heap = tn_heap_create("max_heap=16M", &error);
    node_type = heap ? tn_type_define(heap, TN_LAYOUT(node, zero, one), &error) : NULL;
    if (!node_type)
        errx(1, "%s", error.message);
    tn_thread *t = tn_attach(heap);
    if (!t || !tn_root_add(t, &accounts, 1))
        errx(1, "out of memory");

    pthread_t threads[THREADS];
    unsigned seeds[THREADS];
    tn_blocking_begin(t);
    for (unsigned i = 0; i < THREADS; i++) {
        seeds[i] = i;
        if (pthread_create(&threads[i], NULL, trade, &seeds[i]) != 0)
            errx(1, "cannot start a thread");
    }
    for (unsigned i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    tn_blocking_end(t);

    long transfers = map_get(t, tn_load(t, &accounts), 0);
    printf("%ld transfers, and every snapshot balanced\n", transfers);
    tn_heap_destroy(heap);
    return transfers == THREADS * TRANSFERS ? 0 : 1;
}
