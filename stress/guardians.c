/* Wards are guarded up to three times over, held for a while, and let go. Each must come back once for each
 * guard, not before it was let go, after its weak reference has cleared, and with all that it refers to. */
#include "stress/leaks.h"
#include "stress/parcel.h"
#include "stress/tickets.h"

#include <string.h>

enum { VAULTS = 8, WARDS = 64, MOST_GUARDS = 3, CHAIN_BYTES = 200, MOST_AT_ONCE = 16 };

typedef struct ward {
    uint64_t label, hash;
    size_t index;
    parcel_slot chain;
    TN_REF(tn_weak) ephemeron; /* from the vault's table to another chain, which only a saved ward can keep */
} ward;

/* For each ward, in the heap, so that it is of another age than they are. */
typedef struct berth {
    TN_REF(ward) held;
    TN_REF(tn_weak) weak;
} berth;

typedef struct entry {
    uint64_t label;
    ticket callback;   /* on its chain */
    unsigned guards;   /* that have not come back; 0 if the entry is free */
    unsigned guardian; /* which of the two */
    bool held;
} entry;

/* New wards go to one guardian. The other is replaced once it has none, so guardians are of every age too. */
typedef struct vault {
    pthread_mutex_t mutex; /* guards the rest, but for loads of the guardians */
    TN_REF(tn_guardian) guardians[2];
    TN_REF(berth) table;
    unsigned current, guards[2];
    entry entries[WARDS];
} vault;

static const tn_type *ward_type;
static vault vaults[VAULTS];
static counter *returned, *guarded_again, *rescued, *replaced;

static berth *berth_of(worker *w, vault *v, size_t index) {
    return tn_load(w->t, &v->table) + index;
}

static void check_ward(worker *w, const entry *e, ward *d) {
    CHECK(d->label == e->label, "ward %p has the label %#lx, not %#lx", (void *)d, d->label, e->label);
    check_hash(w, d, d->hash);
    chain_check(w, tn_load(w->t, &d->chain), e->label);
    ticket_check_pending(e->callback);
    tn_weak *ephemeron = tn_load(w->t, &d->ephemeron);
    if (ephemeron)
        chain_check(w, tn_ephemeron_value(w->t, ephemeron), ~e->label);
}

static ward *ward_new(worker *w, vault *v, size_t index) {
    uint64_t label = roll(&w->dice);
    parcel *chain = chain_new(w, SITE_USUAL, label, CHAIN_BYTES);
    ward *d = chain ? allocate(w, any_site(w), ward_type, 0, sizeof *d) : NULL;
    if (!d)
        return NULL;
    d->label = label;
    d->index = index;
    d->hash = one_in(&w->dice, 4) ? tn_hash(w->t, d) : 0;
    tn_store(w->t, &d->chain, chain);
    parcel *other = one_in(&w->dice, 4) ? chain_new(w, SITE_USUAL, ~label, 1) : NULL;
    if (other)
        tn_store(w->t, &d->ephemeron, tn_ephemeron_new(w->t, tn_load(w->t, &v->table), other));
    v->entries[index] = (entry){label, .callback = one_in(&w->dice, 4) ? ticket_issue(w->t, chain) : 0};
    return d;
}

static void hold(worker *w, vault *v, size_t index, ward *d) {
    tn_store(w->t, &berth_of(w, v, index)->held, d);
    v->entries[index].held = d;
}

static void discharge(entry *e, const ward *d) {
    ticket_give_up(e->callback);
    keep_alive(d);
}

/* With no weak reference and no hold, tn_guard is the ward's only way out of a scope. */
static void guard(worker *w, vault *v, ward *d) {
    entry *e = &v->entries[d->index];
    e->guardian = v->current;
    for (size_t wanted = 1 + skewed(&w->dice, MOST_GUARDS); e->guards < wanted; e->guards++) {
        if (!tn_guard(w->t, tn_load(w->t, &v->guardians[e->guardian]), d)) {
            allocation_failed(sizeof *d);
            break;
        }
    }
    v->guards[e->guardian] += e->guards;
    tn_weak *weak = e->guards && one_in(&w->dice, 2) ? tn_weak_new(w->t, d) : NULL;
    tn_store(w->t, &berth_of(w, v, d->index)->weak, weak);
    if (!e->guards)
        discharge(e, d);
    else if (one_in(&w->dice, 2))
        hold(w, v, d->index, d);
}

typedef struct admission {
    worker *w;
    vault *vault;
    size_t index;
} admission;

static void *admit(tn_thread *t, void *argument) {
    (void)t;
    const admission *a = argument;
    ward *d = ward_new(a->w, a->vault, a->index);
    if (d)
        guard(a->w, a->vault, d);
    return NULL;
}

/* A ward that its weak reference still shows has not been saved, and must not be while it is held again. */
static void rescue(worker *w, vault *v, size_t index) {
    tn_weak *weak = tn_load(w->t, &berth_of(w, v, index)->weak);
    ward *d = weak ? tn_weak_get(w->t, weak) : NULL;
    if (!d)
        return;
    check_ward(w, &v->entries[index], d);
    hold(w, v, index, d);
    tally_add(rescued, 1);
}

static void replace_guardian(worker *w, vault *v) {
    tn_guardian *fresh = tn_guardian_new(w->t);
    if (!fresh) {
        allocation_failed(sizeof(ward));
        return;
    }
    v->current = !v->current;
    tn_store(w->t, &v->guardians[v->current], fresh);
    tally_add(replaced, 1);
}

static void tend_ward(worker *w) {
    vault *v = &vaults[skewed(&w->dice, VAULTS)];
    size_t index = skewed(&w->dice, WARDS);
    must_lock(w, &v->mutex);
    entry *e = &v->entries[index];
    if (!v->guards[!v->current])
        replace_guardian(w, v);
    if (e->held) {
        check_ward(w, e, tn_load(w->t, &berth_of(w, v, index)->held));
        hold(w, v, index, NULL);
    } else if (e->guards) {
        if (one_in(&w->dice, 32))
            rescue(w, v, index);
    } else if (one_in(&w->dice, 2)) {
        admit(w->t, &(admission){w, v, index});
    } else {
        tn_scoped(w->t, admit, &(admission){w, v, index});
    }
    pthread_mutex_unlock(&v->mutex);
}

static void receive(worker *w, vault *v, unsigned from, ward *d, bool may_guard_again) {
    CHECK(d->index < WARDS, "a guardian gave back %p, which is no ward", (void *)d);
    entry *e = &v->entries[d->index];
    CHECK(e->guards && e->guardian == from, "ward %p came back more often than it was guarded", (void *)d);
    check_ward(w, e, d);
    CHECK(!e->held, "ward %p came back while it was reachable", (void *)d);
    tn_weak *weak = tn_load(w->t, &berth_of(w, v, d->index)->weak);
    CHECK(!weak || !tn_weak_get(w->t, weak), "ward %p came back before its weak reference cleared",
          (void *)d);
    v->guards[from]--;
    if (--e->guards)
        return;
    if (may_guard_again && one_in(&w->dice, 4)) {
        guard(w, v, d);
        tally_add(guarded_again, 1);
    } else {
        discharge(e, d);
    }
}

/* It takes with no lock, so that threads race for each ward. */
static void take_wards(worker *w) {
    vault *v = &vaults[skewed(&w->dice, VAULTS)];
    unsigned from = (unsigned)below(&w->dice, 2);
    tn_guardian *guardian = tn_load(w->t, &v->guardians[from]);
    ward *d;
    for (size_t i = 0; i < MOST_AT_ONCE && (d = tn_guardian_take(w->t, guardian)); i++) {
        must_lock(w, &v->mutex);
        receive(w, v, from, d, /*may_guard_again=*/true);
        pthread_mutex_unlock(&v->mutex);
        tally_add(returned, 1);
    }
}

/* What a dead guardian guarded must die like anything else, as the round's last collection checks. */
static void abandon_guardian(worker *w) {
    tn_guardian *guardian = tn_guardian_new(w->t);
    parcel *chain = guardian ? chain_new(w, any_site(w), roll(&w->dice), 1) : NULL;
    if (!chain)
        return;
    ticket_give_up(ticket_issue(w->t, chain));
    if (!tn_guard(w->t, guardian, chain) || !tn_guard(w->t, guardian, guardian))
        allocation_failed(sizeof(ward));
}

static void drain(worker *w, vault *v) {
    for (unsigned from = 0; from < 2; from++)
        for (ward *d; (d = tn_guardian_take(w->t, tn_load(w->t, &v->guardians[from])));)
            receive(w, v, from, d, /*may_guard_again=*/false);
}

static void check_in_child(worker *w) {
    for (vault *v = vaults; v < vaults + VAULTS; v++) {
        if (pthread_mutex_trylock(&v->mutex) == 0) {
            drain(w, v);
            pthread_mutex_unlock(&v->mutex);
        }
    }
}

static void declare(void) {
    returned = tally_declare("guardian", "returned");
    guarded_again = tally_declare("guardian", "guarded_again");
    rescued = tally_declare("guardian", "rescued");
    replaced = tally_declare("guardian", "replaced");
}

static void open_vaults(worker *w) {
    ward_type = must_define(w, TN_LAYOUT(ward, chain, ephemeron));
    for (vault *v = vaults; v < vaults + VAULTS; v++) {
        memset(v, 0, sizeof *v);
        pthread_mutex_init(&v->mutex, NULL);
        must_add_roots(w, v->guardians, 2);
        must_add_roots(w, &v->table, 1);
        tn_store(w->t, &v->table,
                 (void *)tray_new(w, SITE_USUAL, WARDS * sizeof(berth) / sizeof(parcel_slot)));
        for (unsigned i = 0; i < 2; i++)
            tn_store(w->t, &v->guardians[i], tn_guardian_new(w->t));
    }
}

/* Exactly those wards that are not held must have come back. */
static void settle(worker *w) {
    w->t = collect_exactly(w->heap);
    for (vault *v = vaults; v < vaults + VAULTS; v++) {
        drain(w, v);
        for (size_t i = 0; i < WARDS; i++) {
            CHECK(v->entries[i].held || !v->entries[i].guards,
                  "a ward owes %u returns after a full collection", v->entries[i].guards);
            hold(w, v, i, NULL);
        }
    }
}

static void close_vaults(worker *w) {
    settle(w);
    settle(w); /* with none held */
    for (vault *v = vaults; v < vaults + VAULTS; v++) {
        tn_root_remove(w->t, v->guardians);
        tn_root_remove(w->t, &v->table);
        pthread_mutex_destroy(&v->mutex);
    }
}

static const action actions[] = {
    {"tend_ward", tend_ward, .weight = 40},
    {"take_wards", take_wards, .weight = 20},
    {"abandon_guardian", abandon_guardian, .weight = 1},
};

const workload guardian_workload = {declare, open_vaults,       close_vaults,
                                    actions, COUNT_OF(actions), check_in_child};
