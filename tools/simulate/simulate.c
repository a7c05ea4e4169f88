#include "tools/simulate/simulate.h"

#include "base/options/number.h"
#include "base/options/parse.h"
#include "base/words.h"
#include "tools/command.h"
#include "tools/offline_policy.h"
#include "tools/simulate/plot.h"

#include <stdlib.h>

static const char HELP[] =
    "Usage: tenure simulate TRACE --interval SIZE [--options TEXT] [--sweep] [--plot FILE] [FLAGS]\n"
    "       tenure simulate TRACE --collector older-first [--heap SIZE] [--window SIZE] [FLAGS]\n"
    "\n"
    "Runs a collector over a lifetime trace: a CSV with the columns birth, death and size, such as\n"
    "the option profile=FILE writes. Figures are in bytes; a pause is the bytes that it copies.\n"
    "\n"
    "  --collector NAME       generational (default) or older-first\n"
    "  --options TEXT         The policy and its settings, and advice=FILE; see 'tenure options'\n"
    "  --large-objects SIZE   Never copy or promote objects of this size or more without pointers\n"
    "  --json                 Print one JSON object\n"
    "Generational:\n"
    "  --interval SIZE        Bytes allocated between scavenges\n"
    "  --sweep                Also run every fixed age and a range of feedback budgets\n"
    "  --plot FILE            Sweep, and draw lifetimes and pauses as .svg or .png (needs gnuplot)\n"
    "Older-first:\n"
    "  --heap SIZE            Default: three times the most bytes alive at once\n"
    "  --window SIZE          Bytes examined by one collection. Default: a quarter of the heap\n"
    "\n"
    "Examples:\n"
    "  tenure simulate profile.csv --interval 8M --options policy=fixed,tenuring_age=1 --json\n"
    "  tenure simulate profile.csv --interval 8M --plot tenuring.svg\n"
    "  tenure simulate profile.csv --collector older-first --options advice=advice.csv\n";

typedef struct request {
    const char *path, *plot;
    options settings;
    bool older_first, sweep, json;
    uint64_t interval, large_size;
    older_first_sizes sizes;
} request;

static bool read_size(const char *flag, const char *text, uint64_t *out) {
    if (!text || (parse_size(text, out) && *out > 0 && *out <= INT64_MAX))
        return true;
    command_usage_error("--%s takes a size above 0, such as 8M, not '%s'", flag, text);
    return false;
}

static int check_together(const request *asked) {
    if (asked->older_first && (asked->interval || asked->sweep || asked->plot))
        return command_usage_error("--interval, --sweep and --plot are for the generational collector");
    if (!asked->older_first && (asked->sizes.heap || asked->sizes.window))
        return command_usage_error("--heap and --window need --collector older-first");
    if (!asked->older_first && !asked->interval)
        return command_usage_error("give the bytes between scavenges, such as --interval 8M");
    if (asked->plot && !plot_terminal(asked->plot))
        return command_usage_error("--plot takes a name that ends in .svg or .png, not '%s'", asked->plot);
    return COMMAND_PROCEED;
}

static int read_request(request *asked, int argc, char **argv) {
    struct {
        const char *collector, *options, *large, *interval, *heap, *window;
    } text = {0};
    command_flag flags[] = {
        {"collector", .value = &text.collector}, {"options", .value = &text.options},
        {"large-objects", .value = &text.large}, {"json", .given = &asked->json},
        {"interval", .value = &text.interval},   {"sweep", .given = &asked->sweep},
        {"plot", .value = &asked->plot},         {"heap", .value = &text.heap},
        {"window", .value = &text.window},       {0},
    };
    int status = command_parse(argc, argv, HELP, flags, &asked->path);
    if (status != COMMAND_PROCEED)
        return status;

    tn_error error;
    if (!options_parse(&asked->settings, text.options, NULL, &error))
        return command_usage_error("%s", error.message);
    asked->older_first = text.collector && same_word(text.collector, "older-first");
    if (text.collector && !asked->older_first && !same_word(text.collector, "generational"))
        return command_usage_error("--collector takes generational or older-first, not '%s'", text.collector);
    bool valid = read_size("interval", text.interval, &asked->interval) &&
                 read_size("large-objects", text.large, &asked->large_size) &&
                 read_size("heap", text.heap, &asked->sizes.heap) &&
                 read_size("window", text.window, &asked->sizes.window);
    return valid ? check_together(asked) : EXIT_USAGE;
}

static bool run_generational(const request *asked, summary *run, sweep *swept, tn_error *error) {
    scavenger prepared;
    if (!scavenger_prepare(&prepared, run->placed, asked->interval, error))
        return false;
    if (!prepared.scavenges)
        command_warn("the trace ends before the first scavenge; try a smaller --interval");
    warn_if_budget_is_missing(&asked->settings, 0);
    run->result = scavenger_run(&prepared, &asked->settings);
    if (asked->sweep || asked->plot) {
        sweep_run(swept, &prepared, &asked->settings);
        run->swept = swept;
    }
    scavenger_free(&prepared);
    return true;
}

static bool simulate(request *asked, const placement *placed, tn_error *error) {
    sweep swept;
    summary run = {
        .settings = &asked->settings,
        .placed = placed,
        .older_first = asked->older_first ? &asked->sizes : NULL,
        .interval = asked->interval,
    };
    if (asked->older_first ? !older_first_run(&run.result, placed, &asked->sizes, error)
                           : !run_generational(asked, &run, &swept, error))
        return false;
    if (asked->json)
        summary_print_json(&run);
    else
        summary_print(&run);
    return !asked->plot || plot_write(&run, asked->plot, asked->path, error);
}

int simulate_command(int argc, char **argv) {
    request asked = {0};
    int status = read_request(&asked, argc, argv);
    if (status != COMMAND_PROCEED)
        return status;
    tn_error error;
    trace recorded = {0};
    placement placed = {0};
    bool done = (!asked.plot || command_check_output(asked.plot, asked.settings.advice, &error)) &&
                trace_read(&recorded, asked.path, &error) &&
                placement_decide(&placed, &recorded, asked.large_size, asked.settings.advice, &error) &&
                simulate(&asked, &placed, &error);
    placement_free(&placed);
    trace_free(&recorded);
    return done ? EXIT_SUCCESS : command_failure(&error);
}
