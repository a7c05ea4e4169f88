#include "laggard.h"

static tn_thread *_Atomic laggard;
static void (*_Atomic pending)(tn_thread *);
static atomic_bool dismissed;

static void lag(tn_thread *t, void *unused) {
    (void)unused;
    for (laggard = t; !dismissed && !stopping; nap()) {
        void (*errand)(tn_thread *) = pending;
        if (!errand)
            continue;
        errand(t);
        clear_dead_stack();
        pending = NULL;
    }
    laggard = NULL;
}

void laggard_start(void) {
    dismissed = false;
    spawn(lag, NULL);
    AWAIT(laggard);
}

void laggard_dismiss(void) {
    dismissed = true;
    while (laggard)
        nap_awaiting("the laggard to leave");
}

bool laggard_is_asked(void) {
    return __atomic_load_n(&head_of(laggard)->status, __ATOMIC_RELAXED);
}

void laggard_begin(void (*errand)(tn_thread *)) {
    pending = errand;
}

void laggard_await(void) {
    while (pending)
        nap_awaiting("the laggard's errand");
}

void laggard_do(void (*errand)(tn_thread *)) {
    laggard_begin(errand);
    laggard_await();
}

static void answer(tn_thread *t) {
    run_until_asked(t);
    clear_dead_stack();
    tn_poll(t);
}

void laggard_answer(void) {
    laggard_do(answer);
}

void answer_handshake(void) {
    clear_dead_stack();
    answer(self);
}
