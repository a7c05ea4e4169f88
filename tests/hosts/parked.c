#include "parked.h"

#include "collector/collector.h"

#include <signal.h>

unsigned parked_threads(tn_heap *collector) {
    unsigned count = 0;
    pthread_mutex_lock(&collector->world.lock);
    FOR_EACH_THREAD (t, &collector->world)
        count += thread_status(t) & THREAD_STOPPED && thread_sleeps_unmasked(t->tid, SIGRTMIN);
    pthread_mutex_unlock(&collector->world.lock);
    return count;
}

uint64_t longest_parked_ns(tn_heap *collector) {
    return load_relaxed(&collector->world.answers.longest_ns);
}
