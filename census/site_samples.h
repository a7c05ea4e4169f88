/* How the sampled objects of one allocation site fared. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef struct site_samples {
    uint32_t judged, long_lived;
} site_samples;

static inline void site_samples_add(site_samples *samples, bool long_lived) {
    samples->judged++;
    samples->long_lived += long_lived;
}
