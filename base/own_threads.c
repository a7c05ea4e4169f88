/* The process cannot run out of threads while the one that loaded the library lives. When that one ends, a
 * watcher starts. Once only our own threads are left, it does what glibc would have done without them. */
#include "base/own_threads.h"

#include "base/fault.h"
#include "base/limits.h"
#include "base/system.h"

#include <dlfcn.h>
#include <errno.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>

#define WATCH_INTERVAL (100 * MILLISECOND)

static pthread_key_t loader_key;
static bool has_key;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* guards the rest */
static pthread_cond_t unloaded;
static long own_threads; /* never more than exist, since each counts itself in and out */
static pthread_t watcher;
static bool watching;

static void count_own(void *change) {
    pthread_mutex_lock(&lock);
    own_threads += (intptr_t)change;
    pthread_mutex_unlock(&lock);
}

static void *run_counted(void *(*body)(void *), void *arg) {
    count_own((void *)1);
    pthread_cleanup_push(count_own, (void *)-1); /* a host's callback may end the thread */
    body(arg);
    pthread_cleanup_pop(true);
    return NULL;
}

typedef struct launch {
    void *(*body)(void *);
    void *arg;
    sem_t running;
} launch;

static void *announce_and_run(void *arg) {
    launch *spawners = arg;
    void *(*body)(void *) = spawners->body, *body_arg = spawners->arg;
    sem_post(&spawners->running); /* and the launch is gone */
    return run_counted(body, body_arg);
}

static void await_launch(launch *l) {
    int cancellation = cancellation_suspend();
    TEMP_FAILURE_RETRY(sem_wait(&l->running));
    cancellation_restore(cancellation);
}

bool thread_spawn(pthread_t *thread, const char *name, void *(*body)(void *), void *arg) {
    if (fault_fires(FAULT_THREAD))
        return false;
    int caller_errno = errno;
    launch l = {.body = body, .arg = arg};
    sem_init(&l.running, 0, 0);
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    bool started = pthread_create(thread, NULL, announce_and_run, &l) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (started) {
        cpu_set_t mask;
        if (process_cpus(&mask))
            pthread_setaffinity_np(*thread, sizeof mask, &mask);
        pthread_setname_np(*thread, name);
        await_launch(&l);
    }
    sem_destroy(&l.running);
    errno = caller_errno;
    return started;
}

/* glibc's own count, which it shows to debuggers since 2.34, needs no /proc and leaves out io_uring's
 * workers. */
static void *weak_root(void *glibcs_count) {
    pthread_mutex_lock(&lock);
    while (watching &&
           own_threads < (glibcs_count ? load_relaxed((_Atomic unsigned *)glibcs_count) : live_threads("")))
        condition_wait(&unloaded, &lock, now_ns() + WATCH_INTERVAL);
    bool alone = watching;
    watching = false;
    pthread_mutex_unlock(&lock);
    if (!alone)
        return NULL;
    sigset_t none;
    sigemptyset(&none);
    pthread_sigmask(SIG_SETMASK, &none, NULL);
    exit(EXIT_SUCCESS);
}

static void start_watching(void *unused) {
    (void)unused;
    void *glibcs_count = dlsym(RTLD_DEFAULT, "__nptl_nthreads");
    pthread_mutex_lock(&lock);
    watching = thread_spawn(&watcher, "tenure-exit", weak_root, glibcs_count);
    pthread_mutex_unlock(&lock);
}

/* A forked child starts over, with its one thread as the loader. */
static void begin(void) {
    lock_init(&lock);
    condition_init(&unloaded);
    own_threads = 0;
    watching = false;
    pthread_setspecific(loader_key, &loader_key);
}

__attribute__((constructor(101))) static void load(void) {
    has_key = pthread_key_create(&loader_key, start_watching) == 0;
    if (has_key) {
        begin();
        pthread_atfork(NULL, NULL, begin);
    }
}

__attribute__((destructor(101))) static void unload(void) {
    if (!has_key)
        return;
    pthread_key_delete(loader_key);
    pthread_mutex_lock(&lock);
    bool was_watching = watching;
    watching = false;
    pthread_cond_signal(&unloaded);
    pthread_mutex_unlock(&lock);
    if (was_watching)
        pthread_join(watcher, NULL);
}
