#include "stress/crew.h"

#include "stress/allocate.h"
#include "stress/graph.h"
#include "stress/scopes.h"
#include "threads/stack.h"

#include <string.h>

enum { MAX_ACTIONS = 80, MAX_WEIGHT = 8192, BATCH = 32, LONGEST_SHIFT = 1024 };

static const workload *const workloads[] = {
    &parcel_workload,   &annex_workload,   &graph_workload,    &weak_workload,
    &board_workload,    &ballast_workload, &holding_workload,  &record_workload,
    &trial_workload,    &scope_workload,   &resizing_workload, &ephemeron_workload,
    &guardian_workload, &fiber_workload,   &service_workload,  &process_workload,
};

typedef struct duty {
    const action *action;
    counter *performed;
    _Atomic double due; /* claiming it orders one performance after the last */
} duty;

static duty duties[MAX_ACTIONS];
static size_t duty_count;
static uint8_t lottery[MAX_WEIGHT]; /* each duty's index, as many times as its weight */
static size_t lottery_size;
static counter *detached, *exited_attached, *exited_in_scope;

static tn_heap *shared_heap;
static atomic_bool stopping; /* relaxed */

typedef struct seat {
    pthread_t usher;
    dice dice;
} seat;

static seat seats[MAX_THREADS + 1];

/* An array of zeros would not do: AddressSanitizer moves it to a fake stack. */
void clear_dead_stack(void) {
    stack_clear(/*result=*/0, CLEAR_DEEP);
}

static void enlist(const action *a) {
    CHECK(duty_count < MAX_ACTIONS && lottery_size + a->weight <= MAX_WEIGHT, "too many actions");
    memset(lottery + lottery_size, (int)duty_count, a->weight);
    lottery_size += a->weight;
    duties[duty_count].action = a;
    duties[duty_count++].performed = tally_declare("action", a->name);
}

void crew_declare(void) {
    for (size_t i = 0; i < COUNT_OF(workloads); i++) {
        if (workloads[i]->declare)
            workloads[i]->declare();
        for (size_t j = 0; j < workloads[i]->action_count; j++)
            enlist(&workloads[i]->actions[j]);
    }
    detached = tally_declare("action", "detach");
    exited_attached = tally_declare("action", "exit_attached");
    exited_in_scope = tally_declare("action", "exit_in_scope");
}

static void perform(worker *w, const action *a) {
    watchdog_report(a->name);
    allocate_begin_action();
    a->perform(w);
}

/* Claims a periodic duty. While it runs it is never due, so a slow one cannot crowd out all else. */
static void perform_if_due(worker *w, duty *d) {
    double now = seconds_now();
    double due = atomic_load_explicit(&d->due, memory_order_relaxed);
    if (now < due || !atomic_compare_exchange_strong_explicit(&d->due, &due, __builtin_inf(),
                                                              memory_order_acquire, memory_order_relaxed))
        return;
    tally_add(d->performed, 1);
    perform(w, d->action);
    double end = seconds_now();
    double rest = (double)between(&w->dice, d->action->period_ms / 2, d->action->period_ms * 3 / 2) / 1e3;
    atomic_store_explicit(&d->due, end + rest + (end - now), memory_order_release);
}

static bool is_stopping(void) {
    return atomic_load_explicit(&stopping, memory_order_relaxed);
}

static size_t perform_any(worker *w) {
    size_t drawn = lottery[below(&w->dice, lottery_size)];
    perform(w, duties[drawn].action);
    tn_poll(w->t);
    return drawn;
}

static void perform_those_due(worker *w) {
    double now = seconds_now();
    for (duty *d = duties; d < duties + duty_count && !is_stopping(); d++)
        if (d->action->period_ms && now >= atomic_load_explicit(&d->due, memory_order_relaxed))
            perform_if_due(w, d);
}

void crew_work_briefly(worker *w) {
    for (size_t i = skewed(&w->dice, BATCH); i > 0; i--)
        perform_any(w);
    perform_those_due(w);
}

void crew_check_in_child(worker *w) {
    for (size_t i = 0; i < COUNT_OF(workloads); i++)
        if (workloads[i]->in_child)
            workloads[i]->in_child(w);
}

static void work(worker *w) {
    uint64_t performed[MAX_ACTIONS] = {0}; /* a shared count would be a fence after every action */
    for (size_t batches = 1 + skewed(&w->dice, LONGEST_SHIFT); batches > 0 && !is_stopping(); batches--) {
        for (unsigned i = 0; i < BATCH; i++)
            performed[perform_any(w)]++;
        perform_those_due(w);
    }
    for (size_t i = 0; i < duty_count; i++)
        tally_add(duties[i].performed, performed[i]);
    watchdog_report("leaving");
    graph_empty_hand(w);
}

static worker sit_down(seat *s) {
    worker w = {.heap = shared_heap, .seat = (unsigned)(s - seats), .dice = {roll(&s->dice)}};
    watchdog_sit(w.seat);
    watchdog_report("attaching");
    CHECK(!tn_current(w.heap), "tn_current finds an attachment before tn_attach");
    w.t = tn_attach(w.heap);
    CHECK(tn_current(w.heap) == w.t, "tn_current differs from what tn_attach returned");
    return w;
}

static void *shift(void *own_seat) {
    for (;;) {
        worker w = sit_down(own_seat);
        if (!granted(w.t, "tn_attach"))
            return NULL;
        work(&w);
        if (one_in(&w.dice, 8)) {
            tally_add(exited_in_scope, 1);
            scopes_exit_thread(&w);
        }
        if (one_in(&w.dice, 4)) {
            tally_add(exited_attached, 1);
            return NULL;
        }
        tn_detach(w.t);
        tally_add(detached, 1);
        if (is_stopping())
            return NULL;
    }
}

static pthread_t spawn(void *(*body)(void *), seat *s) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, body, s) == 0, "cannot start a thread");
    return thread;
}

static void *usher(void *own_seat) {
    watchdog_sit((unsigned)((seat *)own_seat - seats));
    while (!is_stopping())
        pthread_join(spawn(shift, own_seat), NULL);
    watchdog_report(NULL);
    return NULL;
}

static worker attach_main_thread(void) {
    worker w = sit_down(&seats[settings.threads]);
    CHECK(w.t, "tn_attach failed");
    return w;
}

void crew_open(tn_heap *heap, uint64_t seed) {
    shared_heap = heap;
    dice seeds = {seed};
    for (unsigned i = 0; i <= settings.threads; i++)
        seats[i].dice.state = roll(&seeds);
    worker w = attach_main_thread();
    watchdog_report("setting up");
    for (size_t i = 0; i < COUNT_OF(workloads); i++)
        if (workloads[i]->open)
            workloads[i]->open(&w);
    tn_detach(w.t);
}

void crew_close(void) {
    worker w = attach_main_thread();
    for (size_t i = COUNT_OF(workloads); i-- > 0;) {
        watchdog_report("the final audit");
        if (workloads[i]->close)
            workloads[i]->close(&w);
    }
    tn_detach(w.t);
}

void crew_start(void) {
    dice *d = &seats[settings.threads].dice;
    for (size_t i = 0; i < duty_count; i++)
        atomic_store(&duties[i].due, seconds_now() + (double)below(d, duties[i].action->period_ms) / 1e3);
    atomic_store(&stopping, false);
    for (unsigned i = 0; i < settings.threads; i++)
        seats[i].usher = spawn(usher, &seats[i]);
}

void crew_stop(void) {
    atomic_store_explicit(&stopping, true, memory_order_relaxed);
    watchdog_report(NULL);
    for (unsigned i = 0; i < settings.threads; i++)
        pthread_join(seats[i].usher, NULL);
}
