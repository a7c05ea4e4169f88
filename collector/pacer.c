/* Once less than a third of the runway is left, each byte allocated costs its thread some bytes of the
 * collector's work, at a price that rises without bound as the rest goes. However much work the cycle turns
 * out to have, it is then paid for before the memory is gone, so nothing needs estimating. */
#include "collector/pacer.h"

#include "collector/control.h"
#include "threads/attachment.h"

#define LEAST_PAYMENT (64 * KIB) /* about one slice */
#define LARGEST_DEBT (2 * MIB)   /* bounds the delay of any one allocation */
#define LONGEST_IDLE (100 * MILLISECOND)
#define BASE_PRICE 4.0

static double price(size_t available, size_t runway) {
    double shortage = (double)runway / 3 / (double)(available + 1);
    return BASE_PRICE * (shortage * shortage - 1);
}

/* There is no slice to take: the collector's thread is between jobs, or waiting for a processor. */
static void step_aside(tn_thread *t) {
    attachment_begin_wait();
    thread_sleep(20 * MICROSECOND);
    attachment_end_wait();
    thread_unload_buffer(t);
}

void pacer_charge_past_trigger(tn_thread *t, size_t bytes, size_t available) {
    tn_heap *c = t->collector;
    size_t runway = load_relaxed(&c->planner.runway);
    control_want_cycle(c);
    if (available >= runway / 3)
        return;
    double debt = (double)t->assist_debt + price(available, runway) * (double)bytes;
    t->assist_debt = debt > (double)LARGEST_DEBT ? LARGEST_DEBT : debt > 0 ? (uint64_t)debt : 0;
    if (t->assist_debt < LEAST_PAYMENT)
        return;
    uint64_t started = now_ns();
    if (!gang_assist(&c->gang, t, t->assist_debt) && available < runway / 6)
        step_aside(t);
    t->assist_debt = 0;
    add_relaxed(&c->totals.stall_ns, now_ns() - started);
}

bool pacer_see_cycle_out(tn_thread *t) {
    tn_heap *c = t->collector;
    const heap *h = &c->heap;
    size_t enough = control_enough_room(h, false);
    uint64_t started = now_ns(), idle_since = started;
    while (heap_available(h) < enough && load_relaxed(&c->control.cycle_wanted)) {
        if (gang_assist(&c->gang, t, LARGEST_DEBT))
            idle_since = now_ns();
        else if (now_ns() - idle_since < LONGEST_IDLE)
            step_aside(t);
        else
            break;
    }
    add_relaxed(&c->totals.stall_ns, now_ns() - started);
    return heap_available(h) >= enough;
}
