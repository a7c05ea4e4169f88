/* Blackburn and others' classes of lifetime, for objects and for the sites that allocate them. */
#pragma once

#include "formats/advice.h"
#include "tools/trace/trace.h"

typedef struct lifetime_limits {
    uint64_t short_age;    /* an object that lives less than this is short-lived */
    uint64_t immortal_gap; /* any other that dies this close to the end is immortal */
} lifetime_limits;

typedef struct site_tally {
    uint32_t site;
    uint64_t bytes[LIFETIMES]; /* by the class of each object */
    uint64_t cut_short;        /* short-lived only because the trace ended */
    lifetime verdict;
} site_tally;

static inline uint64_t site_bytes(const site_tally *tally) {
    return tally->bytes[LIFETIME_SHORT] + tally->bytes[LIFETIME_LONG] + tally->bytes[LIFETIME_IMMORTAL];
}

/* One for each site of the trace, most bytes first. The caller frees it. */
site_tally *classify_sites(const trace *recorded, lifetime_limits limits);
