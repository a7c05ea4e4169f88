#include "policies/pretenuring.h"

bool pretenuring_decide(const options *settings, site_samples *samples, bool pretenured) {
    if (!samples->judged || samples->judged < settings->pretenure_samples)
        return pretenured;
    double share = (double)samples->long_lived / samples->judged;
    bool decision = share >= (pretenured ? settings->pretenure_below : settings->pretenure_above);
    if (decision != pretenured)
        *samples = (site_samples){0}; /* the other generation judges by another measure */
    while (samples->judged > 2 * (uint64_t)settings->pretenure_samples) {
        samples->judged /= 2;
        samples->long_lived /= 2;
    }
    return decision;
}
