#include "stress/flood.h"

#include "stress/parcel.h"

#include <stdatomic.h>

enum { FULL_PERCENT = 50 };

static counter *floods;

/* Cuts every link, so that a stale stack word cannot keep the heap full afterwards. */
static void drain(worker *w, parcel *head, uint64_t label) {
    while (head) {
        parcel_check(head, label);
        parcel *next =
            head->position ? tn_load(w->t, &head->next) : NULL; /* the last may hold a foreign word */
        tn_store(w->t, &head->next, NULL);
        head = next;
        watchdog_report("flood");
        tn_poll(w->t);
    }
}

/* The first chance is always taken, since a slow run may have no other. */
static bool is_flood_due(worker *w) {
    static atomic_bool had_chance;
    return settings.trouble[TROUBLE_FLOOD] &&
           (!atomic_exchange_explicit(&had_chance, true, memory_order_relaxed) ||
            one_in(&w->dice, settings.trouble[TROUBLE_FLOOD]));
}

void consider_flood(worker *w, void (*while_full)(worker *, void *), void *argument) {
    if (!is_flood_due(w))
        return;
    uint64_t label = roll(&w->dice);
    uint64_t faults = fault_count(FAULT_METADATA);
    size_t bytes = 0;
    parcel *head = NULL;
    allocate_toggle_flood();
    for (;;) {
        size_t length = between(&w->dice, 1, settings.region_bytes / 256);
        parcel *p = parcel_new(w, SITE_USUAL, label, length, head);
        if (!p)
            break;
        head = p;
        bytes += parcel_bytes(length);
        watchdog_report("flood");
    }
    CHECK(fault_count(FAULT_METADATA) > faults ||
              bytes + settings.live_bytes >= settings.heap_bytes / 100 * FULL_PERCENT,
          "the heap refused a flood after only %zu bytes", bytes);
    while_full(w, argument);
    drain(w, head, label);
    tn_collect(w->t, TN_FULL); /* settles every allocation that was already failing */
    allocate_toggle_flood();
    tally_add(floods, 1);
}

void flood_declare(void) {
    floods = tally_declare("fault", trouble_name(TROUBLE_FLOOD));
}
