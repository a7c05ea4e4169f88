#include "stress/keeper.h"

#include "stress/allocate.h"
#include "stress/context.h"
#include "stress/fibers.h"

#include <stdlib.h>

struct keeper {
    context context;
    tn_fiber *known_as;

    /* For this visit. Whichever side sends `pointer` holds it until the other has it. */
    tn_thread *t;
    context *return_to;
    tn_fiber *visitor;
    bool puts;
    size_t place;
    void *pointer;
};

static void keep(void *argument) {
    keeper *k = argument;
    void *volatile held[KEEPER_PLACES] = {0};
    for (;;) {
        if (k->puts)
            held[k->place] = k->pointer;
        else
            k->pointer = held[k->place];
        tn_fiber_switch(k->t, k->visitor, context_leap, &(leap){&k->context, k->return_to, false});
    }
}

static void visit(worker *w, keeper *k, size_t place, bool puts) {
    context own = {0};
    k->t = w->t;
    k->return_to = &own;
    k->visitor = running_fiber(w);
    k->place = place;
    k->puts = puts;
    CHECK(tn_fiber_switch(w->t, k->known_as, context_leap, &(leap){&own, &k->context, false}) == w->t,
          "tn_fiber_switch returned another thread's attachment");
}

void keeper_put(worker *w, keeper *k, size_t place, void *pointer) {
    k->pointer = pointer;
    visit(w, k, place, /*puts=*/true);
    tn_keep(pointer);
}

void *keeper_get(worker *w, keeper *k, size_t place) {
    visit(w, k, place, /*puts=*/false);
    return k->pointer;
}

keeper *keeper_new(worker *w) {
    keeper *k = must_calloc(1, sizeof *k);
    context_create(&k->context, keep, k);
    k->known_as = tn_fiber_add(w->t, k->context.stack, k->context.size);
    if (granted(k->known_as, "tn_fiber_add"))
        return k;
    keeper_free(w, k);
    return NULL;
}

void keeper_free(worker *w, keeper *k) {
    if (k->known_as)
        tn_fiber_remove(w->t, k->known_as);
    context_destroy(&k->context);
    free(k);
}
