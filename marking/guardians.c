/* After Dybvig, Bruggeman and Eby, PLDI 1993. Each tn_guard is an object in its guardian's list, so tracing
 * meets the guards of live guardians alone, and a young cycle only those that may concern it. Once marking is
 * complete:
 *
 *   1. Weak references and ephemerons whose targets are unmarked have been cleared.
 *   2. Choose every guard whose object is unmarked, before marking any: an object is saved once for each
 * guard.
 *   3. Handshake. A thread that loaded a weak slot before step 1 would take the marks of step 4 for leave to
 * use its target.
 *   4. Mark from the chosen. That may meet more guardians, so choose again, until there are none.
 *   5. Clear the weak references among what was saved, if their targets are still unmarked.
 *   6. Put the chosen in their guardians' lists of the saved.
 *
 * Until step 6 no thread can reach an object that step 4 marks, so its barrier finds nothing to grey, and the
 * weak access of weak.c stays closed. Callbacks are settled afterwards, so they wait until a saved object
 * dies again. */
#include "marking/guardians.h"

#include "heap/cards.h"
#include "heap/own_types.h"
#include "marking/marking.h"
#include "marking/tracer.h"
#include "marking/weak.h"

/* A guard may have been listed twice. */
static bool choose(void *context, uintptr_t reference) {
    guard *g = (guard *)reference;
    bool chosen = !g->saved && leads_to_unmarked(context, slot_value(&g->object));
    if (chosen)
        g->saved = true;
    return chosen;
}

static bool choose_more(trace *tr) {
    packet_list *guards = &tr->doubtful[DOUBTFUL_GUARDS];
    packet_list_filter(guards, guards, choose, tr);
    return load_relaxed(&guards->count);
}

static bool grey_object(void *context, uintptr_t reference) {
    tracer_visit_slot(context, (slot *)&((guard *)reference)->object);
    return true;
}

static void mark_from_chosen(trace *tr, gang *g, packet_list *saved) {
    tracer t;
    tracer_begin(&t, tr);
    packet_list_filter(&tr->doubtful[DOUBTFUL_GUARDS], saved, grey_object, &t);
    tracer_end(&t);
    marking_drain(tr, g, /*interrupted=*/NULL, /*context=*/NULL);
}

typedef struct handover {
    marking *marking;
    shadow *shadow;
} handover;

/* Nothing is moving. An old marking needs no barrier, since each guard is also in the list of them all. */
static void store(const handover *to, void *place, uintptr_t value) {
    const heap *h = to->marking->heap;
    atomic_store_explicit((slot *)place, value, memory_order_release);
    if (card_needed(h, (uintptr_t)place, value))
        card_dirty(h, (uintptr_t)place);
    if (h->poisons && value)
        shadow_note_store(to->shadow, place);
}

static bool hand_over(void *context, uintptr_t reference) {
    const handover *to = context;
    guard *g = (guard *)reference;
    pthread_mutex_lock(&to->marking->guardian_lock);
    tn_guardian *guardian = (tn_guardian *)slot_value(&g->guardian);
    store(to, &g->next_saved, slot_value(&guardian->saved));
    store(to, &guardian->saved, reference);
    pthread_mutex_unlock(&to->marking->guardian_lock);
    return false;
}

void guardians_save(trace *tr, gang *g, world *w, shadow *s) {
    if (!choose_more(tr))
        return;
    world_await_safepoints(w);
    packet_list saved;
    packet_list_init(&saved, &tr->marking->packets);
    do
        mark_from_chosen(tr, g, &saved);
    while (choose_more(tr));
    weak_clear(tr, g);
    packet_list_filter(&saved, /*kept=*/NULL, hand_over, &(handover){tr->marking, s});
}
