#include "tools/simulate/simulate.h"

#include "base/options/number.h"
#include "base/options/parse.h"
#include "base/words.h"
#include "tools/command.h"
#include "tools/offline_policy.h"
#include "tools/simulate/plot.h"
#include "tools/trace/dating.h"

#include <stdlib.h>
#include <string.h>

static const char HELP[] =
    "Usage: tenure simulate TRACE [--sweep [--runs N]] [--log FILE] [FLAGS]\n"
    "       tenure simulate TRACE --collector generational --interval SIZE [--sweep] [--plot FILE] [FLAGS]\n"
    "       tenure simulate TRACE --collector older-first [--heap SIZE] [--window SIZE] [FLAGS]\n"
    "\n"
    "Plays a lifetime trace through a real heap, or runs a model of another collector over it. A trace is\n"
    "a CSV with the columns birth, death and size, such as the option profile=FILE writes.\n"
    "\n"
    "  --collector NAME       tenure (default), generational or older-first\n"
    "  --options TEXT         The heap's options, or the model's policy; see 'tenure options'\n"
    "  --json                 Print one JSON object\n"
    "A real heap:\n"
    "  --sweep                Also rank the policies and fixed ages by the collector's CPU time\n"
    "  --runs N               Rank by the medians of N plays (default 3)\n"
    "  --log FILE             Write the heap's log, for 'tenure report'\n"
    "Generational:\n"
    "  --interval SIZE        Bytes allocated between scavenges\n"
    "  --sweep                Also run every fixed age and a range of feedback budgets\n"
    "  --plot FILE            Sweep, and draw lifetimes and pauses as .svg or .png (needs gnuplot)\n"
    "Older-first:\n"
    "  --heap SIZE            Default: three times the most bytes alive at once\n"
    "  --window SIZE          Bytes examined by one collection. Default: a quarter of the heap\n"
    "Both models:\n"
    "  --large-objects SIZE   Never copy or promote objects of this size or more without pointers\n"
    "\n"
    "Examples:\n"
    "  tenure simulate profile.csv --sweep --options headroom=30%\n"
    "  tenure simulate profile.csv --options advice=advice.csv --json\n"
    "  tenure simulate trace.csv --collector generational --interval 8M --plot tenuring.svg\n";

enum { DEFAULT_RUNS = 3 };

typedef enum collector_choice { REAL_HEAP, GENERATIONAL, OLDER_FIRST, COLLECTORS } collector_choice;

static const char *const collector_names[COLLECTORS] = {"tenure", "generational", "older-first"};

typedef struct request {
    const char *path, *plot, *log, *options;
    options settings;
    collector_choice collector;
    bool sweep, json;
    uint64_t interval, large_size, runs;
    older_first_sizes sizes;
} request;

static bool read_size(const char *flag, const char *text, uint64_t *out) {
    if (!text || (parse_size(text, out) && *out > 0 && *out <= INT64_MAX))
        return true;
    command_usage_error("--%s takes a size above 0, such as 8M, not '%s'", flag, text);
    return false;
}

static int check_together(const request *asked) {
    bool is_real = asked->collector == REAL_HEAP;
    if (asked->collector == OLDER_FIRST && (asked->interval || asked->sweep || asked->plot))
        return command_usage_error("older-first takes no --interval, --sweep or --plot");
    if (asked->collector != OLDER_FIRST && (asked->sizes.heap || asked->sizes.window))
        return command_usage_error("--heap and --window need --collector older-first%s",
                                   is_real ? "; a real heap takes --options max_heap=SIZE" : "");
    if (is_real && (asked->plot || asked->large_size))
        return command_usage_error("--%s needs --collector generational",
                                   asked->plot ? "plot" : "large-objects");
    if (!is_real && (asked->log || asked->runs))
        return command_usage_error("--log and --runs are for a real heap, without --collector");
    if (asked->runs && !asked->sweep)
        return command_usage_error("--runs needs --sweep");
    if (asked->collector == GENERATIONAL && !asked->interval)
        return command_usage_error("give the bytes between scavenges, such as --interval 8M");
    if (asked->plot && !plot_terminal(asked->plot))
        return command_usage_error("--plot takes a name that ends in .svg or .png, not '%s'", asked->plot);
    if (asked->log && strchr(asked->log, ','))
        return command_usage_error("--log takes a name without a comma, not '%s'", asked->log);
    if (is_real && asked->interval)
        command_warn("a real heap times its own cycles; --interval is for --collector generational");
    if (is_real && (*asked->settings.log || *asked->settings.profile))
        command_warn("the files that log and profile name are left alone; --log writes this heap's log");
    return COMMAND_PROCEED;
}

static int read_request(request *asked, int argc, char **argv) {
    struct {
        const char *collector, *large, *interval, *heap, *window, *runs;
    } text = {0};
    command_flag flags[] = {
        {"collector", .value = &text.collector}, {"options", .value = &asked->options},
        {"large-objects", .value = &text.large}, {"json", .given = &asked->json},
        {"interval", .value = &text.interval},   {"sweep", .given = &asked->sweep},
        {"plot", .value = &asked->plot},         {"heap", .value = &text.heap},
        {"window", .value = &text.window},       {"runs", .value = &text.runs},
        {"log", .value = &asked->log},           {0},
    };
    int status = command_parse(argc, argv, HELP, flags, &asked->path);
    if (status != COMMAND_PROCEED)
        return status;

    tn_error error;
    if (!options_parse(&asked->settings, asked->options, NULL, &error))
        return command_usage_error("%s", error.message);
    if (asked->plot && !text.collector) /* no other has anything to draw */
        asked->collector = GENERATIONAL;
    while (text.collector && !same_word(text.collector, collector_names[asked->collector]))
        if (++asked->collector == COLLECTORS)
            return command_usage_error("--collector takes tenure, generational or older-first, not '%s'",
                                       text.collector);
    if (text.runs && !(parse_whole(text.runs, &asked->runs) && asked->runs > 0 && asked->runs <= RUNS_MAX))
        return command_usage_error("--runs takes a whole number from 1 to %d, not '%s'", RUNS_MAX, text.runs);
    bool valid = read_size("interval", text.interval, &asked->interval) &&
                 read_size("large-objects", text.large, &asked->large_size) &&
                 read_size("heap", text.heap, &asked->sizes.heap) &&
                 read_size("window", text.window, &asked->sizes.window);
    return valid ? check_together(asked) : EXIT_USAGE;
}

static bool run_real_heap(const request *asked, const placement *placed, tn_error *error) {
    const char *given = asked->options ? asked->options : "";
    ranking ranked;
    heap_summary run = {&asked->settings, placed->recorded, .ranked = asked->sweep ? &ranked : NULL};
    player prepared;
    bool done = player_prepare(&prepared, placed, error) &&
                player_play(&prepared, given, asked->log ? asked->log : "", &run.costs, error) &&
                (!asked->sweep || rank_policies(&ranked, &prepared, given,
                                                asked->runs ? (unsigned)asked->runs : DEFAULT_RUNS, error));
    player_free(&prepared);
    if (done && !run.costs.collections)
        command_warn("the trace ends before the heap's first cycle, so every policy costs the same");
    if (done)
        heap_summary_print(&run, asked->json);
    return done;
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

static bool run_model(request *asked, const placement *placed, tn_error *error) {
    sweep swept;
    summary run = {
        .settings = &asked->settings,
        .placed = placed,
        .older_first = asked->collector == OLDER_FIRST ? &asked->sizes : NULL,
        .interval = asked->interval,
    };
    if (run.older_first ? !older_first_run(&run.result, placed, &asked->sizes, error)
                        : !run_generational(asked, &run, &swept, error))
        return false;
    summary_print(&run, asked->json);
    return !asked->plot || plot_write(&run, asked->plot, asked->path, error);
}

/* The models are exact, so they take the deaths as they are written. */
static void allow_for_late_deaths(const request *asked, trace *recorded) {
    if (asked->collector == REAL_HEAP && recorded->cycle_count)
        date_deaths(recorded);
    else if (recorded->cycle_count)
        command_warn("a profile notices deaths only at its cycles, so this model sees too many survivors; "
                     "without --collector, that is allowed for");
    else if (asked->collector == REAL_HEAP && recorded->from_collector && !recorded->has_cycles)
        command_warn("the profile lacks the column first_cycle, so short lives seem to last until its next "
                     "cycle; record it again with this release");
}

static bool check_output(const request *asked, const char *path, tn_error *error) {
    return !path || (command_check_output(path, asked->path, error) &&
                     command_check_output(path, asked->settings.advice, error));
}

static bool simulate(request *asked, trace *recorded, tn_error *error) {
    allow_for_late_deaths(asked, recorded);
    placement placed;
    bool done = placement_decide(&placed, recorded, asked->large_size, asked->settings.advice, error) &&
                (asked->collector == REAL_HEAP ? run_real_heap(asked, &placed, error)
                                               : run_model(asked, &placed, error));
    placement_free(&placed);
    return done;
}

int simulate_command(int argc, char **argv) {
    request asked = {0};
    int status = read_request(&asked, argc, argv);
    if (status != COMMAND_PROCEED)
        return status;
    tn_error error;
    trace recorded = {0};
    bool done = check_output(&asked, asked.plot, &error) && check_output(&asked, asked.log, &error) &&
                trace_read(&recorded, asked.path, &error) && simulate(&asked, &recorded, &error);
    trace_free(&recorded);
    return done ? EXIT_SUCCESS : command_failure(&error);
}
