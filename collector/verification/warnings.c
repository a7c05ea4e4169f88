#include "collector/verification/warnings.h"

bool warning_is_first(tn_heap *c, uintptr_t topic) {
    for (size_t i = 0; i < MOST_WARNINGS; i++) {
        uintptr_t earlier = load_relaxed(&c->slips.warned[i]);
        if (!earlier && atomic_compare_exchange_strong(&c->slips.warned[i], &earlier, topic))
            return topic != 0;
        if (earlier == topic)
            break;
    }
    return false;
}
