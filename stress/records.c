/* Thousands of roots, each in a struct from malloc and each the only reference to its parcel. A few change
 * all the time and most hardly ever, so young cycles must both find the first and pass over the rest. */
#include "stress/parcel.h"
#include "stress/tickets.h"

#include <stdlib.h>

enum { RACKS = 8, LIVE_DIVISOR = 16, LONGEST_PARCEL = 4, MOST_PADDING = 1024, MOST_AT_ONCE = 16 };

typedef struct record {
    parcel_slot slot;
    struct contents {
        uint64_t label; /* 0 if the slot is empty */
        ticket callback;
    } contents;
} record;

typedef struct rack {
    pthread_mutex_t mutex; /* guards the records, and what they hold */
    record **records;      /* each may be NULL */
} rack;

static rack racks[RACKS];
static size_t rack_size;

static void check_record(worker *w, record *r) {
    parcel *p = tn_load(w->t, &r->slot);
    if (r->contents.label)
        parcel_check(p, r->contents.label);
    else
        CHECK(!p, "the empty root at %p holds %p", (void *)r, (void *)p);
    ticket_check_pending(r->contents.callback);
}

static void refill(worker *w, record *r) {
    uint64_t label = roll(&w->dice) | 1;
    parcel *p = parcel_new(w, any_site(w), label, between(&w->dice, 1, LONGEST_PARCEL), NULL);
    ticket_give_up(r->contents.callback);
    r->contents = (struct contents){p ? label : 0, p && one_in(&w->dice, 8) ? ticket_issue(w->t, p) : 0};
    tn_store(w->t, &r->slot, p);
}

static record *record_new(worker *w) {
    record *r = must_calloc(1, sizeof *r + skewed(&w->dice, MOST_PADDING));
    if (!granted(tn_root_add(w->t, &r->slot, 1), "tn_root_add")) {
        free(r);
        return NULL;
    }
    refill(w, r);
    return r;
}

static void record_free(worker *w, record *r) {
    ticket_give_up(r->contents.callback);
    tn_root_remove(w->t, &r->slot);
    free(r);
}

/* A young parcel may land in a root that the collector has long forgotten, and leave one that it knows. */
static void exchange(worker *w, record *one, record *other) {
    parcel *first = tn_load(w->t, &one->slot);
    tn_copy_refs(w->t, &one->slot, &other->slot, 1);
    CHECK(tn_cas(w->t, &other->slot, tn_load(w->t, &other->slot), first), "tn_cas failed with no rival");
    struct contents contents = one->contents;
    one->contents = other->contents;
    other->contents = contents;
}

static void turn_record(worker *w, rack *k) {
    record **place = &k->records[skewed(&w->dice, rack_size)];
    record *other = k->records[below(&w->dice, rack_size)];
    if (other)
        check_record(w, other);
    if (!*place) {
        *place = record_new(w);
    } else if (one_in(&w->dice, 3)) {
        check_record(w, *place);
        record_free(w, *place);
        *place = NULL;
    } else if (other && one_in(&w->dice, 4)) {
        exchange(w, *place, other);
    } else {
        refill(w, *place);
    }
}

static void turn_records(worker *w) {
    rack *k = &racks[below(&w->dice, RACKS)];
    must_lock(w, &k->mutex);
    for (size_t i = 1 + skewed(&w->dice, MOST_AT_ONCE); i > 0; i--)
        turn_record(w, k);
    pthread_mutex_unlock(&k->mutex);
}

static void open_racks(worker *w) {
    rack_size = settings.live_bytes / LIVE_DIVISOR / RACKS / parcel_bytes(LONGEST_PARCEL);
    for (rack *k = racks; k < racks + RACKS; k++) {
        pthread_mutex_init(&k->mutex, NULL);
        k->records = must_calloc(rack_size, sizeof *k->records);
        for (size_t i = 0; i < rack_size; i++)
            k->records[i] = record_new(w);
    }
}

static void close_racks(worker *w) {
    for (rack *k = racks; k < racks + RACKS; k++) {
        for (size_t i = 0; i < rack_size; i++) {
            if (k->records[i]) {
                check_record(w, k->records[i]);
                record_free(w, k->records[i]);
            }
        }
        free(k->records);
        pthread_mutex_destroy(&k->mutex);
    }
}

static const action actions[] = {{"turn_records", turn_records, .weight = 20}};

const workload record_workload = {
    .open = open_racks, .close = close_racks, .actions = actions, .action_count = COUNT_OF(actions)};
