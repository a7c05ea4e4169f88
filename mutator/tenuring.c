/* The public calls that read the census, and that replace the tenuring policy. */
#include "collector/collector.h"
#include "threads/attachment.h"

void tn_census(tn_heap *collector, uint64_t bytes[TN_AGES]) {
    CALLER_WITHOUT_PREEMPTION();
    demography_read_latest(&collector->lifetimes.demography, bytes);
}

void tn_policy_register(tn_heap *collector, tn_policy *policy, void *data) {
    CALLER_WITHOUT_PREEMPTION();
    demography_set_policy(&collector->lifetimes.demography, policy, data);
}
