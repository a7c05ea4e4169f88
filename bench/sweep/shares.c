#include "sweep/shares.h"

#include <inttypes.h>

#include "harness/system.h"
#include "workloads/workload.h"

enum { ENTRIES = 60000, MESSAGES = 6000000, MESSAGES_PER_SURVIVOR = 8, SHORTEST = 64, SPREAD = 512 };

static TN_REF(uint64_t) roots[ENTRIES];
static uint64_t *pinned[ENTRIES];

typedef struct table {
    tn_thread *t;
    share share;
    uint64_t *volatile *locals;
} table;

static bool stays(const table *in, uint64_t index, staying way) {
    return in->share.way == way && index % 100 < in->share.percent;
}

/* Returns the message that was there. */
static const uint64_t *replace(const table *in, uint64_t index, uint64_t *message) {
    uint64_t *before;
    if (stays(in, index, STAYS_PINNED)) {
        if (!tn_pin(in->t, message))
            mm_out_of_memory();
        if ((before = pinned[index]))
            tn_unpin(in->t, before);
        pinned[index] = message;
    } else if (stays(in, index, STAYS_ON_STACK)) {
        before = in->locals[index];
        in->locals[index] = message;
    } else {
        before = tn_load(in->t, &roots[index]);
        tn_store(in->t, &roots[index], message);
    }
    return before;
}

double share_run(share chosen, double scale) {
    uint64_t *volatile locals[ENTRIES] = {0};
    const table in = {.t = mm_attach(), .share = chosen, .locals = locals};
    const tn_type *immovable =
        tn_type_define_as(mm_heap, &(tn_layout){.name = "immovable", .element_size = 1}, TN_IMMOVABLE, NULL);
    if (!immovable || !tn_root_add(in.t, roots, ENTRIES))
        mm_out_of_memory();
    double halfway = 0;
    for (uint64_t made = 0, count = scaled(MESSAGES, scale), random = 1; made < count; made++) {
        uint64_t index = next_random(&random) % ENTRIES, length = SHORTEST + next_random(&random) % SPREAD;
        const tn_type *type = stays(&in, index, STAYS_IMMOVABLE) ? immovable : mm_types.bytes;
        uint64_t *message = mm_checked(tn_new_array(in.t, type, length));
        *message = index;
        const uint64_t *dropped = made % MESSAGES_PER_SURVIVOR ? NULL : replace(&in, index, message);
        if (dropped && *dropped != index)
            die(EXIT_FAILURE, "entry %" PRIu64 " is lost or changed", index);
        if (made == count / 2)
            halfway = in_mib(peak_resident_bytes());
    }
    tn_detach(in.t);
    return halfway;
}
