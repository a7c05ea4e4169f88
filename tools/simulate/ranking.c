#include "tools/simulate/ranking.h"

#include "base/options/option_table.h"
#include "base/options/options.h"
#include "tools/command.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Every play takes about as long as the program spent allocating, and neighbours among the higher ages differ
 * little. */
static const unsigned FIXED_AGES[] = {0, 1, 2, 3, 4, 7, 15};

static void list_contenders(ranking *out) {
    const option_spec *policy = option_table;
    while (strcmp(policy->name, "policy") != 0)
        policy++;
    out->count = 0;
    for (unsigned i = 0; policy->choices[i]; i++)
        if (i != POLICY_FIXED)
            snprintf(out->places[out->count++].options, sizeof out->places->options, "policy=%s",
                     policy->choices[i]);
    for (size_t i = 0; i < sizeof FIXED_AGES / sizeof *FIXED_AGES; i++)
        snprintf(out->places[out->count++].options, sizeof out->places->options,
                 "policy=fixed,tenuring_age=%u", FIXED_AGES[i]);
}

static int by_cpu(const void *left, const void *right) {
    const heap_costs *a = left, *b = right;
    return (a->cpu_ns > b->cpu_ns) - (a->cpu_ns < b->cpu_ns);
}

static int cheapest_first(const void *left, const void *right) {
    return by_cpu(&((const contender *)left)->costs, &((const contender *)right)->costs);
}

bool rank_policies(ranking *out, const player *prepared, const char *options, unsigned runs,
                   tn_error *error) {
    list_contenders(out);
    heap_costs(*plays)[RUNS_MAX] = must_allocate(out->count, sizeof *plays);
    bool done = true;
    for (unsigned run = 0; run < runs; run++) {
        for (size_t i = 0; done && i < out->count; i++) {
            char *all = must_format("%s,%s", options, out->places[i].options);
            done = player_play(prepared, all, "", &plays[i][run], error);
            free(all);
        }
    }
    for (size_t i = 0; i < out->count; i++) {
        qsort(plays[i], runs, sizeof **plays, by_cpu);
        out->places[i].costs = plays[i][runs / 2];
    }
    qsort(out->places, out->count, sizeof *out->places, cheapest_first);
    free(plays);
    return done;
}
