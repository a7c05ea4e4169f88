/* One thread reloads a table flat out. The others serve small requests at a steady rate until it has done. */
#include "harness/system.h"
#include "workloads/records.h"
#include "workloads/tree.h"
#include "workloads/workload.h"

enum { TREES = 4096, DEPTH = 7, RELOADS = 250000, REQUEST_CELLS = 2730 /* 64 KB */, INTERVAL_NS = 2000000 };

typedef MM_REF(node) tree_slot;

/* Each of these two returns how far what it read was from what it should have been. */

static uint64_t reload(task *self, tree_slot *table, uint64_t trees) {
    mm_thread *t = self->thread;
    uint64_t error = 0;
    for (uint64_t left = scaled(RELOADS, self->scale), i = 0; left > 0; left--, i = ring_next(i, trees)) {
        error += tree_consume(t, mm_load(t, &table[i])) ^ tree_nodes(DEPTH);
        mm_store(t, &table[i], tree_new(t, DEPTH));
    }
    return error;
}

/* Latency runs from when a request was due, as in serve.c. */
static uint64_t serve_lightly(task *self, tree_slot *table, uint64_t trees) {
    mm_thread *t = self->thread;
    uint64_t error = 0;
    for (uint64_t due = wall_clock_ns(), i = 0; !task_any_has_ended(self); i = ring_next(i, trees)) {
        mm_blocking_begin(t);
        sleep_until_ns(due += INTERVAL_NS);
        mm_blocking_end(t);
        error += list_churn(t, REQUEST_CELLS, 1) ^ REQUEST_CELLS * (REQUEST_CELLS + 1) / 2;
        error += tree_count(t, mm_load(t, &table[i])) ^ tree_nodes(DEPTH);
        latency_record(self->latencies, wall_clock_ns() - due);
    }
    return error;
}

uint64_t unequal(task *self) {
    mm_thread *t = self->thread;
    uint64_t trees = scaled(TREES, self->live);
    tree_slot *table = mm_new_refs(t, trees);
    for (uint64_t i = 0; i < trees; i++)
        mm_store(t, &table[i], tree_new(t, DEPTH));
    task_start_timing(self);

    uint64_t sum = self->is_first ? reload(self, table, trees) : serve_lightly(self, table, trees);
    for (uint64_t i = 0; i < trees; i++)
        sum += tree_consume(t, mm_load(t, &table[i]));
    mm_free(table);
    return sum;
}

uint64_t unequal_live_bytes(double live) {
    return scaled(TREES, live) * (SLOT_BYTES + tree_bytes(DEPTH));
}
