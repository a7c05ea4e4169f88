#include "harness/run.h"

#include <stdatomic.h>
#include <string.h>

#include "harness/system.h"

typedef struct run {
    const run_plan *plan;
    run_result *result;
    uint64_t began_ns;
    double began_cpu_seconds;
    pthread_barrier_t set_up;  /* the workers */
    pthread_barrier_t started; /* the workers and the main thread; publishes result->start */
    void *shared;              /* the first worker writes it once, and set_up publishes it */
    atomic_uint running;       /* whoever takes it to 0 writes result->end */
} run;

typedef struct worker {
    pthread_t thread;
    task task;
    uint64_t checksum;
    latency_histogram latencies;
} worker;

void mm_out_of_memory(void) {
    die(EXIT_FAILURE, "%s ran out of memory; try a larger --heap", MM_NAME);
}

static void take_snapshot(const run *r, snapshot *out) {
    out->seconds = seconds_since(r->began_ns);
    out->cpu_seconds = process_cpu_seconds() - r->began_cpu_seconds;
    for (size_t i = 0; i < MAX_STATISTICS && mm_stat_name(i); i++)
        out->statistics[i] = mm_stat(mm_stat_name(i));
}

void task_start_timing(task *self) {
    run *r = self->run;
    mm_blocking_begin(self->thread);
    if (pthread_barrier_wait(&r->set_up) != 0) /* in one thread */
        take_snapshot(r, &r->result->start);
    pthread_barrier_wait(&r->started);
    mm_blocking_end(self->thread);
}

void task_wait_for_all(task *self) {
    mm_blocking_begin(self->thread);
    pthread_barrier_wait(&self->run->set_up);
    mm_blocking_end(self->thread);
}

void *task_share(task *self, void *state) {
    if (self->is_first)
        self->run->shared = state;
    task_wait_for_all(self);
    return self->run->shared;
}

bool task_any_has_ended(const task *self) {
    return atomic_load(&self->run->running) < self->run->plan->threads;
}

static void *work(void *arg) {
    worker *w = arg;
    run *r = w->task.run;
    w->task.thread = mm_attach();
    w->checksum = r->plan->workload->body(&w->task);
    if (atomic_fetch_sub(&r->running, 1) == 1)
        take_snapshot(r, &r->result->end);
    mm_detach(w->task.thread);
    return NULL;
}

static void watch(run *r) {
    const run_plan *plan = r->plan;
    uint64_t start = wall_clock_ns();
    for (; atomic_load(&r->running) > 0; sleep_ms(plan->watch_ms))
        plan->watch(plan->watcher, seconds_since(start));
    plan->watch(plan->watcher, seconds_since(start)); /* this thread may have slept through the end */
}

static void gather(const run_plan *plan, const worker *w, run_result *result) {
    result->checksum += w->checksum;
    latency_merge(&result->latencies, &w->latencies);
    const workload *known = plan->workload;
    bool comparable = known->checksum && plan->scale == 1 && plan->live == 1 &&
                      (w->task.seed == 1 || !known->seeded) &&
                      (!known->shared || plan->threads == usual_threads(known));
    if (comparable && result->verdict != CHECKSUM_WRONG)
        result->verdict = w->checksum == known->checksum ? CHECKSUM_RIGHT : CHECKSUM_WRONG;
}

void run_workload(const run_plan *plan, run_result *result) {
    memset(result, 0, sizeof *result);
    run r = {.plan = plan, .result = result, .running = plan->threads};
    r.began_ns = wall_clock_ns();
    r.began_cpu_seconds = process_cpu_seconds();
    pthread_barrier_init(&r.set_up, NULL, plan->threads);
    pthread_barrier_init(&r.started, NULL, plan->threads + 1);
    mm_open(plan->heap * plan->threads, plan->options);

    uint64_t more_stack = plan->workload->stack_bytes ? plan->workload->stack_bytes(plan->live) : 0;
    worker *workers = allocate_zeroed(plan->threads, sizeof *workers);
    for (unsigned i = 0; i < plan->threads; i++) {
        worker *w = &workers[i];
        w->task = (task){.seed = plan->seed + i,
                         .scale = plan->scale,
                         .live = plan->live,
                         .index = i,
                         .threads = plan->threads,
                         .is_first = i == 0,
                         .latencies = &w->latencies,
                         .run = &r};
        w->thread = start_thread_with_stack(work, w, USUAL_STACK_BYTES + more_stack);
    }
    pthread_barrier_wait(&r.started);
    if (plan->watch)
        watch(&r);
    for (unsigned i = 0; i < plan->threads; i++) {
        pthread_join(workers[i].thread, NULL);
        gather(plan, &workers[i], result);
    }
    result->peak_rss = peak_resident_bytes();

    free(workers);
    mm_close();
    pthread_barrier_destroy(&r.set_up);
    pthread_barrier_destroy(&r.started);
}

uint64_t run_statistic(const run_result *result, const char *name) {
    for (size_t i = 0; i < MAX_STATISTICS && mm_stat_name(i); i++)
        if (strcmp(mm_stat_name(i), name) == 0)
            return result->end.statistics[i];
    die(EXIT_FAILURE, "%s has no statistic named %s", MM_NAME, name);
}
