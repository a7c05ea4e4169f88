#include "formats/log_schema.h"

const char *const cycle_kind_names[CYCLE_KINDS] = {
    [CYCLE_YOUNG] = "young",   [CYCLE_MIXED] = "mixed", [CYCLE_OLD] = "old",
    [CYCLE_GLOBAL] = "global", [CYCLE_FULL] = "full",
};

const char *const phase_names[PHASE_COUNT] = {
    [PHASE_PREPARE] = "prepare", [PHASE_ROOTS] = "roots",     [PHASE_MARK] = "mark",
    [PHASE_SWEEP] = "sweep",     [PHASE_SELECT] = "select",   [PHASE_EVACUATE] = "evacuate",
    [PHASE_UPDATE] = "update",   [PHASE_COMPACT] = "compact",
};

const char *const site_change_names[SITE_CHANGES] = {
    [SITE_PRETENURED] = "pretenured",
    [SITE_REVERTED] = "reverted",
    [SITE_IMMORTAL] = "immortal",
    [SITE_ESCAPES] = "escapes",
};

const cycle_count cycle_counts[] = {
    {"bytes", "allocated", offsetof(cycle_event, bytes.allocated)},
    {"bytes", "marked", offsetof(cycle_event, bytes.marked)},
    {"bytes", "copied", offsetof(cycle_event, bytes.copied)},
    {"bytes", "promoted", offsetof(cycle_event, bytes.promoted)},
    {"bytes", "promoted_in_place", offsetof(cycle_event, bytes.promoted_in_place)},
    {"bytes", "pretenured", offsetof(cycle_event, bytes.pretenured)},
    {"heap", "used_before", offsetof(cycle_event, heap.used_before)},
    {"heap", "used", offsetof(cycle_event, heap.used)},
    {"heap", "old_used", offsetof(cycle_event, heap.old_used)},
    {"heap", "target", offsetof(cycle_event, heap.target)},
    {"heap", "committed", offsetof(cycle_event, heap.committed)},
    {"heap", "metadata", offsetof(cycle_event, heap.metadata)},
    {"heap", "pinned_regions", offsetof(cycle_event, heap.pinned_regions)},
    {"heap", "live", offsetof(cycle_event, heap.live)},
    {"scopes", "clean", offsetof(cycle_event, scopes.clean)},
    {"scopes", "dirty", offsetof(cycle_event, scopes.dirty)},
    {"scopes", "reclaimed", offsetof(cycle_event, scopes.reclaimed)},
    {"scopes", "wasted", offsetof(cycle_event, scopes.wasted)},
    {NULL, NULL, 0},
};
