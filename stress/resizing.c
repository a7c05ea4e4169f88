/* Vectors that grow and shrink by tn_clone alone. Their elements are chains, immediates and foreign words,
 * and the original of each clone dies at once, so a slot that was copied without its barriers loses its
 * chain. */
#include "stress/foreign.h"
#include "stress/parcel.h"

#include <stdlib.h>
#include <string.h>

enum { VECTORS = 16, CHAIN_ODDS = 4, MOST_AT_ONCE = 16 };

/* Data and slots alternate, in the fixed part and in the elements. */
typedef struct vector {
    uint64_t seal;
    parcel_slot first;
    struct element {
        uint64_t label; /* 0 if the slot is empty */
        parcel_slot value;
    } elements[];
} vector;

typedef struct drawer {
    pthread_mutex_t mutex; /* guards the rest */
    TN_REF(vector) vector;
    uint64_t seal;
    size_t length;
    uint64_t *labels; /* zero from `length` on */
} drawer;

static const tn_type *vector_type;
static drawer drawers[VECTORS];
static size_t longest;

static bool stands_for_chain(uint64_t label) {
    return scramble(label) % CHAIN_ODDS == 0;
}

static void check_element(worker *w, const drawer *d, vector *v, size_t index) {
    uint64_t label = d->labels[index];
    parcel *value = tn_load(w->t, &v->elements[index].value);
    CHECK(v->elements[index].label == label, "element %zu of the vector %p has the label %#lx, not %#lx",
          index, (void *)v, v->elements[index].label, label);
    if (label && stands_for_chain(label))
        chain_check(w, value, label);
    else
        CHECK(value == (label ? non_reference(label) : NULL), "element %zu of the vector %p has become %p",
              index, (void *)v, (void *)value);
}

static void check_drawer(worker *w, drawer *d) {
    vector *v = tn_load(w->t, &d->vector);
    CHECK(v->seal == d->seal && tn_length(v) == d->length, "the vector %p has lost its seal or length",
          (void *)v);
    chain_check(w, tn_load(w->t, &v->first), d->seal);
    for (size_t i = 0; i < d->length; i++)
        check_element(w, d, v, i);
}

static void set_element(worker *w, drawer *d, vector *v, size_t index) {
    check_element(w, d, v, index);
    uint64_t label = roll(&w->dice);
    parcel *value = stands_for_chain(label) ? chain_new(w, any_site(w), label, 1) : non_reference(label);
    parcel_slot *place = &v->elements[index].value;
    d->labels[index] = v->elements[index].label = value ? label : 0;
    if (one_in(&w->dice, 2))
        tn_store(w->t, place, value);
    else
        CHECK(tn_cas(w->t, place, tn_load(w->t, place), value), "tn_cas failed with no rival");
}

typedef struct resizing {
    drawer *drawer;
    size_t length;
} resizing;

static void *resize(tn_thread *t, void *argument) {
    const resizing *r = argument;
    drawer *d = r->drawer;
    vector *v = tn_clone(t, tn_load(t, &d->vector), r->length);
    if (!v) {
        allocation_failed(sizeof *v + r->length * sizeof *v->elements);
        return NULL;
    }
    if (r->length < d->length)
        memset(d->labels + r->length, 0, (d->length - r->length) * sizeof *d->labels);
    d->length = r->length;
    tn_store(t, &d->vector, v);
    return NULL;
}

static void change_vector(worker *w) {
    drawer *d = &drawers[skewed(&w->dice, VECTORS)];
    must_lock(w, &d->mutex);
    vector *v = tn_load(w->t, &d->vector);
    for (size_t i = skewed(&w->dice, MOST_AT_ONCE); d->length && i > 0; i--)
        set_element(w, d, v, below(&w->dice, d->length));
    resizing r = {d, one_in(&w->dice, 64) ? below(&w->dice, longest) : skewed(&w->dice, MOST_AT_ONCE * 8)};
    if (one_in(&w->dice, 8))
        tn_scoped(w->t, resize, &r);
    else if (one_in(&w->dice, 8))
        resize(w->t, &r);
    else if (one_in(&w->dice, 8))
        check_drawer(w, d);
    pthread_mutex_unlock(&d->mutex);
}

static void open_drawers(worker *w) {
    tn_layout layout = *TN_LAYOUT(vector, first);
    layout.element_size = sizeof(struct element);
    layout.element_refs = (size_t[]){offsetof(struct element, value)};
    layout.element_ref_count = 1;
    vector_type = must_define(w, &layout);
    longest = settings.region_bytes / sizeof(struct element); /* so half of the long ones are large objects */
    for (drawer *d = drawers; d < drawers + VECTORS; d++) {
        memset(d, 0, sizeof *d);
        pthread_mutex_init(&d->mutex, NULL);
        d->seal = roll(&w->dice);
        d->labels = must_calloc(longest, sizeof *d->labels);
        must_add_roots(w, &d->vector, 1);
        vector *v = allocate(w, SITE_USUAL, vector_type, 0, sizeof *v);
        v->seal = d->seal;
        tn_store(w->t, &v->first, chain_new(w, SITE_USUAL, d->seal, 1));
        tn_store(w->t, &d->vector, v);
    }
}

static void close_drawers(worker *w) {
    for (drawer *d = drawers; d < drawers + VECTORS; d++) {
        check_drawer(w, d);
        tn_root_remove(w->t, &d->vector);
        free(d->labels);
        pthread_mutex_destroy(&d->mutex);
    }
}

static const action actions[] = {{"change_vector", change_vector, .weight = 20}};

const workload resizing_workload = {
    .open = open_drawers, .close = close_drawers, .actions = actions, .action_count = COUNT_OF(actions)};
