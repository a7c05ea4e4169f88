#include "base/options/option_table.h"

#include "base/options/number.h"
#include "base/options/options.h"

#include <inttypes.h>

#define MEBIBYTE (UINT64_C(1) << 20)
#define TEBIBYTE (UINT64_C(1) << 40)

#define FIELD(field, type) .name = #field, .offset = offsetof(options, field), .kind = (type)
#define SIZE(field, low) FIELD(field, OPTION_SIZE), .least = (low), .most = TEBIBYTE
#define COUNT(field, low, high) FIELD(field, OPTION_COUNT), .least = (low), .most = (high)
#define AGE(field) COUNT(field, 0, TN_AGES - 1)
#define FRACTION(field) FIELD(field, OPTION_FRACTION)
#define SWITCH(field) FIELD(field, OPTION_SWITCH)
#define CHOICE(field, names) FIELD(field, OPTION_CHOICE), .choices = (names)
#define PATH(field) FIELD(field, OPTION_PATH), .unset = "none"
#define POLICY_NAME(constant, name, function) name,

static const char *const policies[] = {BUILT_IN_POLICIES(POLICY_NAME) NULL};
static const char *const strategies[] = {"memory", "cpu", NULL};
static const char *const censuses[] = {"mark", "evac", NULL};
static const char *const dark_matters[] = {"apportion", "ignore", NULL};
static const char *const region_ages[] = {"min", "majority", "max", NULL};

const option_spec option_table[] = {
    {SIZE(max_heap, 2 * MEBIBYTE), .changes = BETWEEN_CYCLES, .unset = "half of RAM or of the cgroup limit",
     .help = "The size past which the heap never grows."},
    {SIZE(soft_max_heap, 0), .changes = BETWEEN_CYCLES,
     .unset = "max_heap, or half of the cgroup's memory.high",
     .help = "A size to stay under, unless collection would then take half of the CPU time."},
    {SIZE(min_heap, 0), .changes = BETWEEN_CYCLES, .unset = "256K",
     .help = "Memory made resident at creation and never returned."},
    {FIELD(headroom, OPTION_RATIO), .changes = BETWEEN_CYCLES, .least = 1, .most = 10000, .initial = "100%",
     .help = "How far the heap should grow over its live data. It may pass that."},
    {FRACTION(gc_time_limit), .changes = BETWEEN_CYCLES, .unset = "none",
     .help = "Near max_heap, allocations may return NULL once collection takes more than this share of the "
             "CPU time."},
    {COUNT(gc_threads, 0, 256), .changes = BETWEEN_CYCLES, .unset = "the processors allowed",
     .help = "The most collector threads that work at once."},
    {COUNT(uncommit_delay_ms, 0, UINT32_MAX), .changes = BETWEEN_CYCLES, .initial = "10000",
     .help = "How long free memory above min_heap is kept."},
    {SWITCH(huge_pages), .initial = "on", .help = "Ask for transparent huge pages."},
    {SWITCH(foreign), .initial = "off",
     .help = "Let a slot hold any word that is not an address in this heap."},
    {PATH(log), .changes = BETWEEN_CYCLES,
     .help = "A file of JSON Lines, or stderr for one readable line a cycle."},
    {SWITCH(log_append), .changes = BETWEEN_CYCLES, .initial = "off",
     .help = "Add to an existing log in place of emptying it."},
    {SWITCH(verify), .initial = "off", .help = "Check the heap around every phase, and poison freed memory."},
    {SWITCH(continuous), .initial = "off",
     .help = "Collect and move without rest, to expose a program's bugs."},

    {CHOICE(policy, policies), .changes = BETWEEN_CYCLES, .initial = "sites",
     .help = "How the tenuring threshold is chosen."},
    {AGE(tenuring_age), .changes = BETWEEN_CYCLES, .initial = "7",
     .help = "The first threshold, and the only one under policy=fixed."},
    {AGE(min_age), .changes = BETWEEN_CYCLES, .initial = "1",
     .help = "The lowest threshold that any other policy may choose. Unless it is set, a site may go lower."},
    {AGE(max_age), .changes = BETWEEN_CYCLES, .initial = "15",
     .help = "The highest threshold that any other policy may choose."},
    {FRACTION(mortality), .changes = BETWEEN_CYCLES, .initial = "0.1",
     .help = "A cohort that loses more than this share in a cycle is still dying."},
    {SIZE(cohort_floor, 0), .changes = BETWEEN_CYCLES, .initial = "32K",
     .help = "A cohort no larger than this is not evidence."},
    {CHOICE(strategy, strategies), .changes = BETWEEN_CYCLES, .initial = "memory",
     .help = "Under policy=mortality, promote cohorts oldest first (memory) or each on its own (cpu)."},
    {SIZE(survivor_budget, 0), .changes = BETWEEN_CYCLES, .unset = "from the heap's size",
     .help = "The survivors that may stay in the young generation."},
    {CHOICE(census, censuses), .changes = BETWEEN_CYCLES, .initial = "mark",
     .help = "Count cohorts while marking, or while evacuating."},
    {CHOICE(dark_matter, dark_matters), .changes = BETWEEN_CYCLES, .initial = "apportion",
     .help = "What census=evac does with live bytes that were not evacuated."},
    {CHOICE(region_age, region_ages), .changes = BETWEEN_CYCLES, .initial = "min",
     .help = "Which of its live objects' ages a region takes, for promotion in place."},
    {FRACTION(dense_garbage), .changes = BETWEEN_CYCLES, .initial = "0.25",
     .help = "A region is promoted in place only with less than this share of garbage."},
    {FRACTION(dense_used), .changes = BETWEEN_CYCLES, .initial = "0.30",
     .help = "A region is promoted in place only with more than this share in use."},

    {FIELD(preempt, OPTION_AUTO), .changes = AT_ONCE, .initial = "auto",
     .help = "Signal a late thread that is asleep: after a millisecond (on), or after a second if the heap "
             "is past its goal (auto)."},
    {FIELD(pretenure, OPTION_AUTO), .changes = BETWEEN_CYCLES, .initial = "auto",
     .help = "Allocate long-lived sites' objects old: as policy=sites finds cheapest (auto), or by the "
             "shares below (on)."},
    {COUNT(pretenure_samples, 1, 1000000), .changes = BETWEEN_CYCLES, .initial = "100",
     .help = "The samples that a site needs before it is judged."},
    {FRACTION(pretenure_above), .changes = BETWEEN_CYCLES, .initial = "0.95",
     .help = "The long-lived share at which a site is pretenured."},
    {FRACTION(pretenure_below), .changes = BETWEEN_CYCLES, .initial = "0.6",
     .help = "The long-lived share under which that decision is reversed."},
    {SIZE(sample_interval, 0), .changes = BETWEEN_CYCLES, .initial = "256K",
     .help = "The mean bytes allocated between two samples of the heap profile; 0 is none."},
    {PATH(profile), .help = "Record a lifetime trace here, for tenure advise and tenure simulate."},
    {PATH(advice), .help = "Pretenure the sites that this file, from tenure advise, names."},

    {SWITCH(scope_adapt), .initial = "on", .help = "Allocate outside a scope at sites whose objects escape."},
    {0},
};

const char *options_policy_name(policy_choice policy) {
    return policies[policy];
}

static void list_choices(char text[ALLOWED_TEXT_MAX], const char *const *choices) {
    size_t used = 0;
    for (size_t i = 0; choices[i] && used < ALLOWED_TEXT_MAX; i++) {
        const char *joint = choices[i + 1] ? ", " : " or ";
        used += (size_t)snprintf(text + used, ALLOWED_TEXT_MAX - used, "%s%s", i ? joint : "", choices[i]);
    }
}

const char *option_allowed_values(char text[ALLOWED_TEXT_MAX], const option_spec *option) {
    char least[SIZE_TEXT_MAX];
    char most[SIZE_TEXT_MAX];
    switch (option->kind) {
    case OPTION_SIZE:
        snprintf(text, ALLOWED_TEXT_MAX, "a size from %s to %s", format_size(least, option->least),
                 format_size(most, option->most));
        break;
    case OPTION_COUNT:
        snprintf(text, ALLOWED_TEXT_MAX, "a whole number from %" PRIu64 " to %" PRIu64, option->least,
                 option->most);
        break;
    case OPTION_FRACTION:
        snprintf(text, ALLOWED_TEXT_MAX, "a number from 0 to 1");
        break;
    case OPTION_RATIO:
        snprintf(text, ALLOWED_TEXT_MAX, "a share from %" PRIu64 "%% to %" PRIu64 "%%", option->least,
                 option->most);
        break;
    case OPTION_SWITCH:
        snprintf(text, ALLOWED_TEXT_MAX, "on or off");
        break;
    case OPTION_AUTO:
        snprintf(text, ALLOWED_TEXT_MAX, "on, off or auto");
        break;
    case OPTION_CHOICE:
        list_choices(text, option->choices);
        break;
    case OPTION_PATH:
        snprintf(text, ALLOWED_TEXT_MAX, "a path of under %d bytes", OPTION_PATH_MAX);
        break;
    }
    return text;
}

void options_print_help(FILE *out) {
    char allowed[ALLOWED_TEXT_MAX];
    for (const option_spec *option = option_table; option->name; option++)
        fprintf(out, "  %-18s %s\n  %-18s Takes %s. Default: %s.\n", option->name, option->help, "",
                option_allowed_values(allowed, option), option->initial ? option->initial : option->unset);
}
