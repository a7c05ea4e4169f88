/* Long chains that shape the heap. Fresh ones fill regions densely, for promotion in place. Thinning them
 * later leaves old regions sparse, for mixed cycles. A flood fills the heap to the brim. */
#include "stress/model.h"
#include "stress/parcel.h"

enum { CHAINS = 16, FULL_PERCENT = 50 };

static parcel_slot chains[CHAINS];
static counter *floods;

static void load_ballast(worker *w) {
    size_t bytes = settings.live_bytes / 2 / CHAINS;
    /* A heap with longer chains loads them less often, so that they stay a small part of all allocation. */
    if (below(&w->dice, 4 * bytes) >= settings.region_bytes * 2)
        return;
    size_t index = skewed(&w->dice, CHAINS);
    site where = index >= CHAINS / 4 && one_in(&w->dice, 2) ? SITE_LASTING : SITE_USUAL;
    tn_store(w->t, &chains[index], chain_new(w, where, roll(&w->dice), bytes));
}

/* Racing threads may link a parcel back in, which leaves the chain just as valid. */
static void thin_ballast(worker *w) {
    if (!one_in(&w->dice, 8))
        return;
    parcel *p = tn_load(w->t, &chains[below(&w->dice, CHAINS)]);
    while (is_object(p) && p->position > 0) {
        parcel *next = tn_load(w->t, &p->next);
        parcel_check(next, p->label);
        if (next->position > 0 && one_in(&w->dice, 2))
            tn_store(w->t, &p->next, tn_load(w->t, &next->next));
        p = tn_load(w->t, &p->next);
        tn_poll(w->t);
    }
}

static void weigh_ballast(worker *w) {
    chain_check_slot(w, &chains[below(&w->dice, CHAINS)]);
}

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

static void flood(worker *w) {
    if (!settings.trouble[TROUBLE_FLOOD] || !one_in(&w->dice, settings.trouble[TROUBLE_FLOOD]))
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
    drain(w, head, label);
    tn_collect(w->t, TN_FULL); /* settles every allocation that was already failing */
    allocate_toggle_flood();
    tally_add(floods, 1);
}

static void declare(void) {
    floods = tally_declare("fault", trouble_name(TROUBLE_FLOOD));
}

static void open_ballast(worker *w) {
    must_add_roots(w, chains, CHAINS);
}

static void close_ballast(worker *w) {
    for (size_t i = 0; i < CHAINS; i++)
        chain_check_slot(w, &chains[i]);
    tn_root_remove(w->t, chains);
}

static const action actions[] = {
    {"load_ballast", load_ballast, .weight = 3},
    {"thin_ballast", thin_ballast, .weight = 1},
    {"weigh_ballast", weigh_ballast, .period_ms = 50},
    {"consider_flood", flood, .period_ms = 1500},
};

const workload ballast_workload = {declare, open_ballast, close_ballast, actions, COUNT_OF(actions), NULL};
