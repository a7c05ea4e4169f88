#include "stress/tally.h"

#include "stress/dice.h"
#include "stress/settings.h"
#include "stress/watchdog.h"

#include <stdio.h>
#include <string.h>
#include <strings.h>

enum { MAX_COUNTERS = 200, NAME_SIZE = 48 };

struct counter {
    _Atomic uint64_t count; /* relaxed */
    uint64_t this_round;    /* of a counter that the library keeps; not yet in `count` */
    bool required;
    char name[NAME_SIZE];
};

static counter counters[MAX_COUNTERS];
static size_t declared;

static const char *const statistics[] = {
    "cycles.young",
    "cycles.old",
    "cycles.mixed",
    "cycles.degenerated",
    "cycles.full",
    "bytes.allocated",
    "bytes.copied",
    "bytes.promoted",
    "bytes.promoted_in_place",
    "bytes.pretenured",
    "bytes.scope_reclaimed",
    "scopes.clean",
    "scopes.dirty",
    "sites.pretenured",
    "sites.reverted",
    "pause.count",
    "pause.abandoned",
    "threads.preempted",
};

static const char basics[] = "cycles.young,cycles.old,cycles.old_unasked,cycles.mixed,rare.mutator_copy,"
                             "bytes.promoted,bytes.promoted_in_place";

static counter *named(const char *name) {
    for (size_t i = 0; i < declared; i++)
        if (strcmp(counters[i].name, name) == 0)
            return &counters[i];
    CHECK(declared < MAX_COUNTERS, "too many counters");
    snprintf(counters[declared].name, NAME_SIZE, "%s", name);
    return &counters[declared++];
}

counter *tally_declare(const char *group, const char *event) {
    char name[NAME_SIZE];
    snprintf(name, sizeof name, "%s.%s", group, event);
    return named(name);
}

void tally_add(counter *c, uint64_t amount) {
    atomic_fetch_add_explicit(&c->count, amount, memory_order_relaxed);
}

static uint64_t total(counter *c) {
    return atomic_load_explicit(&c->count, memory_order_relaxed) + c->this_round;
}

/* tn_collect and tn_histogram count in cycles.old too. Any beyond those were concurrent old marking. */
static uint64_t unasked_old_cycles(void) {
    uint64_t cycles = total(named("cycles.old"));
    uint64_t asked = total(named("action.collect_old")) + total(named("action.histogram"));
    return cycles > asked ? cycles - asked : 0;
}

void tally_declare_library(void) {
    for (size_t i = 0; i < COUNT_OF(statistics); i++)
        named(statistics[i]);
    named("cycles.old_unasked");
    for (unsigned which = 0; which < TROUBLE_COUNT; which++)
        tally_declare("fault", trouble_name(which));
    for (rare_path path = 0; path < RARE_COUNT; path++)
        tally_declare("rare", rare_name(path));
}

void tally_read_library(tn_heap *heap) {
    for (size_t i = 0; i < COUNT_OF(statistics); i++) {
        counter *c = named(statistics[i]);
        uint64_t value = tn_stat(heap, c->name);
        CHECK(value != UINT64_MAX, "the statistic %s is unknown", c->name);
        c->this_round = value;
    }
    for (fault which = 0; which < FAULT_COUNT; which++)
        tally_declare("fault", fault_name(which))->this_round = fault_count(which);
    for (rare_path path = 0; path < RARE_COUNT; path++)
        tally_declare("rare", rare_name(path))->this_round = rare_count(path);
    counter *unasked = named("cycles.old_unasked");
    uint64_t at_least = unasked_old_cycles();
    if (at_least > total(unasked))
        tally_add(unasked, at_least - total(unasked));
}

void tally_end_round(void) {
    for (size_t i = 0; i < declared; i++) {
        tally_add(&counters[i], counters[i].this_round);
        counters[i].this_round = 0;
    }
}

static void require(const char *name) {
    size_t length = strlen(name);
    bool known = false;
    for (counter *c = counters; c < counters + declared; c++)
        if (strncasecmp(c->name, name, length) == 0 && (c->name[length] == '\0' || c->name[length] == '.'))
            known = c->required = true;
    if (!known)
        usage_error("--require: the report has no counter or group named '%s'", name);
}

static void require_each(const char *list) {
    char *copy = strdupa(list);
    char *rest = NULL;
    for (const char *name = strtok_r(copy, ", ", &rest); name; name = strtok_r(NULL, ", ", &rest)) {
        if (strcasecmp(name, "basics") == 0)
            require_each(basics);
        else
            require(name);
    }
}

void tally_set_requirements(void) {
    require_each(settings.require);
    for (unsigned which = 0; which < TROUBLE_COUNT; which++)
        if (settings.trouble[which])
            tally_declare("fault", trouble_name(which))->required = true;
}

static bool is_missing(counter *c) {
    return c->required && total(c) == 0;
}

bool tally_is_satisfied(void) {
    for (size_t i = 0; i < declared; i++)
        if (is_missing(&counters[i]))
            return false;
    return true;
}

void tally_print(void) {
    for (size_t i = 0; i < declared; i++)
        printf("%-32s %lu\n", counters[i].name, total(&counters[i]));
    for (size_t i = 0; i < declared; i++)
        if (is_missing(&counters[i]))
            fprintf(stderr, "tenure-stress: FAILED with seed %lu: %s was required but never happened\n",
                    settings.seed, counters[i].name);
}
