/* The workloads' sizes, for the scripts that give other runtimes the same heaps. */
#include <inttypes.h>
#include <stdio.h>

#include "commands/commands.h"
#include "harness/system.h"

static int run_list(const char *name, const flags *given) {
    (void)name;
    for (const workload *w = workloads; w->name; w++)
        printf("{\"workload\":\"%s\",\"threads\":%u,\"heap_bytes\":%" PRIu64 ",\"live_bytes\":%" PRIu64 "}\n",
               w->name, usual_threads(w), heap_for_each_thread(w, given), w->live_bytes(given->live));
    return EXIT_SUCCESS;
}

const command list_command = {
    .name = "list",
    .summary = "each workload's heap and peak live data, as JSON",
    .accepts = "heap live",
    .description = "Prints a line of JSON for each workload: its usual number of threads, and the heap and "
                   "the peak live\n"
                   "data of each thread under these flags.",
    .example = "--heap 2x",
    .run = run_list,
};
