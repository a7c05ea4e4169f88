#include "tools/replay/replay.h"

#include "base/options/parse.h"
#include "tools/command.h"
#include "tools/input.h"
#include "tools/offline_policy.h"
#include "tools/replay/sources.h"

#include <stdlib.h>

static const char HELP[] =
    "Usage: tenure replay FILE [--options TEXT]\n"
    "\n"
    "Prints the threshold that a tenuring policy chooses after each census in FILE, one a line.\n"
    "FILE is a Tenure log, a CSV with the columns age0 to age15, or a JVM's log written with\n"
    "-Xlog:gc+age=trace. It may be compressed (.xz, .gz), or - for standard input.\n"
    "\n"
    "  --options TEXT   The policy and its settings; 'tenure options' lists them\n"
    "\n"
    "Examples:\n"
    "  tenure replay gc.log --options policy=mortality,mortality=0.2\n"
    "  tenure replay hotspot.log.gz --options policy=feedback,survivor_budget=6M\n";

static void replay_census(void *context, const recorded_census *next) {
    offline_policy *policy = context;
    if (!policy->history.taken)
        warn_if_budget_is_missing(policy->settings, next->survivor_budget);
    if (next->begins_run)
        offline_policy_start(policy, policy->settings);
    census *kept = offline_policy_step(policy, &next->counted, next->survivor_budget);
    if (!next->has_promotions)
        promote_cohorts(kept, policy->decision.promoted);
    printf("%u\n", policy->decision.threshold);
}

int replay_command(int argc, char **argv) {
    const char *path = NULL;
    const char *text = NULL;
    int status = command_parse(argc, argv, HELP, (command_flag[]){{"options", .value = &text}, {0}}, &path);
    if (status != COMMAND_PROCEED)
        return status;
    tn_error error;
    options settings;
    if (!options_parse(&settings, text, NULL, &error))
        return command_usage_error("%s", error.message);

    offline_policy policy;
    offline_policy_start(&policy, &settings);
    line_reader *in = input_open(path, &error);
    if (in)
        read_censuses(in, (census_sink){replay_census, &policy});
    if (!input_close(in))
        return command_failure(&error);
    if (!policy.history.taken)
        command_warn("%s holds no census", path);
    return EXIT_SUCCESS;
}
