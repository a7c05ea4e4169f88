/* The process cannot run out of threads while the one that loaded the library lives. When that one ends, a
 * watcher starts. Once only our own threads are left, it does what glibc would have done without them.
 * The threads of every other copy of the library count as our own. */
#include "base/own_threads.h"

#include "base/copies.h"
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
static pthread_t watcher;
static bool watching;

typedef struct launch {
    const char *name;
    void *(*body)(void *);
    void *arg;
    sem_t running;
} launch;

static void count_out(void *unused) {
    (void)unused;
    this_copy.threads_ended++;
}

static void *run_counted(void *arg) {
    launch *spawners = arg;
    void *(*body)(void *) = spawners->body, *body_arg = spawners->arg;
    pthread_setname_np(pthread_self(), spawners->name);
    this_copy.threads_started++;
    sem_post(&spawners->running);          /* and the launch is gone */
    pthread_cleanup_push(count_out, NULL); /* a host's callback may end the thread */
    body(body_arg);
    pthread_cleanup_pop(true);
    return NULL;
}

/* A fault goes to the thread that caused it. If that thread blocks it, the kernel ends the process, and the
 * host's crash handler never runs. */
static void block_all_but_faults(sigset_t *before) {
    static const int FAULTS[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS};
    sigset_t blocked;
    sigfillset(&blocked);
    for (size_t i = 0; i < sizeof FAULTS / sizeof *FAULTS; i++)
        sigdelset(&blocked, FAULTS[i]);
    pthread_sigmask(SIG_SETMASK, &blocked, before);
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
    launch l = {.name = name, .body = body, .arg = arg};
    sem_init(&l.running, 0, 0);
    sigset_t before;
    block_all_but_faults(&before);
    bool started = pthread_create(thread, NULL, run_counted, &l) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (started)
        await_launch(&l);
    sem_destroy(&l.running);
    errno = caller_errno;
    return started;
}

typedef struct thread_counts {
    unsigned long started, ended;
} thread_counts;

static bool add_counts(void *context, library_copy *copy) {
    thread_counts *sum = context;
    sum->started += copy->threads_started;
    sum->ended += copy->threads_ended;
    return true;
}

typedef void copies_walk(copy_visitor *visit, void *context);

/* Whether the process has at most `most` threads besides those of the copies that `walk` visits. If their
 * counts were the same before and after, that many of the process's threads were theirs in between. glibc's
 * own count, which it shows to debuggers since 2.34, needs no /proc and leaves out io_uring's workers. */
static bool others_number_at_most(unsigned most, copies_walk *walk, _Atomic unsigned *glibcs_count) {
    thread_counts before = {0}, after = {0};
    walk(add_counts, &before);
    unsigned all = glibcs_count ? *glibcs_count : live_threads("");
    walk(add_counts, &after);
    return before.started == after.started && before.ended == after.ended &&
           all <= after.started - after.ended + most;
}

static bool host_has_ended(_Atomic unsigned *glibcs_count) {
    return others_number_at_most(0, copies_visit, glibcs_count);
}

static void visit_this_copy(copy_visitor *visit, void *context) {
    visit(context, &this_copy);
}

/* A fork asks this, and must not wait for the loader's lock to find the other copies. */
bool thread_is_alone(void) {
    return others_number_at_most(1, visit_this_copy, /*glibcs_count=*/NULL);
}

/* Each copy has a watcher, and only one may call exit. */
static bool claim_exit(void *claimed, library_copy *first) {
    *(bool *)claimed = !atomic_exchange(&first->exit_claimed, true);
    return false;
}

static void *watch(void *glibcs_count) {
    pthread_mutex_lock(&lock);
    while (watching && !host_has_ended(glibcs_count))
        condition_wait(&unloaded, &lock, now_ns() + WATCH_INTERVAL);
    bool exits = false;
    if (watching)
        copies_visit(claim_exit, &exits);
    watching &= !exits; /* `unload` joins any other watcher */
    pthread_mutex_unlock(&lock);
    if (!exits)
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
    watching = thread_spawn(&watcher, "tenure-exit", watch, glibcs_count);
    pthread_mutex_unlock(&lock);
}

/* A fork must not find the watcher holding the loader's lock. */
static void hold_watcher(void) {
    pthread_mutex_lock(&lock);
}

static void release_watcher(void) {
    pthread_mutex_unlock(&lock);
}

static void begin(void) {
    condition_init(&unloaded);
    this_copy.threads_started = this_copy.threads_ended = 0;
    this_copy.exit_claimed = false;
    watching = false;
    pthread_setspecific(loader_key, &loader_key);
}

/* A forked child starts over, with its one thread as the loader. */
static void begin_in_child(void) {
    release_watcher();
    begin();
}

__attribute__((constructor(101))) static void load(void) {
    has_key = pthread_key_create(&loader_key, start_watching) == 0;
    if (has_key) {
        begin();
        pthread_atfork(hold_watcher, release_watcher, begin_in_child);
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
