/* Trails of ephemerons. The value of each leads to the key of the next, and a root holds one key, so the
 * links from there on must stay and those before may clear. A trail grows at one end and is given up at the
 * other, so its links are of every age; they lie in their table in a scrambled order. */
#include "stress/leaks.h"
#include "stress/parcel.h"
#include "stress/tickets.h"

#include <string.h>

enum { TRAILS = 32, LINKS = 64, MOST_AT_ONCE = 8 };

typedef TN_REF(tn_weak) link_slot;

/* Link n has key n, which is a chain, and leads to key n + 1. The table has the links from `end - LINKS` on.
 */
typedef struct trail {
    pthread_mutex_t mutex; /* guards the rest */
    parcel_slot held;      /* key `first` */
    TN_REF(link_slot) table;
    uint64_t first, end;
    uint64_t label, stride;  /* the stride is odd */
    ticket callbacks[LINKS]; /* some links have one, on the key that they lead to */
} trail;

static trail trails[TRAILS];
static counter *cleared, *rescued;

static link_slot *place_of(worker *w, trail *r, uint64_t n) {
    return tn_load(w->t, &r->table) + n * r->stride % LINKS;
}

/* Half of the values are the next key itself. The rest are a pair of that and, what must not keep the link
 * alive, its own key. */
static bool has_pair(const trail *r, uint64_t n) {
    return scramble(r->label + n) % 2;
}

/* Key n + 1, or NULL if link n has cleared. */
static parcel *follow(worker *w, trail *r, uint64_t n, bool key_is_held) {
    tn_weak *link = tn_load(w->t, place_of(w, r, n));
    parcel *key = one_in(&w->dice, 2) ? tn_weak_get(w->t, link) : NULL;
    void *value = tn_ephemeron_value(w->t, link);
    if (!value) {
        CHECK(!key && !key_is_held, "ephemeron %p lost its value while its key was reachable", (void *)link);
        CHECK(!tn_weak_get(w->t, link), "ephemeron %p has a key and no value", (void *)link);
        return NULL;
    }
    if (key)
        chain_check(w, key, r->label + n);
    parcel *next = value;
    if (has_pair(r, n)) {
        next = tn_load(w->t, (parcel_slot *)value);
        CHECK(tn_load(w->t, (parcel_slot *)value + 1) == tn_weak_get(w->t, link),
              "ephemeron %p has lost its key, to which its value refers", (void *)link);
    }
    chain_check(w, next, r->label + n + 1);
    ticket_check_pending(r->callbacks[n % LINKS]);
    return next;
}

static parcel *key_at(worker *w, trail *r, uint64_t n) {
    return n == r->first ? tn_load(w->t, &r->held) : follow(w, r, n - 1, /*key_is_held=*/true);
}

static void hold_key(worker *w, trail *r, uint64_t n) {
    tn_store(w->t, &r->held, key_at(w, r, n));
    r->first = n;
}

static bool forge_link(worker *w, trail *r, uint64_t n, parcel *next) {
    parcel *key = key_at(w, r, n);
    parcel_slot *pair = has_pair(r, n) ? tray_new(w, any_site(w), 2) : NULL;
    if (pair) {
        tn_store(w->t, &pair[0], next);
        tn_store(w->t, &pair[1], key);
    } else if (has_pair(r, n)) {
        return false;
    }
    tn_weak *link = tn_ephemeron_new(w->t, key, pair ? (void *)pair : next);
    if (link)
        tn_store(w->t, place_of(w, r, n), link);
    else
        allocation_failed(3 * sizeof(void *));
    return link;
}

typedef struct visit {
    worker *w;
    trail *trail;
} visit;

static void *extend(tn_thread *t, void *argument) {
    const visit *v = argument;
    worker *w = v->w;
    trail *r = v->trail;
    if (r->end - r->first == LINKS)
        hold_key(w, r, r->first + between(&w->dice, 1, LINKS / 2));
    parcel *next = chain_new(w, any_site(w), r->label + r->end + 1, 1);
    if (!next || !forge_link(w, r, r->end, next))
        return NULL;
    ticket callback = one_in(&w->dice, 8) ? ticket_issue(t, next) : 0;
    ticket_give_up(callback); /* a rescue can bring the key back, so only following the link checks this */
    r->callbacks[r->end++ % LINKS] = callback;
    keep_alive(next);
    return NULL;
}

static void check_trail(worker *w, trail *r) {
    chain_check(w, tn_load(w->t, &r->held), r->label + r->first);
    for (uint64_t n = r->first; n < r->end; n++)
        follow(w, r, n, /*key_is_held=*/true);
}

static uint64_t oldest_link(const trail *r) {
    return r->end > LINKS ? r->end - LINKS : 0;
}

/* Whatever the phase, a value that is handed out must come with the whole of the trail behind it. */
static void look_behind(worker *w, trail *r) {
    uint64_t n = between(&w->dice, oldest_link(r), r->first - 1);
    parcel *next = follow(w, r, n, /*key_is_held=*/false);
    tally_add(next ? rescued : cleared, 1);
    if (next) {
        tn_store(w->t, &r->held, next);
        r->first = n + 1;
    }
}

static void tend_trail(worker *w) {
    trail *r = &trails[skewed(&w->dice, TRAILS)];
    must_lock(w, &r->mutex);
    size_t choice = below(&w->dice, 16);
    if (choice == 0) {
        check_trail(w, r);
    } else if (choice == 1) {
        hold_key(w, r, between(&w->dice, r->first, r->end));
    } else if (choice < 4 && r->first < r->end) { /* a young link between keys of any age */
        uint64_t n = between(&w->dice, r->first, r->end - 1);
        forge_link(w, r, n, follow(w, r, n, /*key_is_held=*/true));
    } else if (choice < 7 && oldest_link(r) < r->first) {
        look_behind(w, r);
    } else if (choice < 10) {
        tn_scoped(w->t, extend, &(visit){w, r});
    } else {
        for (size_t i = between(&w->dice, 1, MOST_AT_ONCE); i > 0; i--)
            extend(w->t, &(visit){w, r});
    }
    pthread_mutex_unlock(&r->mutex);
}

static void check_in_child(worker *w) {
    for (trail *r = trails; r < trails + TRAILS; r++) {
        if (pthread_mutex_trylock(&r->mutex) == 0) {
            check_trail(w, r);
            extend(w->t, &(visit){w, r});
            pthread_mutex_unlock(&r->mutex);
        }
    }
}

static void declare(void) {
    cleared = tally_declare("ephemeron", "cleared");
    rescued = tally_declare("ephemeron", "rescued");
}

static void open_trails(worker *w) {
    for (trail *r = trails; r < trails + TRAILS; r++) {
        memset(r, 0, sizeof *r);
        pthread_mutex_init(&r->mutex, NULL);
        r->label = roll(&w->dice);
        r->stride = roll(&w->dice) | 1;
        must_add_roots(w, &r->held, 1);
        must_add_roots(w, &r->table, 1);
        tn_store(w->t, &r->held, chain_new(w, SITE_USUAL, r->label, 1));
        tn_store(w->t, &r->table, (void *)tray_new(w, SITE_USUAL, LINKS));
    }
}

static void close_trails(worker *w) {
    w->t = collect_exactly(w->heap);
    for (trail *r = trails; r < trails + TRAILS; r++) {
        check_trail(w, r);
        for (uint64_t n = oldest_link(r); n < r->first; n++)
            CHECK(!follow(w, r, n, /*key_is_held=*/false),
                  "an ephemeron outlived its key through a full collection");
        tn_root_remove(w->t, &r->held);
        tn_root_remove(w->t, &r->table);
        pthread_mutex_destroy(&r->mutex);
    }
}

static const action actions[] = {{"tend_trail", tend_trail, .weight = 30}};

const workload ephemeron_workload = {declare, open_trails,       close_trails,
                                     actions, COUNT_OF(actions), check_in_child};
