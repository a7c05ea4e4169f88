#include "collector/pacing/pressure.h"

#include "base/error.h"

#define LEAST_INTERVAL (500 * MILLISECOND)

enum {
    PRESSING_PERCENT = 80,
    MARKING_TIME_DIVISOR = 20, /* of one processor's time, for markings that only look for pressure */
    MOST_DOUBLINGS = 5         /* of the interval, while nothing changes */
};

static void init_locks(pressure *p) {
    lock_init(&p->lock);
    condition_init(&p->changed);
}

void pressure_init(pressure *p, const options *settings, const estimates *estimates, launcher *launcher) {
    *p = (pressure){.settings = settings, .estimates = estimates, .launcher = launcher};
    init_locks(p);
}

static bool is_callers(const pressure *p) {
    return p->running && pthread_equal(p->thread, pthread_self());
}

/* A child keeps the thread only if the callback forked it. */
void pressure_restart_after_fork(pressure *p) {
    init_locks(p);
    if (!is_callers(p))
        p->running = p->calling = p->due = false;
}

static void *run(void *arg) {
    pressure *p = arg;
    pthread_mutex_lock(&p->lock);
    while (!p->closing) {
        if (!p->due) {
            condition_wait(&p->changed, &p->lock, NEVER);
            continue;
        }
        pressure_callback *fn = p->fn;
        void *data = p->data;
        uint64_t live = p->live, limit = p->limit;
        p->due = false;
        p->calling = true;
        pthread_mutex_unlock(&p->lock);
        fn(data, live, limit);
        pthread_mutex_lock(&p->lock);
        p->calling = false;
        p->returned_at = now_ns();
        pthread_cond_broadcast(&p->changed);
    }
    pthread_mutex_unlock(&p->lock);
    return NULL;
}

void pressure_set_callback(pressure *p, pressure_callback *fn, void *data) {
    pthread_mutex_lock(&p->lock);
    p->fn = fn;
    p->data = data;
    p->due = p->due && fn;
    for (uint64_t before = p->returned_at; p->calling && p->returned_at == before && !is_callers(p);)
        condition_wait(&p->changed, &p->lock, NEVER);
    pthread_mutex_unlock(&p->lock);
}

void pressure_finish(pressure *p) {
    pthread_mutex_lock(&p->lock);
    if (is_callers(p))
        misuse("tn_heap_destroy", "called from one of the heap's own callbacks");
    p->closing = true;
    bool running = p->running;
    pthread_cond_broadcast(&p->changed);
    pthread_mutex_unlock(&p->lock);
    if (running)
        pthread_join(p->thread, NULL);
}

static bool is_pressing(const pressure *p, uint64_t live) {
    return live * 100 > options_soft_limit(p->settings) * PRESSING_PERCENT;
}

/* Under the lock. */
static bool is_listening(const pressure *p) {
    return p->fn && !p->due && !p->calling && !p->closing;
}

void pressure_review(pressure *p) {
    uint64_t live = load_relaxed(&p->estimates->live), as_of = p->estimates->live_as_of;
    bool is_news = as_of != p->reviewed;
    p->reviewed = as_of;
    if (!is_news || !is_pressing(p, live))
        return;
    pthread_mutex_lock(&p->lock);
    if (is_listening(p) && as_of >= p->returned_at) {
        p->live = live;
        p->limit = options_soft_limit(p->settings);
        p->due = p->running =
            p->running || launcher_spawn(p->launcher, &p->thread, "tenure-pressure", run, p);
        pthread_cond_broadcast(&p->changed);
    }
    pthread_mutex_unlock(&p->lock);
}

/* What the survivors have grown by may be alive too. */
static size_t guess_live(const pressure *p) {
    return load_relaxed(&p->estimates->live) + excess(survivors_of(p->estimates), p->estimates->base);
}

/* Markings that find the same again come ever more rarely. */
static unsigned doublings_for(const pressure *p, size_t guess) {
    return guess == p->last_guess ? (unsigned)lesser(p->fruitless, MOST_DOUBLINGS) : 0;
}

uint64_t pressure_marking_due(pressure *p) {
    pthread_mutex_lock(&p->lock);
    bool has_callback = p->fn, listening = is_listening(p);
    pthread_mutex_unlock(&p->lock);
    size_t guess = has_callback ? guess_live(p) : 0;
    if (!is_pressing(p, guess))
        return NEVER;
    if (!listening)
        return now_ns() + LEAST_INTERVAL;
    double affordable = MARKING_TIME_DIVISOR * (double)guess * cost_or(p->estimates->whole_ns, 0);
    return p->estimates->live_as_of +
           (greater((uint64_t)affordable, LEAST_INTERVAL) << doublings_for(p, guess));
}

void pressure_before_marking(pressure *p) {
    size_t guess = guess_live(p);
    p->fruitless = doublings_for(p, guess) + 1;
    p->last_guess = guess;
}
