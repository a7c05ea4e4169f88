#include <string.h>

#include "harness/system.h"
#include "workloads/workload.h"

/* A slot, a record and its bytes for each key and each reply. A key's bytes round up to 163 on average. */
#define SERVE_LIVE_BYTES (1000000 * (8 + 24 + 8 + 163) + 50000 * (8 + 24 + 8 + 64))

const workload workloads[] = {
    {"trees", "short-lived trees of every size", trees, 300 * MIB, 0, 168750831, false},
    {"window", "a sliding window of 1 KB messages", window, 600 * MIB, 0, 349992590, false},
    {"serve", "a cache server, flat out", serve, 600 * MIB, SERVE_LIVE_BYTES, 35993188813813, true},
    {"latency", "serve, at 400,000 requests a second", serve_paced, 600 * MIB, SERVE_LIVE_BYTES,
     23998588320811, true},
    {"phases", "mid-lived and long-lived data in turn", phases, 300 * MIB, 0, 302788604, false},
    {"splay", "a splay tree whose nodes die at every age", splay, 300 * MIB, 0, 1073296606962627, true},
    {"queue", "items that live about three young cycles", queue, 300 * MIB, 0, 208600000, false},
    {"spike", "a backlog that builds up and drains", spike, 300 * MIB, 0, 246052620, true},
    {"serve-scoped", "serve, with each request in a scope", serve_scoped, 600 * MIB, SERVE_LIVE_BYTES,
     35993188813813, true},
    {"index", "long-lived data from a few sites", build_index, 300 * MIB, 0, 30472804015, true},
    {"gcbench", "one site, long-lived and then short-lived", gcbench, 512 * MIB, 0, 245611222, false},
    {0},
};

const workload *workload_named(const char *name) {
    for (const workload *w = workloads; w->name; w++)
        if (strcmp(w->name, name) == 0)
            return w;
    return NULL;
}
