/* Fibers that any thread, or another fiber, resumes for a turn. Each descends through frames and scopes that
 * hold chains by plain pointers alone, and between its yields it performs the same actions as a thread. */
#include "stress/fibers.h"

#include "stress/context.h"
#include "stress/crew.h"
#include "stress/graph.h"
#include "stress/keepsake.h"

enum {
    SLEEPERS = FIBERS / 3,
    LONG_SLEEP = 8 /* cycles */,
    LONGEST_PARCEL = 32,
    MOST_TURNS = 6,
    LIFE_ODDS = 16
};

typedef enum order {
    WORK,
    CHECK_ONLY, /* in a child, where the model is of no use */
    FINISH
} order;

typedef struct fiber {
    atomic_bool claimed; /* whoever sets it owns the rest */
    tn_fiber *known_as;  /* NULL if there is none here */
    context context;
    bool over;

    /* For this turn. */
    order order;
    unsigned seat;
    context *return_to;
    tn_fiber *resumer;

    tn_heap *heap;
    uint64_t seed, last_cycle;
} fiber;

static fiber fibers[FIBERS]; /* the sleepers first, which only a periodic action resumes */
static counter *migrated, *slept_long, *nested, *left_scope, *finished, *abandoned;

tn_fiber *running_fiber(const worker *w) {
    return w->fiber ? w->fiber->known_as : NULL;
}

static void switch_to(worker *w, tn_fiber *to, leap l) {
    clear_dead_stack();
    w->t = tn_fiber_switch(w->t, to, context_leap, &l);
    CHECK(w->t == tn_current(w->heap), "tn_fiber_switch returned another thread's attachment");
}

static void yield(worker *w, bool for_good) {
    fiber *f = w->fiber;
    f->over = for_good;
    switch_to(w, f->resumer, (leap){&f->context, f->return_to, for_good});
    CHECK(!for_good, "a fiber was resumed after its end");
    if (f->seat != w->seat)
        tally_add(migrated, 1);
    w->seat = f->seat;
}

typedef struct frame {
    worker *w;
    unsigned depth;
    bool may_end; /* no frame above has anything to give up */
} frame;

static void *descend(tn_thread *t, void *argument);

static void go_deeper(worker *w, frame inner) {
    if (one_in(&w->dice, 2)) {
        descend(w->t, &inner);
    } else {
        tn_scoped(w->t, descend, &inner);
        tally_add(left_scope, 1);
    }
}

static void *descend(tn_thread *t, void *argument) {
    const frame *here = argument;
    worker *w = here->w;
    const fiber *f = w->fiber;
    CHECK(t == w->t, "a fiber's scope was given another thread");
    keepsake k;
    char *inside = keepsake_new(w, &k, LONGEST_PARCEL, one_in(&w->dice, 2));
    for (size_t turns = between(&w->dice, 1, MOST_TURNS); turns > 0 && f->order != FINISH; turns--) {
        if (f->order == WORK && one_in(&w->dice, 2))
            crew_work_briefly(w);
        if (here->depth + 1 < FIBER_DEPTH && one_in(&w->dice, 3))
            go_deeper(w, (frame){w, here->depth + 1, here->may_end && !k.callback});
        else
            yield(w, /*for_good=*/false);
        keepsake_check(w, &k, inside);
    }
    keepsake_give_up(w, &k, inside);
    if (here->depth && here->may_end && f->order == WORK && one_in(&w->dice, LIFE_ODDS)) {
        graph_empty_hand(w);
        tally_add(abandoned, 1);
        yield(w, /*for_good=*/true); /* with chains in the frames above, and perhaps in a scope */
    }
    return NULL;
}

static void live(void *argument) {
    fiber *f = argument;
    worker w = {.heap = f->heap, .t = tn_current(f->heap), .seat = f->seat, .dice = {f->seed}, .fiber = f};
    do
        descend(w.t, &(frame){&w, 0, true});
    while (f->order == CHECK_ONLY || (f->order == WORK && !one_in(&w.dice, LIFE_ODDS)));
    graph_empty_hand(&w);
    tally_add(finished, 1);
    yield(&w, /*for_good=*/true);
}

static bool create(worker *w, fiber *f) {
    context_create(&f->context, live, f);
    f->known_as = tn_fiber_add(w->t, f->context.stack, f->context.size);
    if (!granted(f->known_as, "tn_fiber_add"))
        context_destroy(&f->context);
    f->heap = w->heap;
    f->seed = roll(&w->dice);
    f->last_cycle = UINT64_MAX;
    return f->known_as;
}

/* A fiber never yields while one that it resumed is running, so the turn ends on the thread where it began.
 */
static void give_turn(worker *w, fiber *f, order what) {
    context own = {0};
    f->order = what;
    f->seat = w->seat;
    f->return_to = w->fiber ? &w->fiber->context : &own;
    f->resumer = running_fiber(w);
    switch_to(w, f->known_as, (leap){f->return_to, &f->context, false});
    if (f->over) {
        tn_fiber_remove(w->t, f->known_as);
        context_destroy(&f->context);
        f->known_as = NULL;
    }
}

/* The first sleeper works only after a long sleep, so that it has one however slow the cycles are. */
static bool wakes(worker *w, fiber *f, order what) {
    uint64_t cycle = tn_stat(w->heap, "cycles.young") + tn_stat(w->heap, "cycles.old");
    bool has_run = f->last_cycle != UINT64_MAX;
    bool is_rested = cycle > f->last_cycle && cycle - f->last_cycle >= LONG_SLEEP;
    if (f == fibers && what == WORK && has_run && !is_rested)
        return false;
    tally_add(slept_long, is_rested);
    f->last_cycle = cycle;
    return true;
}

static void resume(worker *w, fiber *f, order what) {
    if (atomic_exchange_explicit(&f->claimed, true, memory_order_acquire))
        return;
    bool exists = f->known_as || (what == WORK && create(w, f));
    if (exists && (f >= fibers + SLEEPERS || wakes(w, f, what))) {
        if (w->fiber)
            tally_add(nested, 1);
        give_turn(w, f, what);
    }
    atomic_store_explicit(&f->claimed, false, memory_order_release);
}

static void resume_fiber(worker *w) {
    resume(w, &fibers[SLEEPERS + skewed(&w->dice, FIBERS - SLEEPERS)], WORK);
}

static void wake_sleeper(worker *w) {
    resume(w, &fibers[below(&w->dice, SLEEPERS)], WORK);
}

static void resume_all(worker *w, order what) {
    for (fiber *f = fibers; f < fibers + FIBERS; f++)
        resume(w, f, what);
}

static void check_in_child(worker *w) {
    resume_all(w, CHECK_ONLY);
}

static void close_fibers(worker *w) {
    resume_all(w, FINISH);
    for (const fiber *f = fibers; f < fibers + FIBERS; f++)
        CHECK(!f->known_as, "a fiber did not finish");
}

static void declare(void) {
    migrated = tally_declare("fiber", "migrated");
    slept_long = tally_declare("fiber", "slept_long");
    nested = tally_declare("fiber", "nested");
    left_scope = tally_declare("fiber", "yielded_in_scope");
    finished = tally_declare("fiber", "finished");
    abandoned = tally_declare("fiber", "abandoned");
}

static const action actions[] = {
    {"resume_fiber", resume_fiber, .weight = 30},
    {"wake_sleeper", wake_sleeper, .period_ms = 50},
};

const workload fiber_workload = {declare, NULL, close_fibers, actions, COUNT_OF(actions), check_in_child};
