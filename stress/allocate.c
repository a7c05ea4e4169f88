#include "stress/allocate.h"

#include "stress/holds.h"

enum { REGIONS_PINNED_BY_A_THREAD = 16 };

#define QUOTE(text) #text
#define LINE_TEXT(line) QUOTE(line)

/* One line of source, so that the advice file can name the site as the library will. */
#define DEFINE_SITE(name)                                                                       \
    static const char name##_site[] __attribute__((unused)) = __FILE__ ":" LINE_TEXT(__LINE__); \
    static void *new_##name(tn_thread *t, const tn_type *type, size_t length) {                 \
        return tn_new_array(t, type, length);                                                   \
    }

DEFINE_SITE(usual)
DEFINE_SITE(litter)
DEFINE_SITE(lasting)
DEFINE_SITE(scratch)
DEFINE_SITE(escaping)
DEFINE_SITE(advised_long)
DEFINE_SITE(advised_immortal)

static void *(*const allocators[SITE_COUNT])(tn_thread *, const tn_type *, size_t) = {
    [SITE_USUAL] = new_usual,
    [SITE_LITTER] = new_litter,
    [SITE_LASTING] = new_lasting,
    [SITE_SCRATCH] = new_scratch,
    [SITE_ESCAPING] = new_escaping,
    [SITE_EXPORTED] = tn_new_array,
    [SITE_ADVISED_LONG] = new_advised_long,
    [SITE_ADVISED_IMMORTAL] = new_advised_immortal,
};

static _Atomic uint64_t flood_changes; /* odd during a flood; relaxed */
static _Thread_local uint64_t flood_changes_before_action;
static counter *refused_objects, *refused_calls;

void allocate_declare(void) {
    refused_objects = tally_declare("event", "allocation_refused");
    refused_calls = tally_declare("event", "call_refused");
}

void allocate_write_advice(FILE *out) {
    fprintf(out, "lifetime,site\nlong,\"%s\"\nimmortal,\"%s\"\n", advised_long_site, advised_immortal_site);
}

site any_site(worker *w) {
    size_t odds = holding_now() ? 4 : 16; /* so that even a slow build uses every site in every phase */
    if (!one_in(&w->dice, odds))
        return SITE_USUAL;
    if (one_in(&w->dice, odds))
        return SITE_ADVISED_IMMORTAL;
    return one_in(&w->dice, 2) ? SITE_ADVISED_LONG : SITE_EXPORTED;
}

void allocate_begin_action(void) {
    flood_changes_before_action = atomic_load_explicit(&flood_changes, memory_order_relaxed);
}

void allocate_toggle_flood(void) {
    atomic_fetch_add_explicit(&flood_changes, 1, memory_order_relaxed);
}

static bool overlapped_flood(void) {
    uint64_t changes = atomic_load_explicit(&flood_changes, memory_order_relaxed);
    return changes % 2 == 1 || changes != flood_changes_before_action;
}

/* A large object needs a run of whole regions, which pins and stacks can deny it in a small
 * heap. */
static bool may_lack_a_run(size_t bytes) {
    size_t run = bytes / settings.region_bytes + 1;
    size_t held = (size_t)settings.threads * REGIONS_PINNED_BY_A_THREAD + FIBERS * FIBER_DEPTH +
                  settings.live_bytes / PINNED_DIVISOR / settings.region_bytes;
    return bytes + sizeof(uint64_t) > settings.region_bytes / 2 &&
           run * held >= settings.heap_bytes / settings.region_bytes;
}

void allocation_failed(size_t bytes) {
    CHECK(fault_count(FAULT_METADATA) > 0 || overlapped_flood() || may_lack_a_run(bytes),
          "an allocation of %zu bytes returned NULL, with at most about %zu of %zu bytes reachable", bytes,
          settings.live_bytes, settings.heap_bytes);
    tally_add(refused_objects, 1);
}

bool granted(bool succeeded, const char *call) {
    if (!succeeded) {
        CHECK(fault_count(FAULT_METADATA) + fault_count(FAULT_MAPPING) + fault_count(FAULT_THREAD) > 0,
              "%s failed, though no fault was injected", call);
        tally_add(refused_calls, 1);
    }
    return succeeded;
}

void *allocate(worker *w, site where, const tn_type *type, size_t length, size_t bytes) {
    uint64_t *words = allocators[where](w->t, type, length);
    if (!words) {
        allocation_failed(bytes);
        return NULL;
    }
    CHECK((uintptr_t)words % sizeof *words == 0, "the new object %p is not aligned", (void *)words);
    CHECK(tn_length(words) == length, "the new object %p has length %zu, not %zu", (void *)words,
          tn_length(words), length);
    /* The collector may already be scanning a new old object's card, but it writes to no empty slot. */
    for (size_t i = 0; i < bytes / sizeof *words; i++)
        CHECK(words[i] == 0, "word %zu of the new object %p is %#lx", i, (void *)words, words[i]);
    if (where == SITE_ADVISED_LONG || where == SITE_ADVISED_IMMORTAL)
        holds_note_advised(where == SITE_ADVISED_IMMORTAL);
    return words;
}

void check_hash(worker *w, const void *object, uint64_t known) {
    CHECK(!known || tn_hash(w->t, object) == known, "the hash of %p has changed from %#lx to %#lx", object,
          known, tn_hash(w->t, object));
}

const tn_type *must_define_as(worker *w, const tn_layout *layout, unsigned traits) {
    tn_error error;
    const tn_type *type = tn_type_define_as(w->heap, layout, traits, &error);
    CHECK(type, "tn_type_define_as: %s", error.message);
    return type;
}

const tn_type *must_define(worker *w, const tn_layout *layout) {
    return must_define_as(w, layout, 0);
}

void must_lock(worker *w, pthread_mutex_t *mutex) {
    CHECK(tn_mutex_lock(w->t, mutex) == 0, "tn_mutex_lock failed");
}

void must_add_roots(worker *w, void *slots, size_t count) {
    CHECK(tn_root_add(w->t, slots, count), "tn_root_add failed");
}
