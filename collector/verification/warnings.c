#include "collector/verification/warnings.h"

bool warning_is_first(warnings *warnings, uintptr_t topic) {
    for (size_t i = 0; i < MOST_WARNINGS; i++) {
        uintptr_t earlier = load_relaxed(&warnings->topics[i]);
        if (!earlier && atomic_compare_exchange_strong(&warnings->topics[i], &earlier, topic))
            return topic != 0;
        if (earlier == topic)
            break;
    }
    return false;
}

bool warning_is_due(const warnings *warnings, uintptr_t topic) {
    for (size_t i = 0; i < MOST_WARNINGS; i++)
        if (load_relaxed(&warnings->topics[i]) == topic)
            return false;
    return !load_relaxed(&warnings->topics[MOST_WARNINGS - 1]);
}
