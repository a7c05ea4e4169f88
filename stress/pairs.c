#include "stress/pairs.h"

#include "stress/tally.h"

#include <stdio.h>

enum { MOST_VALUES = HOLD_COUNT };

static const struct {
    const char *name;
    unsigned count;
    const char *values[MOST_VALUES];
} dimensions[DIMENSIONS] = {
    [TRAITS] = {"traits", TRAIT_SETS, {"none", "immovable", "aligned", "immovable_aligned"}},
    [CONTENTS] = {"contents", CONTENTS_COUNT, {"data", "slots"}},
    [SIZE] = {"size", SIZE_COUNT, {"empty", "tiny", "card_edge", "card", "medium", "half_region", "large"}},
    [BIRTH] = {"birth", BIRTH_COUNT, {"plain", "scope", "clone", "pretenured"}},
    [REFERENCE] = {"reference", REFERENCE_COUNT, {"direct", "weak_to_kept", "weak_to_dropped"}},
    [HOLD] = {"hold",
              HOLD_COUNT,
              {"local", "interior", "added_local", "pin", "fiber", "root", "slot", "none"}},
    [AGE] = {"age", AGE_COUNT, {"newborn", "survivor"}},
    [CYCLE] = {"cycle", CYCLE_COUNT, {"young", "mixed", "old", "degenerated", "full", "out_of_memory"}},
};

/* The thread that is noting writes these. The earlier dimension comes first. */
static bool met[DIMENSIONS][MOST_VALUES][DIMENSIONS][MOST_VALUES];
static unsigned unmet, total;
static counter *pairs_met, *all_met;

void pairs_declare(void) {
    for (dimension a = 0; a < DIMENSIONS; a++)
        for (dimension b = a + 1; b < DIMENSIONS; b++)
            total += dimensions[a].count * dimensions[b].count;
    unmet = total;
    pairs_met = tally_declare("pairs", "met");
    all_met = tally_declare("pairs", "all_met");
}

const char *value_name(dimension which, unsigned value) {
    return dimensions[which].values[value];
}

void pairs_note(const draw *d) {
    for (dimension a = 0; a < DIMENSIONS; a++) {
        for (dimension b = a + 1; b < DIMENSIONS; b++) {
            bool *pair = &met[a][d->in[a]][b][d->in[b]];
            if (*pair)
                continue;
            *pair = true;
            tally_add(pairs_met, 1);
            tally_add(all_met, --unmet == 0);
        }
    }
}

/* One line has the values of `a` that one value of `b` has not met. */
static void print_unmet(dimension a, dimension b, unsigned of_b) {
    bool any = false;
    for (unsigned of_a = 0; of_a < dimensions[a].count; of_a++) {
        if (met[a][of_a][b][of_b])
            continue;
        if (!any)
            printf("not met: %s=%s with %s=", dimensions[b].name, value_name(b, of_b), dimensions[a].name);
        printf("%s%s", any ? "," : "", value_name(a, of_a));
        any = true;
    }
    if (any)
        putchar('\n');
}

void pairs_print_unmet(void) {
    printf("met %u of %u pairs\n", total - unmet, total);
    for (dimension b = 0; b < DIMENSIONS; b++)
        for (unsigned of_b = 0; of_b < dimensions[b].count; of_b++)
            for (dimension a = 0; a < b; a++)
                print_unmet(a, b, of_b);
}
