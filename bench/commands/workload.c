#include <inttypes.h>

#include "commands/commands.h"
#include "harness/report.h"
#include "harness/system.h"

static uint64_t heap_size(const workload *chosen, const flags *given) {
    if (given->heap)
        return given->heap;
    if (given->heap_over_live == 0)
        return scaled(chosen->heap, given->live);
    if (!chosen->live_bytes)
        die(EXIT_USAGE, "%s has no steady live size; give --heap in bytes, such as 200M", chosen->name);
    return scaled(chosen->live_bytes, given->live * given->heap_over_live);
}

static int run_named(const char *name, const flags *given) {
    const workload *chosen = workload_named(name);
    run_plan plan = {.workload = chosen,
                     .threads = given->threads,
                     .heap = heap_size(chosen, given),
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
    .description =
        "Runs the workload in a fixed heap, checks its checksum at full size, and prints its time,\n"
        "CPU, memory and the collector's statistics.",
    .example = "--threads 2 --scale 0.5",
    .run = run_named,
};
