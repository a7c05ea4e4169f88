/* Fibers: stacks that belong to no thread while they are suspended. fibers.c has the protocol. */
#pragma once

#include "threads/safepoint.h"
#include "threads/stack_pins.h"

enum { FIBER_PARKED }; /* in place of an epoch */

struct tn_fiber {
    /* Written by whichever thread has the fiber; the host's own switch orders one after the other. */
    struct fiber_table *table;
    tn_thread *thread;     /* that is running it, or NULL */
    uintptr_t low, high;   /* the collector reads `high` only once it has seen a `top` */
    _Atomic uintptr_t top; /* where its frames begin; 0 unless it is suspended */
    bool ended;            /* it was left by some other way than tn_fiber_switch */

    _Atomic uint64_t ran; /* the epoch in which it last did, or FIBER_PARKED */
    tn_fiber *next; /* in a list; written by whoever has made `ran` an epoch, and then by the collector */

    bool removed; /* under the table's lock, like the next */
    struct cds_list_head in_table;

    stack_pins pins; /* the collector's thread alone */
};

/* Only running threads and the collector's take the lock, so a fork finds it free. */
typedef struct fiber_table {
    heap *heap; /* constant, like the next */
    pin_table *pins;
    _Atomic uint64_t epoch; /* the collector advances it for each snapshot */
    _Atomic bool used;      /* set by the first fiber, for good */

    _Alignas(CACHE_LINE) _Atomic(tn_fiber *) listed; /* pushed by any thread; taken for each snapshot */
    pthread_mutex_t lock;
    struct cds_list_head present, spare; /* under the lock */

    /* Written by the collector's thread. */
    _Alignas(CACHE_LINE) _Atomic(tn_fiber *) reading;
    tn_fiber *due;
    uint64_t stacks_read;
} fiber_table;

#define FOR_EACH_FIBER(f, table) \
    for (tn_fiber *f = fiber_after(table, &(table)->present); (f); (f) = fiber_after(table, &(f)->in_table))

static inline tn_fiber *fiber_after(const fiber_table *table, const struct cds_list_head *link) {
    return link->next == &table->present ? NULL
                                         : (tn_fiber *)((char *)link->next - offsetof(tn_fiber, in_table));
}

void fibers_init(fiber_table *table, heap *h, pin_table *pins);
void fibers_destroy(fiber_table *table);

/* For threads. */

tn_fiber *fibers_add(fiber_table *table, uintptr_t low, uintptr_t high); /* or NULL */
void fibers_remove(tn_fiber *f); /* once woken. On return the collector has stopped reading its stack */

/* Before a fiber is resumed or removed. If the second returns true, the marking under way still needs what
 * its stack holds. */
static inline bool fiber_is_awake(const tn_fiber *f) {
    return load_relaxed(&f->ran) == load_relaxed(&f->table->epoch);
}
bool fiber_wake(tn_fiber *f);

/* For a listed fiber that may have run since the epoch advanced, and whose stack has been noted. */
static inline void fiber_note_running(tn_fiber *f) {
    store_relaxed(&f->ran, load_relaxed(&f->table->epoch));
}

/* The thread has left its fiber, if it has one, for good; or has vanished in a fork. */
static inline void fiber_end(const tn_thread *t) {
    if (!t->fiber)
        return;
    t->fiber->thread = NULL;
    t->fiber->ended = true;
}

/* Visits the words of a suspended fiber's stack that point into the heap. */
void fiber_visit(const tn_fiber *f, word_visitor *visit, void *context);

/* For the collector. */

/* Once every thread is grey, and before the heap's epoch advances. */
void fibers_take_snapshot(fiber_table *table);

/* Parks the fibers that have run. `rest` is called now and then. */
void fibers_park(fiber_table *table, holdings *found, void (*rest)(void *context), void *context);

/* Visits the words of the suspended fibers that are not parked, as of the latest handshake or later. */
void fibers_visit_listed(fiber_table *table, word_visitor *visit, void *context);

/* Between cycles, with the world stopped: takes back every fiber's pins. */
void fibers_unpark_all(fiber_table *table);
