#include "marking/stacks.h"

#include "marking/ambiguous.h"
#include "marking/termination.h"

/* Most threads that are blocked at one snapshot will have run by the next, and parking costs them a lock. */
enum { SNAPSHOTS_BEFORE_PARKING = 2 };

/* For every marking under way, so that no stale word can lead a parked stack to pin what an old one misses.
 */
static size_t note_stack(marking *m, tn_thread *t) {
    const thread_stack *stack = thread_read_stack(t);
    ambiguous_note(m, t->barriers.traced, stack->words, stack->count);
    t->looked_at_unmarked = false;
    return stack->count;
}

void stacks_read_at_snapshot(void *context, tn_thread *t) {
    marking *m = context;
    add_relaxed(&m->word_count, note_stack(m, t)); /* first, before other calls leave pointers on the stack */
    thread_retire_buffers(t);
    add_relaxed(&m->stacks_read, 1);
    if (t->parked_pins.count)
        stack_pins_drop(&t->parked_pins, m->pins, m->heap);
    if (t->fiber)
        fiber_note_running(t->fiber);
    if (t->snapshots_asleep < SNAPSHOTS_BEFORE_PARKING)
        t->snapshots_asleep++;
}

void stacks_read_if_grey(void *context, tn_thread *t) {
    if (t->looked_at_unmarked)
        note_stack(context, t);
}

/* A thread that has answered the round under way has nothing more for that trace: it is not grey there, and
 * the pins have been visited. And a note that it left half made could hide another thread's from the last
 * drain. */
static unsigned traces_open_to(const marking *m, const tn_thread *t) {
    unsigned ending = termination_traces(m);
    return t->barriers.traced & ~(t->handshake >= atomic_load(&m->round) ? ending : 0);
}

void stacks_note_word(marking *m, const tn_thread *t, uintptr_t word) {
    ambiguous_note(m, traces_open_to(m, t), &word, 1);
}

typedef struct noting {
    marking *marking;
    unsigned traced;
} noting;

static void note_word(void *context, uintptr_t word) {
    const noting *n = context;
    ambiguous_note(n->marking, n->traced, &word, 1);
}

/* A thread that woke during the snapshot was not read, and the marking may not have come to its pins yet. */
void stacks_drop_pins(marking *m, tn_thread *t) {
    if (!t->parked_pins.count)
        return;
    stack_pins_visit(&t->parked_pins, note_word, &(noting){m, traces_open_to(m, t)});
    stack_pins_drop(&t->parked_pins, m->pins, m->heap);
}

/* A fiber stays listed only while its thread is asked at each snapshot. A thread in a signal handler could
 * not take the lock to wake. And one that only waits its turn will run before its pins have paid. */
static bool pin_for_sleeper(void *context, tn_thread *t) {
    if (t->snapshots_asleep < SNAPSHOTS_BEFORE_PARKING || t->fiber || load_relaxed(&t->was_preempted) ||
        load_relaxed(&t->lacks) != LACKS_NOTHING)
        return false;
    const thread_stack *stack = thread_read_stack(t);
    for (size_t i = 0; i < stack->count; i++)
        holdings_add_word(context, stack->words[i]);
    return stack_pins_replace(&t->parked_pins, context);
}

void stacks_park(marking *m, world *w, fiber_table *fibers, void (*rest)(void *context), void *context) {
    noting n = {m, w->barriers.traced};
    holdings found = {.heap = m->heap, .pins = m->pins, .visit = note_word, .context = &n};
    fibers_park(fibers, &found, rest, context);
    if (load_relaxed(&w->running) < load_relaxed(&m->stacks_read))
        world_park(w, pin_for_sleeper, &found);
    holdings_destroy(&found);
}
