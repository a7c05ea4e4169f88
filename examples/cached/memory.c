#include "memory.h"

#include "key_list.h"
#include "store.h"

#include <err.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    WORKER_HEAP_BYTES = 1 << 20, /* about what its connections and buffers take of the heap */
    MOST_GROWTH = 8,             /* of the limit that the server started with */
    RELIEVED_PERCENT = 70        /* of the soft limit, to which eviction brings the live data */
};

/* Constant once open. */
static tn_heap *heap;
static unsigned thread_count;
static uint64_t most_item_bytes;

/* The `name=value` that TENURE_OPTIONS has for this option, or nothing. */
static text operators_choice(const char *option) {
    const char *all = getenv("TENURE_OPTIONS");
    text found = text_of("");
    for (const char *at = all ? all : ""; *at; at += *at == ',') {
        text item = {at, strcspn(at, ",")}, name = {at, strcspn(at, "=,")};
        if (text_is_in_any_case(text_take_word(&name), option))
            found = item;
        at += item.size;
    }
    return found;
}

/* A cache is sized to fill its machine, and its items are cheap to mark, so it takes less headroom than the
 * default. The cap lies a little above that. A small cache needs more in proportion, for what is in transit.
 */
static uint64_t max_heap_for(uint64_t item_bytes) {
    uint64_t usual = item_bytes * 3 / 8 + (8 << 20), least = item_bytes / 8 + (8 << 20) + KEY_LIST_LIMIT;
    return item_bytes + (usual > least ? usual : least) + (uint64_t)thread_count * WORKER_HEAP_BYTES;
}

static bool fit_heap(uint64_t item_bytes, tn_error *error) {
    char options[32];
    snprintf(options, sizeof options, "max_heap=%" PRIu64, max_heap_for(item_bytes));
    return operators_choice("max_heap").size || tn_heap_set(heap, options, error);
}

static void relieve_pressure(void *unused, uint64_t live, uint64_t limit) {
    (void)unused;
    tn_thread *t = tn_enter(heap);
    if (!t)
        return;
    store_shed(t, live - limit / 100 * RELIEVED_PERCENT);
    tn_leave(t);
}

/* max_heap can rise only within what was reserved, so the heap starts with the most that it may need. */
tn_heap *memory_open(unsigned megabytes, unsigned threads) {
    uint64_t item_bytes = (uint64_t)megabytes << 20;
    thread_count = threads;
    most_item_bytes =
        (uint64_t)(megabytes < MOST_MEGABYTES / MOST_GROWTH ? megabytes * MOST_GROWTH : MOST_MEGABYTES) << 20;
    char options[64];
    snprintf(options, sizeof options, "headroom=30%%,max_heap=%" PRIu64, max_heap_for(most_item_bytes));
    tn_error error;
    heap = tn_heap_create(options, &error);
    if (!heap || !fit_heap(item_bytes, &error))
        errx(EXIT_FAILURE, "%s", error.message);
    tn_thread *t = tn_attach(heap);
    if (!t || !store_open(heap, t, item_bytes))
        errx(EXIT_FAILURE, "out of memory");
    tn_on_pressure(heap, relieve_pressure, NULL);
    return heap;
}

/* The heap grows before the items do, and shrinks after they have. */
static bool change_limit(tn_thread *t, uint64_t item_bytes) {
    uint64_t before = store_measure(t).limit;
    if (item_bytes < before)
        store_set_limit(t, item_bytes);
    tn_error error;
    bool fits = fit_heap(item_bytes, &error);
    if (!fits)
        warnx("cache_memlimit: %s", error.message);
    store_set_limit(t, fits ? item_bytes : before);
    return fits;
}

bool memory_set_limit(tn_thread *t, unsigned megabytes) {
    static pthread_mutex_t one_at_a_time = PTHREAD_MUTEX_INITIALIZER;
    uint64_t item_bytes = (uint64_t)megabytes << 20;
    tn_mutex_lock(t, &one_at_a_time);
    bool changed = item_bytes <= most_item_bytes && change_limit(t, item_bytes);
    pthread_mutex_unlock(&one_at_a_time);
    return changed;
}

void memory_reopen_log(void) {
    text choice = operators_choice("log");
    char *options = strndup(choice.data, choice.size);
    tn_error error;
    if (!tn_heap_set(heap, options, &error))
        warnx("%s", error.message);
    free(options);
}
