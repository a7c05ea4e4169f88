/* Does the process grow while its live data does not? */
#include <math.h>
#include <stdio.h>

#include "commands/commands.h"
#include "harness/run.h"
#include "harness/system.h"

enum { STEADY_THREADS = 2, ROWS = 20, QUARTERS = 4 };

static double duration; /* seconds; set before the workers start */

typedef struct samples {
    double next_row;
    double rss[QUARTERS]; /* the most in each quarter of the run, in MB */
    double metadata;      /* the most, in MB */
} samples;

static uint64_t serve_steadily(task *self) {
    return serve_for(self, duration);
}

static void watch(void *watcher, double seconds) {
    samples *seen = watcher;
    double rss = in_mib(resident_bytes());
    double metadata = in_mib(mm_stat("heap.metadata"));
    size_t quarter = (size_t)fmin(seconds / duration * QUARTERS, QUARTERS - 1);
    seen->rss[quarter] = fmax(seen->rss[quarter], rss);
    for (size_t other = 0; other < QUARTERS; other++) /* a quarter with no sample takes the nearest */
        if (other > quarter || seen->rss[other] == 0)
            seen->rss[other] = rss;
    seen->metadata = fmax(seen->metadata, metadata);
    if (seconds < seen->next_row)
        return;
    seen->next_row += duration / ROWS;
    printf("| %7.1f | %7.1f | %11.1f | %7.0f | %6.0f | %12.1f |\n", seconds, rss, metadata,
           in_mib(mm_stat("heap.used")), in_mib(mm_stat("heap.old_used")),
           in_mib(mm_stat("bytes.allocated")) / 1024);
    (void)fflush(stdout);
}

static int run_steady(const char *name, const flags *given) {
    duration = given->seconds;
    samples seen = {0};
    run_plan plan = {.workload = &(workload){.name = name, .body = serve_steadily},
                     .threads = STEADY_THREADS,
                     .heap = scaled(1024 * MIB / STEADY_THREADS, given->live),
                     .seed = 1,
                     .scale = given->live,
                     .live = given->live,
                     .options = given->options,
                     .watch = watch,
                     .watcher = &seen,
                     .watch_ms = (unsigned)fmin(100, duration * 10)};
    printf("| Time, s | RSS, MB | Metadata MB | Used MB | Old MB | Allocated GB |\n"
           "| ------: | ------: | ----------: | ------: | -----: | -----------: |\n");
    run_result result;
    run_workload(&plan, &result);

    double share = 100 * seen.metadata / in_mib(plan.heap * plan.threads);
    double growth = 100 * (seen.rss[QUARTERS - 1] / seen.rss[1] - 1); /* the first quarter is warm-up */
    printf("\n- %s: metadata at its largest is %.2f%% of the heap (target: under 5%%)\n",
           target_verdict(share < 5), share);
    printf("- %s: peak RSS changes by %+.2f%% from the second quarter to the last (target: under 1%%)\n",
           target_verdict(growth < 1), growth);
    return EXIT_SUCCESS;
}

const command steady_command = {
    .name = "steady",
    .summary = "RSS and metadata through a long, steady run",
    .accepts = "seconds live options",
    .description = "Runs serve on two threads in a 1 GB heap, and samples RSS and the collector's metadata.",
    .example = "--seconds 60",
    .run = run_steady,
};
