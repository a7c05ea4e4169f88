/* tenure-bench, and the same workloads on its peers. */
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "commands/commands.h"
#include "harness/system.h"
#include "workloads/workload.h"

static const command *const commands[] = {
#ifdef WITH_COMMANDS
    &demo_command,
    &list_command,
    &micro_command,
    &operating_command,
    &pacing_command,
    &pauses_command,
    &runtimes_command,
    &steady_command,
    &sweep_command,
#endif
    NULL};

static void print_help(void) {
    const char *program = program_invocation_short_name;
    printf("Usage: %s WORKLOAD%s [FLAGS]\n\nMeasures %s.\n\nWorkloads, and the heap for each thread:\n",
           program, commands[0] ? "|COMMAND" : "", MM_NAME);
    for (const workload *w = workloads; w->name; w++)
        printf("  %-13s %4.0fM  %s\n", w->name, in_mib(w->heap), w->summary);
    printf("\nTheir flags:\n");
    flags_print_help(&workload_command);
    if (commands[0])
        printf("\nCommands, each with its own --help:\n");
    for (const command *const *c = commands; *c; c++)
        printf("  %-13s %s\n", (*c)->name, (*c)->summary);
    printf("\nExamples:\n  %s trees --threads 2\n  %s serve --heap 1.5x --json\n", program, program);
}

static const command *command_named(const char *name) {
    if (workload_named(name))
        return &workload_command;
    for (const command *const *c = commands; *c; c++)
        if (strcmp((*c)->name, name) == 0)
            return *c;
    die(EXIT_USAGE, "no workload or command is named '%s'; see --help", name);
}

int main(int argc, char **argv) {
    program_arguments = argv;
    if (argc < 2)
        die(EXIT_USAGE, "name a workload; see --help");
    int status = EXIT_SUCCESS;
    if (strcmp(argv[1], "--help") == 0) {
        print_help();
    } else if (strcmp(argv[1], "--version") == 0) {
        print_version();
    } else {
        const command *chosen = command_named(argv[1]);
        flags given = flags_parse(chosen, argc - 1, argv + 1);
        status = chosen->run(argv[1], &given);
    }
    if (fflush(stdout) != 0)
        die(EXIT_FAILURE, "cannot write the result: %s", strerror(errno));
    return status;
}
