#include "base/launcher.h"

#include "base/own_threads.h"

#include <sys/resource.h>
#include <unistd.h>

typedef struct launch_request {
    pthread_t *thread;
    const char *name;
    void *(*body)(void *);
    void *arg;
    bool answered, started;
} launch_request;

void launcher_init(launcher *l) {
    *l = (launcher){0};
    lock_init(&l->lock);
    condition_init(&l->changed);
}

void launcher_restart_after_fork(launcher *l) {
    launcher_init(l);
    l->in_child = true;
}

static void unpin(pthread_t thread) {
    cpu_set_t allowed, inherited;
    if (process_cpus(&allowed) && sched_getaffinity(0, sizeof inherited, &inherited) == 0 &&
        !CPU_EQUAL(&allowed, &inherited))
        pthread_setaffinity_np(thread, sizeof allowed, &allowed);
}

/* In a forked child, any thread may be the first to need the collector. The one that forked stands for the
 * heap's creator, as far as the kernel allows. */
static void take_first_threads_priority(void) {
    pid_t first = getpid();
    struct sched_param parameters;
    if (system_calls_are_filtered() || sched_getparam(first, &parameters) != 0)
        return;
    setpriority(PRIO_PROCESS, 0, getpriority(PRIO_PROCESS, (id_t)first));
    sched_setscheduler(0, sched_getscheduler(first), &parameters);
}

static void *serve(void *arg) {
    launcher *l = arg;
    pthread_mutex_lock(&l->lock);
    if (l->in_child)
        take_first_threads_priority();
    while (!l->closing) {
        launch_request *r = l->request;
        if (r) {
            r->started = thread_spawn(r->thread, r->name, r->body, r->arg);
            r->answered = true;
            l->request = NULL;
            pthread_cond_broadcast(&l->changed);
        }
        condition_wait(&l->changed, &l->lock, NEVER);
    }
    pthread_mutex_unlock(&l->lock);
    return NULL;
}

static bool spawn_unpinned(pthread_t *thread, const char *name, void *(*body)(void *), void *arg) {
    bool started = thread_spawn(thread, name, body, arg);
    if (started)
        unpin(*thread);
    return started;
}

/* Under the lock. */
static bool ask_launcher(launcher *l, launch_request r) {
    while (!r.answered) {
        if (!l->request) {
            l->request = &r;
            pthread_cond_broadcast(&l->changed);
        }
        condition_wait(&l->changed, &l->lock, NEVER);
    }
    return r.started;
}

/* The heap's creator starts the first thread itself. That spares a small heap the arena that glibc would
 * reserve for the launcher's first malloc. */
bool launcher_spawn(launcher *l, pthread_t *thread, const char *name, void *(*body)(void *), void *arg) {
    pthread_mutex_lock(&l->lock);
    bool is_creator = !l->running && !l->in_child;
    if (!l->running)
        l->running = spawn_unpinned(&l->thread, "tenure-launch", serve, l);
    bool started =
        l->running &&
        (is_creator
             ? spawn_unpinned(thread, name, body, arg)
             : ask_launcher(l, (launch_request){.thread = thread, .name = name, .body = body, .arg = arg}));
    pthread_mutex_unlock(&l->lock);
    return started;
}

void launcher_finish(launcher *l) {
    pthread_mutex_lock(&l->lock);
    l->closing = true;
    pthread_cond_broadcast(&l->changed);
    pthread_mutex_unlock(&l->lock);
    if (l->running)
        pthread_join(l->thread, NULL);
}
