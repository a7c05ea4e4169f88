/* A switch only notes where the frames begin. The collector reads a suspended fiber's stack once, while
 * threads run, and parks it: it pins the objects that the stack points into, and forgets the fiber until it
 * next runs.
 *
 *                resumed                 a snapshot               the collector pins
 *     PARKED  ---------->  this epoch's  -------------->  due  ---------------------->  PARKED
 *                               ^                          |
 *                               +--- resumed; or running --+
 *
 * Invariant fibers.parked: a fiber is in the list, or its pins hold everything that its stack does.
 *
 * The snapshot. A fiber that is running when its thread's stack is read is read with it, a parked one has its
 * pins, and one that a grey thread suspends is noted there and then. A due one is read by whoever comes
 * first: the collector, or the thread that is about to resume it and could then hide its pointers. They race
 * for `ran`, and neither waits. If the collector loses, it may have read a stack that was changing, which
 * does no more harm than a stale word. Pins are taken back only from a fiber that was due, so the snapshot
 * has its stack by one of these ways. One that may hold an object newer than the snapshot has this epoch, and
 * so is not parked.
 *
 * Holding in place. A fiber that has run since it was parked has pointers that no pin covers. So from the
 * choice of the set until its load barrier is on, a thread holds the objects of each fiber that it suspends.
 * A handshake makes sure that all do, and the collector then does the same for the list.
 *
 * Removal. The collector announces which stack it is reading and then loads `top`; a remover clears `top` and
 * then loads the announcement; all four are sequentially consistent. The record stays in the list, to be used
 * again by the next fiber or freed by the next cycle. tests/models checks this protocol. */
#include "threads/fibers.h"

#include "base/fault.h"

#define RECORD_SIZE align_up(sizeof(tn_fiber), CACHE_LINE) /* so that two threads' switches share no line */

enum { FIBERS_BETWEEN_RESTS = 64 };

void fibers_init(fiber_table *table, heap *h, pin_table *pins) {
    table->heap = h;
    table->pins = pins;
    store_relaxed(&table->epoch, FIBER_PARKED + 1);
    lock_init(&table->lock);
    CDS_INIT_LIST_HEAD(&table->present);
    CDS_INIT_LIST_HEAD(&table->spare);
}

static void free_record(tn_fiber *f) {
    cds_list_del(&f->in_table);
    meta_free(f->table->pins->arena, f->pins.objects, f->pins.count * sizeof *f->pins.objects);
    meta_free(f->table->pins->arena, f, RECORD_SIZE);
}

void fibers_destroy(fiber_table *table) {
    cds_list_splice(&table->spare, &table->present);
    for (tn_fiber *f; (f = fiber_after(table, &table->present));)
        free_record(f);
}

/* Under the lock. */
static tn_fiber *obtain_record(fiber_table *table) {
    if (!cds_list_empty(&table->spare)) {
        tn_fiber *f = cds_list_entry(table->spare.next, tn_fiber, in_table);
        cds_list_del(&f->in_table);
        return f;
    }
    tn_fiber *f = meta_alloc(table->pins->arena, RECORD_SIZE);
    if (f)
        f->table = table;
    return f;
}

tn_fiber *fibers_add(fiber_table *table, uintptr_t low, uintptr_t high) {
    if (!atomic_load(&table->used))
        atomic_store(&table->used, true);
    pthread_mutex_lock(&table->lock);
    tn_fiber *f = obtain_record(table);
    if (f) {
        f->low = low;
        f->high = high;
        f->removed = f->ended = false;
        cds_list_add(&f->in_table, &table->present);
    }
    pthread_mutex_unlock(&table->lock);
    return f;
}

void fibers_remove(tn_fiber *f) {
    fiber_table *table = f->table;
    atomic_store(&f->top, 0);
    while (atomic_load(&table->reading) == f)
        sched_yield();
    pthread_mutex_lock(&table->lock);
    f->removed = true;
    cds_list_move(&f->in_table, &table->spare);
    pthread_mutex_unlock(&table->lock);
}

static void list(tn_fiber *f) {
    f->next = load_relaxed(&f->table->listed);
    while (!atomic_compare_exchange_weak_explicit(&f->table->listed, &f->next, f, memory_order_release,
                                                  memory_order_relaxed))
        continue;
}

bool fiber_wake(tn_fiber *f) {
    fault_yield();
    bool was_due = atomic_exchange(&f->ran, load_relaxed(&f->table->epoch)) != FIBER_PARKED;
    if (!was_due)
        list(f);
    return was_due;
}

void fiber_visit(const tn_fiber *f, word_visitor *visit, void *context) {
    const heap *h = f->table->heap;
    uintptr_t top = atomic_load(&f->top);
    if (top)
        stack_visit(top, f->high, heap_pointer_floor(h), h->span, visit, context);
}

static void read_stack(tn_fiber *f, word_visitor *visit, void *context) {
    fiber_table *table = f->table;
    atomic_store(&table->reading, f);
    fault_yield();
    fiber_visit(f, visit, context);
    atomic_store_explicit(&table->reading, NULL, memory_order_release);
    table->stacks_read++;
}

void fibers_visit_listed(fiber_table *table, word_visitor *visit, void *context) {
    for (tn_fiber *f = atomic_load_explicit(&table->listed, memory_order_acquire); f; f = f->next)
        read_stack(f, visit, context);
}

void fibers_take_snapshot(fiber_table *table) {
    atomic_fetch_add(&table->epoch, 1);
    table->due = atomic_exchange_explicit(&table->listed, NULL, memory_order_acquire);
}

static void drop_pins(tn_fiber *f) {
    stack_pins_drop(&f->pins, f->table->pins, f->table->heap);
}

static bool free_if_removed(tn_fiber *f) {
    fiber_table *table = f->table;
    pthread_mutex_lock(&table->lock);
    bool removed = f->removed;
    if (removed)
        free_record(f);
    pthread_mutex_unlock(&table->lock);
    return removed;
}

static void park(tn_fiber *f, holdings *found) {
    uint64_t ran = atomic_load(&f->ran), epoch = load_relaxed(&f->table->epoch);
    bool pinned = false;
    if (ran == epoch) {
        drop_pins(f);
    } else {
        read_stack(f, holdings_add_word, found);
        pinned = stack_pins_replace(&f->pins, found);
    }
    if (!f->pins.count && !load_relaxed(&f->top) && free_if_removed(f))
        return;
    fault_yield();
    /* One that cannot be parked must not stay due: a stale word could revive an object once marking is over.
     */
    if (!atomic_compare_exchange_strong(&f->ran, &ran, pinned ? FIBER_PARKED : epoch) || !pinned)
        list(f);
}

void fibers_park(fiber_table *table, holdings *found, void (*rest)(void *context), void *context) {
    for (size_t done = 1; table->due; done++) {
        tn_fiber *f = table->due;
        table->due = f->next;
        park(f, found);
        if (done % FIBERS_BETWEEN_RESTS == 0)
            rest(context);
    }
}

void fibers_unpark_all(fiber_table *table) {
    FOR_EACH_FIBER (f, table)
        if (!fiber_is_awake(f))
            fiber_wake(f);
    for (tn_fiber *f = load_relaxed(&table->listed); f; f = f->next)
        drop_pins(f);
}
