#include <inttypes.h>

#include "commands/commands.h"
#include "harness/report.h"
#include "harness/system.h"

/* A multiple of very little live data is a heap that no collector can start in. */
#define LEAST_MULTIPLE_HEAP (4 * MIB)

uint64_t heap_for_each_thread(const workload *chosen, const flags *given) {
    if (given->default_heap)
        return MM_DEFAULT_HEAP;
    if (given->heap)
        return given->heap;
    if (given->heap_over_live == 0)
        return scaled(chosen->heap, given->live);
    uint64_t bytes = scaled(chosen->live_bytes(given->live), given->heap_over_live);
    return bytes < LEAST_MULTIPLE_HEAP ? LEAST_MULTIPLE_HEAP : bytes;
}

static int run_named(const char *name, const flags *given) {
    const workload *chosen = workload_named(name);
    run_plan plan = {.workload = chosen,
                     .threads = given->threads ? given->threads : usual_threads(chosen),
                     .heap = heap_for_each_thread(chosen, given),
                     .seed = given->seed,
                     .scale = given->scale,
                     .live = given->live,
                     .options = given->options};
    run_result result;
    run_workload(&plan, &result);
    (given->json ? report_json : report_text)(&plan, &result);
    if (result.verdict == CHECKSUM_WRONG)
        die(EXIT_FAILURE, "wrong checksum: one thread of %s should give %" PRIu64, name, chosen->checksum);
    return EXIT_SUCCESS;
}

const command workload_command = {
    .accepts = "threads heap scale live seed options json",
    .description = "Runs the workload in a fixed heap, or with --heap default in one that the manager sizes. "
                   "Checks its\n"
                   "checksum at full size, and prints its time, CPU, memory and the collector's statistics.",
    .example = "--threads 2 --scale 0.5",
    .run = run_named,
};
