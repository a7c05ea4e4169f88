/* tenure-micro: what each call costs while the collector is idle, and while it is held in each phase.
 * `tenure-bench micro` runs it. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "base/fault.h"
#include "calls.h"
#include "harness/system.h"
#include "stepper.h"

enum {
    REPEATS = 7,
    TIMED_CALLS = 1 << 18,
    STEPPED_CALLS = 1 << 9, /* enough allocations to take in their share of the slow path */
    SPARSE_OBJECTS = 1 << 17,
    HOLD_TIMEOUT_S = 20
};

typedef struct collector_state {
    const char *name;
    checkpoint hold; /* CHECKPOINT_COUNT: none */
} collector_state;

static const collector_state states[] = {{"idle", CHECKPOINT_COUNT},
                                         {"marking", AT_MARK},
                                         {"evacuating", AT_EVACUATE},
                                         {"updating", AT_UPDATE},
                                         {"old marking", AT_OLD_MARK}};

static const struct {
    const char *name;
    call_loop *loop;
    double share; /* of the usual number of calls */
} calls[] = {{"tn_new", loop_new, 1},          {"tn_load", loop_load, 1},
             {"tn_store", loop_store_near, 1}, {"tn_store, old to young", loop_store_old, 1},
             {"tn_poll", loop_poll, 1},        {"blocking pair", loop_block, 1.0 / 64}};

enum { STATES = sizeof states / sizeof *states, CALLS = sizeof calls / sizeof *calls };

typedef struct cost {
    double ns, instructions;
} cost;

static cost measure(call_loop *loop, const fixture *f, double scale) {
    uint64_t timed = (uint64_t)ceil(TIMED_CALLS * scale);
    uint64_t stepped = (uint64_t)ceil(STEPPED_CALLS * scale);
    loop(f, SUBJECTS); /* the barriers' first visits copy and remember; these figures are for later ones */
    double fastest = INFINITY;
    for (int repeat = 0; repeat < REPEATS; repeat++) {
        uint64_t start = wall_clock_ns();
        loop(f, timed);
        fastest = fmin(fastest, (double)(wall_clock_ns() - start));
    }
    stepper_begin();
    loop(f, stepped);
    return (cost){fastest / (double)timed, (double)stepper_end() / (double)stepped};
}

static pair *new_pair(const fixture *f) {
    pair *made = tn_new(f->thread, f->type);
    if (!made)
        die(EXIT_FAILURE, "the heap is full");
    return made;
}

static pair *new_subject(const fixture *f) {
    pair *subject = new_pair(f);
    if (!tn_pin(f->thread, subject))
        die(EXIT_FAILURE, "cannot pin an object");
    return subject;
}

/* The young subjects' targets lie thinly in regions of their own, which a cycle will evacuate. */
static void populate(fixture *f) {
    for (size_t i = 0; i < SUBJECTS; i++)
        f->old[i] = new_subject(f);
    tn_collect(f->thread, TN_FULL);
    for (size_t i = 0; i < SUBJECTS; i++)
        f->young[i] = new_subject(f);
    for (size_t i = 0; i < SPARSE_OBJECTS; i++)
        tn_store(f->thread, &f->young[i * SUBJECTS / SPARSE_OBJECTS]->left, new_pair(f));
}

static void *collect(void *heap) {
    tn_thread *t = tn_attach(heap);
    if (!t)
        die(EXIT_FAILURE, "cannot attach a thread");
    tn_collect(t, TN_YOUNG);
    tn_detach(t);
    return NULL;
}

static pthread_t hold_collector(tn_heap *heap, tn_thread *t, const collector_state *state) {
    fault_hold(state->hold);
    if (state->hold == AT_OLD_MARK)
        fault_start_old_marking();
    tn_blocking_begin(t);
    pthread_t requester = start_thread(collect, heap);
    for (uint64_t start = wall_clock_ns(); !fault_is_held(state->hold); sleep_ms(1))
        if (seconds_since(start) > HOLD_TIMEOUT_S)
            die(EXIT_FAILURE, "the collector never reached the phase: %s", state->name);
    tn_blocking_end(t);
    return requester;
}

static void measure_calls(const fixture *f, double scale, cost *costs) {
    for (size_t call = 0; call < CALLS; call++) {
        costs[call] = measure(calls[call].loop, f, scale * calls[call].share);
        costs[call].instructions -= measure(loop_empty, f, scale * calls[call].share).instructions;
    }
}

static void measure_state(const collector_state *state, double scale, cost *costs) {
    fault_reset(1);
    tn_error error;
    tn_heap *heap =
        tn_heap_create("min_heap=256M,max_heap=256M,policy=fixed,tenuring_age=15,pretenure=off", &error);
    static fixture f;
    f = (fixture){.type = heap ? tn_type_define(heap, TN_LAYOUT(pair, left, right), &error) : NULL};
    if (!f.type)
        die(EXIT_FAILURE, "%s", error.message);
    f.thread = tn_attach(heap);
    if (!f.thread)
        die(EXIT_FAILURE, "cannot attach a thread");
    populate(&f);

    if (state->hold == CHECKPOINT_COUNT) {
        measure_calls(&f, scale, costs);
    } else {
        pthread_t requester = hold_collector(heap, f.thread, state);
        measure_calls(&f, scale, costs);
        fault_release(state->hold);
        tn_blocking_begin(f.thread);
        pthread_join(requester, NULL);
        tn_blocking_end(f.thread);
    }
    tn_heap_destroy(heap);
}

static void print_costs(cost costs[STATES][CALLS]) {
    printf("| %-22s |", "ns / instructions");
    for (size_t state = 0; state < STATES; state++)
        printf(" %14s |", states[state].name);
    printf("\n| ---------------------- |");
    for (size_t state = 0; state < STATES; state++)
        printf(" -------------: |");
    for (size_t call = 0; call < CALLS; call++) {
        printf("\n| %-22s |", calls[call].name);
        for (size_t state = 0; state < STATES; state++) {
            const cost *c = &costs[state][call];
            if (c->instructions > 0)
                printf(" %6.2f / %5.1f |", c->ns, c->instructions);
            else
                printf(" %6.2f / %5s |", c->ns, "-");
        }
    }
    printf("\n\nTimes include the loop; instructions do not. Slow paths run with the library's assertions "
           "on.\n");
    if (costs[0][0].instructions <= 0)
        printf("This system forbids ptrace, so instructions were not counted.\n");
}

static double parse_scale(int argc, char **argv) {
    if (argc == 1)
        return 1;
    if (argc == 2 && strcmp(argv[1], "--help") == 0) {
        printf(
            "Usage: tenure-micro [--scale X]\n\nMeasures each call with the collector idle and held in each "
            "phase. X, at most 1,\nmultiplies the number of calls.\n\nExample:\n  tenure-micro --scale "
            "0.5\n");
        exit(EXIT_SUCCESS);
    }
    if (argc == 2 && strcmp(argv[1], "--version") == 0) {
        printf("tenure-micro %s\n", TN_VERSION);
        exit(EXIT_SUCCESS);
    }
    char *end = NULL;
    double scale = argc == 3 && strcmp(argv[1], "--scale") == 0 ? strtod(argv[2], &end) : 0;
    if (!(scale > 0 && scale <= 1) || *end)
        die(EXIT_USAGE, "the only flag is --scale X, with X above 0 and at most 1");
    return scale;
}

int main(int argc, char **argv) {
    double scale = parse_scale(argc, argv);
    stepper_start();
    cost costs[STATES][CALLS];
    for (size_t state = 0; state < STATES; state++) {
        (void)fprintf(stderr, "[%zu/%d] %s\n", state + 1, STATES, states[state].name);
        measure_state(&states[state], scale, costs[state]);
    }
    print_costs(costs);
    return EXIT_SUCCESS;
}
