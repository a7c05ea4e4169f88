/* cds_lfht and cds_wfcq at their best: inlined, with the fastest flavour of RCU, payloads inside the nodes,
 * and jemalloc. */
#define _LGPL_SOURCE
#include "rival_hash.h"

#include <stdlib.h>
#include <string.h>
#include <urcu-qsbr.h>
#include <urcu/rculfhash.h>
#include <urcu/wfcqueue.h>

typedef int context;

typedef struct item {
    struct cds_lfht_node node;
    key key;
    payload value;
    struct rcu_head deferral;
} item;

typedef struct message {
    struct cds_wfcq_node node;
    payload value;
} message;

static struct cds_lfht *map;
static _Alignas(64) struct cds_wfcq_head head;
static _Alignas(64) struct cds_wfcq_tail tail;

static inline void *allocate(size_t size) {
    void *memory = malloc(size);
    if (!memory)
        check(false, "out of memory");
    return memory;
}

static int has_key(struct cds_lfht_node *node, const void *k) {
    return memcmp(&((item *)node)->key, k, sizeof(key)) == 0;
}

static void free_item(struct rcu_head *deferral) {
    free(caa_container_of(deferral, item, deferral));
}

static inline item *find(const key *k) {
    struct cds_lfht_iter at;
    cds_lfht_lookup(map, hash_of(k), has_key, k, &at);
    return (item *)cds_lfht_iter_get_node(&at);
}

static inline bool map_get(context c, key k, payload *read) {
    (void)c;
    item *found = find(&k);
    if (found)
        *read = found->value;
    return found;
}

static inline void map_put(context c, key k, payload value) {
    (void)c;
    item *fresh = allocate(sizeof *fresh);
    fresh->key = k;
    fresh->value = value;
    item *old = (item *)cds_lfht_add_replace(map, hash_of(&k), has_key, &k, &fresh->node);
    if (old)
        call_rcu(&old->deferral, free_item);
}

static inline void map_remove(context c, key k) {
    (void)c;
    item *found = find(&k);
    if (found && cds_lfht_del(map, &found->node) == 0)
        call_rcu(&found->deferral, free_item);
}

static inline void queue_push(context c, payload value) {
    (void)c;
    message *fresh = allocate(sizeof *fresh);
    cds_wfcq_node_init(&fresh->node);
    fresh->value = value;
    cds_wfcq_enqueue(&head, &tail, &fresh->node);
}

static inline bool queue_pop(context c, payload *read) {
    (void)c;
    message *first = (message *)cds_wfcq_dequeue_blocking(&head, &tail);
    if (!first)
        return false;
    *read = first->value;
    free(first); // NOLINT(clang-analyzer-unix.Malloc): a blocking dequeue never gives WOULDBLOCK
    return true;
}

static inline void rest(context c) {
    (void)c;
    rcu_quiescent_state();
}

#include "job.h"

void contender_open(void) {
    draw_secret();
    check((map = cds_lfht_new(1, 1, 0, CDS_LFHT_AUTO_RESIZE | CDS_LFHT_ACCOUNTING, NULL)), "out of memory");
    cds_wfcq_init(&head, &tail);
}

void contender_run(job *j) {
    /* Left to itself, it grows in the background, and may lag far behind. */
    if (j->kind == FILL_MAP)
        cds_lfht_resize(map, 1UL << (64 - __builtin_clzl(j->size)));
    rcu_register_thread();
    run_job(0, j);
    rcu_unregister_thread();
}

void contender_settle(void) {
    rcu_barrier();
}
