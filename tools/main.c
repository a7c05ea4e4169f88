/* `tenure`: the offline tools. */
#include "base/options/options.h"
#include "base/options/parse.h"
#include "tools/advise/advise.h"
#include "tools/command.h"
#include "tools/replay/replay.h"
#include "tools/report/report.h"
#include "tools/simulate/simulate.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

static int options_command(int argc, char **argv) {
    static const char help[] =
        "Usage: tenure options\n"
        "\n"
        "Lists the options of a heap. They go in tn_heap_create's string, in TENURE_OPTIONS,\n"
        "and in the --options of replay and simulate.\n"
        "\n"
        "Examples:\n"
        "  tenure options\n"
        "  TENURE_OPTIONS=max_heap=512M,log=stderr ./server\n";
    int status = command_parse(argc, argv, help, (command_flag[]){{0}}, NULL);
    if (status != COMMAND_PROCEED)
        return status;
    puts("Options are name=value, separated by commas. Sizes are in powers of 1024: 512M, 1.5G.\n");
    options_print_help(stdout);
    return EXIT_SUCCESS;
}

static const struct {
    const char *name;
    int (*run)(int argc, char **argv);
    const char *summary;
} commands[] = {
    {"report", report_command, "Turn a log into a page of findings and charts"},
    {"replay", replay_command, "Run a tenuring policy over recorded censuses"},
    {"simulate", simulate_command, "Play a lifetime trace through a heap, and rank the policies"},
    {"advise", advise_command, "Turn a profile into pretenuring advice"},
    {"options", options_command, "List the options of a heap"},
};

enum { COMMANDS = sizeof commands / sizeof *commands };

static void print_help(FILE *out) {
    fputs(
        "Usage: tenure COMMAND [ARGUMENTS]\n\nOffline tools for the Tenure garbage collector.\n\nCommands:\n",
        out);
    for (size_t i = 0; i < COMMANDS; i++)
        fprintf(out, "  %-10s %s\n", commands[i].name, commands[i].summary);
    fputs("\nEach command has its own --help. --version prints the version.\n"
          "The exit code is 0 for success, 1 for a failure and 2 for a mistake in usage.\n"
          "\n"
          "Examples:\n"
          "  tenure report gc.log -o report.html\n"
          "  tenure replay gc.log --options policy=mortality\n"
          "  tenure simulate profile.csv --sweep\n"
          "  tenure advise profile.csv -o advice.csv\n",
          out);
}

static int dispatch(int argc, char **argv) {
    if (argc < 2) {
        print_help(stderr);
        return EXIT_USAGE;
    }
    if (strcmp(argv[1], "--help") == 0 || strcmp(argv[1], "-h") == 0) {
        print_help(stdout);
        return EXIT_SUCCESS;
    }
    if (strcmp(argv[1], "--version") == 0)
        return command_version();
    for (size_t i = 0; i < COMMANDS; i++)
        if (strcmp(argv[1], commands[i].name) == 0)
            return commands[i].run(argc - 1, argv + 1);
    return command_usage_error("unknown command '%s'", argv[1]);
}

/* Supervisors and interpreters start programs with these ignored or blocked, and children inherit that. The
 * kernel would then discard the exit codes of gnuplot and the decompressors, and a reader that leaves early
 * would be a failure to write. */
static void restore_signals(void) {
    static const int needed[] = {SIGCHLD, SIGPIPE};
    sigset_t signals;
    sigemptyset(&signals);
    for (size_t i = 0; i < sizeof needed / sizeof *needed; i++) {
        signal(needed[i], SIG_DFL);
        sigaddset(&signals, needed[i]);
    }
    pthread_sigmask(SIG_UNBLOCK, &signals, NULL);
}

int main(int argc, char **argv) {
    restore_signals();
    int status = dispatch(argc, argv);
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    fprintf(stderr, "tenure: cannot write to standard output: %s\n", strerror(errno));
    return EXIT_FAILURE;
}
