#include "stress/tickets.h"

#include "stress/allocate.h"
#include "stress/tally.h"
#include "stress/watchdog.h"

enum { TICKET_RING = 1 << 18, USUAL_EXTERNAL = 64 << 10, MOST_EXTERNAL = 32 << 20 };
typedef enum { SPENT, HELD, GIVEN_UP, STANDINGS } standing;

/* An entry is a ticket's number and standing, so a second callback is caught even after the entry is reused.
 * All is relaxed: ordering a callback after the death of its object is the collector's job. */
static _Atomic uint64_t ring[TICKET_RING];
static _Atomic uint64_t last_number, outstanding;
static counter *callbacks;

void tickets_declare(void) {
    callbacks = tally_declare("event", "reclaim_callback");
}

static uint64_t entry_of(ticket number) {
    return atomic_load_explicit(&ring[number % TICKET_RING], memory_order_relaxed);
}

static bool advance(ticket number, uint64_t from, standing to) {
    return atomic_compare_exchange_strong_explicit(&ring[number % TICKET_RING], &from,
                                                   number * STANDINGS + to, memory_order_relaxed,
                                                   memory_order_relaxed);
}

static void on_reclaim(void *data) {
    ticket number = (uintptr_t)data;
    uint64_t entry = entry_of(number);
    /* A child has lost the other threads, and with them objects that its copy of the model still counts. */
    CHECK(entry != number * STANDINGS + HELD || in_forked_child(),
          "reclaim callback %lu ran while its object was reachable", number);
    CHECK(entry / STANDINGS == number && entry % STANDINGS != SPENT && advance(number, entry, SPENT),
          "reclaim callback %lu ran twice, or after tn_on_reclaim had refused it", number);
    atomic_fetch_sub_explicit(&outstanding, 1, memory_order_relaxed);
    tally_add(callbacks, 1);
}

/* Now and then the size is enough to start a cycle, or to make a backlog, all by itself. */
static bool call_back_later(tn_thread *t, void *object, ticket number) {
    dice d = {number};
    void *data = (void *)(uintptr_t)number;
    if (one_in(&d, 2))
        return tn_on_reclaim(t, object, on_reclaim, data);
    size_t bytes = skewed(&d, one_in(&d, 256) ? MOST_EXTERNAL : USUAL_EXTERNAL);
    return tn_on_reclaim_sized(t, object, on_reclaim, data, bytes);
}

ticket ticket_issue(tn_thread *t, void *object) {
    ticket number = atomic_fetch_add_explicit(&last_number, 1, memory_order_relaxed) + 1;
    uint64_t entry = entry_of(number);
    if (entry % STANDINGS != SPENT || !advance(number, entry, HELD))
        return 0;
    if (!granted(call_back_later(t, object, number), "tn_on_reclaim")) {
        advance(number, number * STANDINGS + HELD, SPENT);
        return 0;
    }
    atomic_fetch_add_explicit(&outstanding, 1, memory_order_relaxed);
    return number;
}

void ticket_give_up(ticket number) {
    if (number)
        CHECK(advance(number, number * STANDINGS + HELD, GIVEN_UP), "reclaim callback %lu ran early", number);
}

bool ticket_is_pending(ticket number) {
    uint64_t entry = entry_of(number);
    return entry / STANDINGS == number && entry % STANDINGS != SPENT;
}

void ticket_check_pending(ticket number) {
    CHECK(!number || ticket_is_pending(number),
          "reclaim callback %lu has run, yet its object can still be reached", number);
}

uint64_t tickets_outstanding(void) {
    return atomic_load_explicit(&outstanding, memory_order_relaxed);
}
