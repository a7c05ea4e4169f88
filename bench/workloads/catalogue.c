#include <string.h>

#include "harness/system.h"
#include "workloads/workload.h"

const workload workloads[] = {
    {"trees", "short-lived trees of every size", trees, trees_live_bytes, 300 * MIB, .checksum = 168750831},
    {"window", "a sliding window of 1 KB messages", window, window_live_bytes, 600 * MIB,
     .checksum = 349992590},
    {"serve", "a cache server, flat out", serve, serve_live_bytes, 600 * MIB, .checksum = 35993188813813,
     .seeded = true},
    {"latency", "serve, at 400,000 requests a second", serve_paced, serve_live_bytes, 600 * MIB,
     .checksum = 23998588320811, .seeded = true},
    {"phases", "mid-lived and long-lived data in turn", phases, phases_live_bytes, 300 * MIB,
     .checksum = 302788604},
    {"splay", "a splay tree whose nodes die at every age", splay, splay_live_bytes, 300 * MIB,
     .checksum = 1073296606962627, .seeded = true},
    {"queue", "items that live about three young cycles", queue, queue_live_bytes, 300 * MIB,
     .checksum = 208600000},
    {"spike", "a backlog that builds up and drains", spike, spike_live_bytes, 300 * MIB,
     .checksum = 246052620, .seeded = true},
    {"serve-scoped", "serve, with each request in a scope", serve_scoped, serve_live_bytes, 600 * MIB,
     .checksum = 35993188813813, .seeded = true},
    {"index", "long-lived data from a few sites", build_index, index_live_bytes, 300 * MIB,
     .checksum = 30472804015, .seeded = true},
    {"gcbench", "one site, long-lived and then short-lived", gcbench, gcbench_live_bytes, 512 * MIB,
     .checksum = 245611222},
    {"persistent", "a persistent tree, updated by copying a path", persistent, persistent_live_bytes,
     200 * MIB, .checksum = 311575668, .seeded = true},
    {"lru", "an LRU cache whose list each request rewires", lru, lru_live_bytes, 240 * MIB,
     .checksum = 6001790258339, .seeded = true},
    {"deep", "a recursive map, under 20,000 frames", deep, deep_live_bytes, 64 * MIB,
     .checksum = 107790010000, .stack_bytes = deep_stack_bytes},
    {"pool", "serve on four threads that sleep between requests", serve_pooled, pool_live_bytes, 150 * MIB,
     .checksum = 3005069940099, .seeded = true, .threads = POOL_THREADS},
    {"populations", "a server with records, connections and scratch", populations, populations_live_bytes,
     260 * MIB, .checksum = 17581670384, .seeded = true},
    {"swap", "populations, whose sites swap lifetimes halfway", swap, populations_live_bytes, 260 * MIB,
     .checksum = 17581670384, .seeded = true},
    {"unequal", "one heavy allocator beside light, paced ones", unequal, unequal_live_bytes, 75 * MIB,
     .checksum = 1044480, .threads = 3},
    {"documents", "documents of small objects, strings and arrays", document_store, documents_live_bytes,
     300 * MIB, .checksum = 353989048651, .seeded = true},
    {"tables", "big open-addressed tables that grow and are rebuilt", hash_tables, tables_live_bytes,
     300 * MIB, .checksum = 470859364, .seeded = true},
    {"trie", "a wide persistent trie that the threads share", shared_trie, trie_live_bytes, 200 * MIB,
     .checksum = 765835841628, .seeded = true, .shared = true},
    {"buffers", "byte buffers from 32 bytes to 4 MB", byte_buffers, buffers_live_bytes, 400 * MIB,
     .checksum = 3080440387, .seeded = true},
    {"relay", "messages that each thread hands to the next", relay, relay_live_bytes, 200 * MIB,
     .checksum = 4561112070, .seeded = true, .shared = true},
    {"fifo", "a FIFO cache of values of mixed sizes", fifo_cache, fifo_live_bytes, 400 * MIB,
     .checksum = 240011746281, .seeded = true},
    {0},
};

const workload *workload_named(const char *name) {
    for (const workload *w = workloads; w->name; w++)
        if (strcmp(w->name, name) == 0)
            return w;
    return NULL;
}
