/* Operand stacks in malloc memory, given to tn_locals_add. A word there is all that holds its chain. */
#include "stress/keepsake.h"

#include <stdlib.h>

enum { DEPTH = 8, LONGEST_PARCEL = 16, MOST_STEPS = 24 };

typedef struct machine {
    worker *w;
    void **top;
    void *operands[DEPTH];
    keepsake known[DEPTH];
} machine;

static void *push(tn_thread *t, void *argument) {
    (void)t;
    machine *m = argument;
    char *inside =
        keepsake_new(m->w, &m->known[m->top - m->operands], LONGEST_PARCEL, one_in(&m->w->dice, 4));
    *m->top++ = inside;
    return NULL;
}

/* The word stays behind, above the top. */
static void pop(machine *m) {
    m->top--;
    keepsake_give_up(m->w, &m->known[m->top - m->operands], *m->top);
}

static void *overwrite(tn_thread *t, void *w) {
    (void)t;
    litter(w);
    return NULL;
}

static void step(machine *m) {
    worker *w = m->w;
    if (m->top == m->operands + DEPTH || (m->top > m->operands && one_in(&w->dice, 3))) {
        pop(m);
    } else if (one_in(&w->dice, 2)) {
        push(w->t, m);
    } else {
        tn_scoped(w->t, push, m);
        tn_scoped(w->t, overwrite, w);
    }
}

static void run_machine(worker *w, bool through_cycle) {
    machine *m = must_calloc(1, sizeof *m);
    m->w = w;
    m->top = m->operands;
    if (granted(tn_locals_add(w->t, m->operands, (void *const *)&m->top), "tn_locals_add")) {
        for (size_t i = between(&w->dice, 1, MOST_STEPS); i > 0; i--)
            step(m);
        scrub_stack();
        if (through_cycle)
            tn_collect(w->t, TN_YOUNG);
        dawdle(w);
        while (m->top > m->operands)
            pop(m);
        tn_locals_remove(w->t, m->operands);
    }
    free(m);
}

static void operate(worker *w) {
    run_machine(w, false);
}

static void operate_through_cycle(worker *w) {
    run_machine(w, true);
}

static const action actions[] = {
    {"operate", operate, .weight = 4},
    {"operate_through_cycle", operate_through_cycle, .period_ms = 200},
};

const workload operand_workload = {.actions = actions, .action_count = COUNT_OF(actions)};
