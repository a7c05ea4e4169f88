/* A host with an RCU of its own. Neither it nor the collector may hold up the other. */
#include "exercise.h"

#include <stdatomic.h>

#ifndef FLAVOUR
#define FLAVOUR bp
#define FLAVOUR_HEADER <urcu/urcu-bp.h>
#endif
#include FLAVOUR_HEADER

#define JOIN(flavour, call) urcu_##flavour##_##call
#define EXPAND(flavour, call) JOIN(flavour, call)
#define HOST_RCU(call) EXPAND(FLAVOUR, call)

static atomic_int callbacks;

static void count_callback(struct rcu_head *head) {
    (void)head;
    callbacks++;
}

static void *use_the_library(void *unused) {
    exercise_a_heap();
    return unused;
}

int main(void) {
    static struct rcu_head head;
    pthread_t thread;
    HOST_RCU(register_thread)();

    /* No grace period can end during this read section, so the library must wait for none. */
    HOST_RCU(read_lock)();
    HOST_RCU(call_rcu)(&head, count_callback);
    REQUIRE(pthread_create(&thread, NULL, use_the_library, NULL) == 0 && pthread_join(thread, NULL) == 0);
    REQUIRE(callbacks == 0);
    HOST_RCU(read_unlock)();

    /* And the library must have left no read section open. */
    exercise_a_heap();
    HOST_RCU(synchronize_rcu)();
    HOST_RCU(barrier)();
    REQUIRE(callbacks == 1);
    HOST_RCU(unregister_thread)();
    return 0;
}
