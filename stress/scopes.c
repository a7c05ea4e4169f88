/* A scope lets one chain out, by one way and no other. Its caller then allocates over whatever the scope
 * gave back, and only after that fetches the chain and checks it. */
#include "stress/scopes.h"

#include "stress/graph.h"
#include "stress/parcel.h"

#include <setjmp.h>
#include <stdlib.h>

enum { MAX_DEPTH = 4, SCRATCH_BYTES = 768, CHAIN_BYTES = 200 };

typedef enum way_out {
    BY_STORE,
    BY_ROOT,
    BY_CAS,
    BY_COPY,
    BY_PIN,
    BY_WEAK,
    BY_RECLAIM,
    BY_RETURN,
    BY_LOCAL,
    BY_INTERIOR_LOCAL,
    BY_LONGJMP,
    BY_GRAPH,
    BY_OVERFLOW,
    BY_CYCLE,
    NO_WAY
} way_out;

static const char *const way_names[NO_WAY] = {
    "store", "root",           "cas",     "copy_refs", "pin",      "weak",  "on_reclaim", "return",
    "local", "interior_local", "longjmp", "graph",     "overflow", "cycle",
};

static counter *escapes[NO_WAY];

/* For each seat and depth, memory that no scan of a stack will see. */
static parcel_slot roots[MAX_THREADS][MAX_DEPTH];
static parcel *pinned[MAX_THREADS][MAX_DEPTH];
static TN_REF(tn_weak) weaks[MAX_THREADS][MAX_DEPTH];

typedef struct visit {
    worker *w;
    unsigned depth;
    way_out way;
    uint64_t label;
    bool escaped;
    parcel_slot *outer; /* an object from before the scope, perhaps of the enclosing one */
    char *local;
    jmp_buf exit;
} visit;

static void enter(worker *w, unsigned depth, way_out way);

static way_out choose_way(worker *w) {
    if (!one_in(&w->dice, 4))
        return NO_WAY;
    return one_in(&w->dice, 512) ? BY_OVERFLOW : (way_out)below(&w->dice, BY_OVERFLOW);
}

static bool copy_out(visit *v, parcel *chain) {
    parcel_slot *inner = tray_new(v->w, SITE_ESCAPING, 1);
    if (inner) {
        tn_store(v->w->t, inner, chain);
        tn_copy_refs(v->w->t, v->outer, inner, 1);
    }
    return inner;
}

static bool let_out(visit *v, parcel *chain) {
    worker *w = v->w;
    switch (v->way) {
    case BY_STORE:
        tn_store(w->t, v->outer, chain);
        return true;
    case BY_ROOT:
        tn_store(w->t, &roots[w->seat][v->depth], chain);
        return true;
    case BY_CAS:
        CHECK(tn_cas(w->t, v->outer, NULL, chain), "tn_cas failed with no rival");
        return true;
    case BY_COPY:
        return copy_out(v, chain);
    case BY_PIN:
        pinned[w->seat][v->depth] = chain;
        return granted(tn_pin(w->t, chain), "tn_pin");
    case BY_WEAK:
        tn_store(w->t, &weaks[w->seat][v->depth], tn_weak_new(w->t, chain));
        return true;
    case BY_RECLAIM:
        ticket_give_up(ticket_issue(w->t, chain));
        keep_alive(chain);
        return true;
    case BY_LOCAL:
    case BY_LONGJMP:
        v->local = (char *)chain;
        return true;
    case BY_INTERIOR_LOCAL:
        v->local = (char *)chain + sizeof(parcel);
        return true;
    case BY_GRAPH:
        graph_place(w, cell_new(w, 0, 1, annex_choose(w, CHAIN_BYTES)));
        return true;
    case BY_CYCLE:
        tn_collect(w->t, TN_YOUNG);
        return true;
    default:
        return true;
    }
}

static void *body(tn_thread *t, void *argument) {
    visit *v = argument;
    worker *w = v->w;
    CHECK(t == w->t, "tn_scoped passed another thread to its body");
    uint64_t label = roll(&w->dice);
    size_t bytes = v->way == BY_OVERFLOW ? settings.region_bytes : between(&w->dice, 1, SCRATCH_BYTES);
    parcel *scratch = chain_new(w, SITE_SCRATCH, label, bytes);

    parcel *chain = v->way == NO_WAY ? NULL : chain_new(w, SITE_ESCAPING, v->label, CHAIN_BYTES);
    v->escaped = chain && let_out(v, chain);
    while (v->depth + 1 < MAX_DEPTH && one_in(&w->dice, 3))
        enter(w, v->depth + 1, choose_way(w));

    if (scratch)
        chain_check(w, scratch, label);
    if (v->way == BY_LONGJMP)
        longjmp(v->exit, 1);
    return v->way == BY_RETURN || v->way == BY_OVERFLOW || v->way == BY_CYCLE ? chain : NULL;
}

static void check_escaped(visit *v, parcel *returned) {
    worker *w = v->w;
    parcel *chain = returned;
    switch (v->way) {
    case BY_STORE:
    case BY_CAS:
    case BY_COPY:
        chain = tn_load(w->t, v->outer);
        break;
    case BY_ROOT:
        chain = tn_load(w->t, &roots[w->seat][v->depth]);
        break;
    case BY_PIN:
        chain = pinned[w->seat][v->depth];
        tn_unpin(w->t, chain);
        break;
    case BY_WEAK: {
        tn_weak *weak = tn_load(w->t, &weaks[w->seat][v->depth]);
        chain = weak ? tn_weak_get(w->t, weak) : NULL;
        if (!chain)
            return;
        break;
    }
    case BY_LOCAL:
    case BY_LONGJMP:
    case BY_INTERIOR_LOCAL:
        chain = (parcel *)(void *)(v->local - (v->way == BY_INTERIOR_LOCAL ? sizeof(parcel) : 0));
        break;
    case BY_RECLAIM: /* the callback is counted when the round ends */
    case BY_GRAPH:   /* the cell is checked like any other */
        return;
    default:
        break;
    }
    chain_check(w, chain, v->label);
}

static __attribute__((noinline)) parcel *run_scope(visit *v) {
    if (v->way == BY_LONGJMP) {
        if (setjmp(v->exit))
            return NULL;
    }
    return tn_scoped(v->w->t, body, v);
}

static void *overwrite(tn_thread *t, void *argument) {
    (void)t;
    chain_new(argument, SITE_SCRATCH, 0, SCRATCH_BYTES + 2 * CHAIN_BYTES);
    return NULL;
}

static void enter(worker *w, unsigned depth, way_out way) {
    visit v = {.w = w, .depth = depth, .way = way, .label = roll(&w->dice)};
    if (way == BY_STORE || way == BY_CAS || way == BY_COPY) {
        v.outer = tray_new(w, one_in(&w->dice, 2) ? SITE_SCRATCH : any_site(w), 1);
        if (!v.outer)
            return;
    }
    parcel *returned = run_scope(&v);
    if (!v.escaped)
        return;
    tn_scoped(w->t, overwrite, w);
    check_escaped(&v, returned);
    tally_add(escapes[way], 1);
}

static void run_scopes(worker *w) {
    clear_dead_stack();
    enter(w, 0, choose_way(w));
}

static void collect_in_scope(worker *w) {
    enter(w, 0, BY_CYCLE);
}

static void *publish_and_exit(tn_thread *t, void *argument) {
    worker *w = argument;
    tn_store(t, &roots[w->seat][0], chain_new(w, SITE_ESCAPING, roll(&w->dice), CHAIN_BYTES));
    pthread_exit(NULL);
}

void scopes_exit_thread(worker *w) {
    chain_check_slot(w, &roots[w->seat][0]);
    allocate_begin_action();
    tn_scoped(w->t, publish_and_exit, w);
    stress_fail("tn_scoped returned after its thread had exited");
}

static void declare(void) {
    for (way_out way = 0; way < NO_WAY; way++)
        escapes[way] = tally_declare("escape", way_names[way]);
}

static void open_scopes(worker *w) {
    must_add_roots(w, roots, (size_t)settings.threads * MAX_DEPTH);
    must_add_roots(w, weaks, (size_t)settings.threads * MAX_DEPTH);
}

static void close_scopes(worker *w) {
    for (unsigned seat = 0; seat < settings.threads; seat++)
        for (unsigned depth = 0; depth < MAX_DEPTH; depth++)
            chain_check_slot(w, &roots[seat][depth]);
    tn_root_remove(w->t, roots);
    tn_root_remove(w->t, weaks);
}

static const action actions[] = {
    {"scope", run_scopes, .weight = 150},
    {"collect_in_scope", collect_in_scope, .period_ms = 150},
};

const workload scope_workload = {declare, open_scopes, close_scopes, actions, COUNT_OF(actions), NULL};
