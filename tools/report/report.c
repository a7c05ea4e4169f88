#include "tools/report/report.h"

#include "base/error.h"
#include "base/options/number.h"
#include "tools/command.h"
#include "tools/report/page.h"

#include <stdlib.h>

static const char HELP[] =
    "Usage: tenure report LOG [LOG] [-o FILE] [--run N]\n"
    "\n"
    "Writes one web page about a heap's log: findings with what to change, totals, charts, and\n"
    "each large site's survival and threshold. Two logs are set side by side. The page needs no\n"
    "network; making it needs gnuplot.\n"
    "LOG comes from the option log=FILE. It may be cut short, compressed (.xz, .gz), or - for\n"
    "standard input.\n"
    "\n"
    "  -o, --output FILE   Where the page goes (default report.html)\n"
    "      --run N         Which run of the first log, if log_append made several (default: the last)\n"
    "\n"
    "Examples:\n"
    "  TENURE_OPTIONS=log=gc.log ./server\n"
    "  tenure report gc.log -o report.html\n"
    "  tenure report fixed.log default.log -o comparison.html\n";

/* The page is finished in memory first, so that a failure leaves an earlier one as it was. */
static bool save_page(const char *output, const char *input, const run *const *runs, size_t count,
                      tn_error *error) {
    char *text = NULL;
    size_t length = 0;
    FILE *page = open_memstream(&text, &length);
    if (!page)
        return fail(error, TN_ERROR_RESOURCE, "out of memory");
    bool sound = write_page(page, runs, count, error);
    bool whole = !ferror(page);
    if (fclose(page) != 0 || !whole)
        sound = fail(error, TN_ERROR_RESOURCE, "out of memory");
    sound = sound && command_write_file(output, input, text, length, error);
    free(text);
    return sound;
}

int report_command(int argc, char **argv) {
    const char *logs[MOST_RUNS] = {NULL};
    const char *output = NULL, *chosen = NULL;
    const command_flag flags[] = {{"output", 'o', .value = &output}, {"run", .value = &chosen}, {0}};
    int status = command_parse_files(argc, argv, HELP, flags, logs, MOST_RUNS);
    if (status != COMMAND_PROCEED)
        return status;
    if (!output)
        output = "report.html";
    uint64_t number = 0;
    if (chosen && !(parse_whole(chosen, &number) && number > 0))
        return command_usage_error("--run takes a whole number from 1, not '%s'", chosen);

    tn_error error;
    run *runs[MOST_RUNS] = {NULL};
    size_t count = 0;
    bool sound = true;
    for (; sound && count < MOST_RUNS && logs[count]; count++) {
        if (command_check_output(output, logs[count], &error))
            runs[count] = run_load(logs[count], count == 0 ? number : 0, &error);
        sound = runs[count] != NULL;
    }
    sound = sound && save_page(output, logs[0], (const run *const *)runs, count, &error);
    for (size_t i = 0; i < count; i++)
        run_free(runs[i]);
    return sound ? EXIT_SUCCESS : command_failure(&error);
}
