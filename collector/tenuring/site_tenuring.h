/* Puts each context's census to policy=sites, or to pretenure=on, and acts on the answers. */
#pragma once

#include "collector/observation/journal.h"
#include "collector/tenuring/populations.h"

/* The collector's thread writes it. */
typedef struct site_tenuring {
    const options *settings;
    const journal *journal;
    demography *demography;
    populations *populations;
    contexts *tree;
    function_names *names;

    switch_or_auto pretenure;                          /* as it was when the choices were made */
    uint64_t quiet_cycles;                             /* since the choice for a large population changed */
    _Atomic uint64_t sites_pretenured, sites_reverted; /* any thread reads them */
} site_tenuring;

/* Follows the options, and forgets the choices of a rule that is no longer in force. */
void site_tenuring_prepare(site_tenuring *sites);

/* After the heap's own threshold is chosen. */
void site_tenuring_decide(site_tenuring *sites, uint64_t cycle);
