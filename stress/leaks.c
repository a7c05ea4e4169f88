#include "stress/leaks.h"

#include "collector/collector.h"
#include "stress/service.h"
#include "stress/tickets.h"
#include "stress/watchdog.h"

/* tn_collect needs an attached thread, and any stack may hold a word that happens to point at an object. */
tn_thread *collect_exactly(tn_heap *heap) {
    if (tn_current(heap))
        tn_detach(tn_current(heap));
    job full = {.kind = JOB_FULL};
    control_submit(&heap->control, &full);
    CHECK(control_await(&heap->control, &full), "a last collection did not run");
    tn_thread *t = tn_attach(heap);
    CHECK(t, "tn_attach failed");
    return t;
}

void check_nothing_is_left(tn_heap *heap) {
    watchdog_report("the last collection");
    tn_thread *t = collect_exactly(heap);
    must_verify(t);
    tn_type_usage most;
    CHECK(tn_histogram(t, &most, 1) == 0, "%lu objects of %s outlived every reference to them", most.objects,
          most.name);
    watchdog_report("waiting for reclaim callbacks");
    tn_reclaim_wait(t);
    CHECK(tickets_outstanding() == 0, "%lu callbacks never ran", tickets_outstanding());
    CHECK(tn_stat(heap, "heap.external") == 0, "heap.external is %lu with no callback left",
          tn_stat(heap, "heap.external"));
    tn_detach(t);
}
