/* A tn_tree that threads share without a lock. An update makes a new version and publishes it with tn_cas, so
 * one load gives a snapshot that never changes. Nobody has to work out when the last reader of a node left.
 *
 * Threads move money between accounts, and audit snapshots as they go: the total must always be zero. */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <tenure/collections.h>

enum { THREADS = 4, ACCOUNTS = 1000, TRANSFERS = 8000, AUDIT_EVERY = 200 };

static tn_heap *heap;
static TN_REF(tn_tree) accounts;

/* A balance is an immediate, and an account that was never used has none. */
static long balance_in(const void *value) {
    return (intptr_t)value >> 1;
}

static long balance_of(tn_thread *t, tn_tree *version, unsigned account) {
    return balance_in(tn_tree_get(t, version, &account, sizeof account));
}

/* Returns the next version; `version` stays as it was. */
static tn_tree *credit(tn_thread *t, tn_tree *version, unsigned account, long amount) {
    uintptr_t immediate = (uintptr_t)(balance_of(t, version, account) + amount) << 1 | 1;
    tn_tree *next = tn_tree_put(t, version, &account, sizeof account, (void *)immediate);
    if (!next)
        errx(1, "out of memory");
    return next;
}

static long total(tn_thread *t, tn_tree *version) {
    long sum = 0;
    for (tn_tree_cursor at = tn_tree_each(t, version); tn_tree_next(t, &at);)
        sum += balance_in(at.value);
    return sum;
}

static void transfer(tn_thread *t, unsigned from, unsigned to, long amount) {
    tn_tree *before, *after;
    do {
        before = tn_load(t, &accounts);
        after = credit(t, credit(t, before, from, -amount), to, amount);
    } while (!tn_cas(t, &accounts, before, after)); /* no ABA: `before` cannot be reused while we hold it */
}

static void *trade(void *seed) {
    tn_thread *t = tn_attach(heap);
    if (!t)
        errx(1, "out of memory");
    for (int i = 1; i <= TRANSFERS; i++) {
        /* Every transfer pays 1 into account 0, whose balance therefore counts them. */
        transfer(t, 1 + (unsigned)rand_r(seed) % ACCOUNTS, 0, 1);
        if (i % AUDIT_EVERY == 0 && total(t, tn_load(t, &accounts)) != 0)
            errx(1, "a snapshot did not balance");
    }
    tn_detach(t);
    return NULL;
}

int main(void) {
    tn_error error;
    heap = tn_heap_create("max_heap=16M", &error);
    if (!heap)
        errx(1, "%s", error.message);
    tn_thread *t = tn_attach(heap);
    tn_tree *empty = t ? tn_tree_new(t) : NULL;
    if (!empty || !tn_root_add(t, &accounts, 1))
        errx(1, "out of memory");
    tn_store(t, &accounts, empty);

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

    long transfers = balance_of(t, tn_load(t, &accounts), 0);
    printf("%ld transfers, and every snapshot balanced\n", transfers);
    tn_heap_destroy(heap);
    return transfers == THREADS * TRANSFERS ? 0 : 1;
}
