/* Long chains that shape the heap. Fresh ones fill regions densely, for promotion in place. Thinning them
 * later leaves old regions sparse, for mixed cycles. */
#include "stress/model.h"
#include "stress/parcel.h"

enum { CHAINS = 16 };

static parcel_slot chains[CHAINS];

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
};

const workload ballast_workload = {NULL, open_ballast, close_ballast, actions, COUNT_OF(actions), NULL};
