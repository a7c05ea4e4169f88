/* Looks for cliffs: ten times more of anything should cost at most twelve times the time and the memory. */
#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "commands/commands.h"
#include "harness/system.h"
#include "sweep/dimensions.h"
#include "sweep/shares.h"

enum { STEP_LIMIT = 12, PATIENCE_SECONDS = 60 };

#define SHARE_LIMIT 1.5

/* A point of a dimension; or if that is NULL, a share. */
typedef struct trial {
    const dimension *dimension;
    uint64_t count;
    share share;
} trial;

typedef struct cost {
    double seconds, cpu_seconds, peak_mib, halfway_mib;
    uint64_t fallbacks; /* degenerated and full cycles */
} cost;

/* The worst of a dimension's steps. */
typedef struct outcome {
    const dimension *dimension;
    double time, memory;
    uint64_t failed_at; /* or 0 */
} outcome;

static _Noreturn void measure_and_exit(trial what, const flags *given, cost *out) {
    alarm((unsigned)(PATIENCE_SECONDS * fmax(1, given->scale)));
    uint64_t start = wall_clock_ns();
    mm_open(MM_DEFAULT_HEAP, given->options);
    double halfway_mib = 0;
    if (what.dimension)
        dimension_run(what.dimension, what.count, given->scale);
    else
        halfway_mib = share_run(what.share, given->scale);
    uint64_t fallbacks = mm_stat("cycles.degenerated") + mm_stat("cycles.full");
    mm_close();
    *out = (cost){seconds_since(start), process_cpu_seconds(), in_mib(peak_resident_bytes()), halfway_mib,
                  fallbacks};
    _exit(EXIT_SUCCESS);
}

/* In a child, so that no point inherits another's peak RSS, or dies with it. Returns the child's status. */
static int measure(trial what, const flags *given, cost *out) {
    cost *shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    (void)fflush(stdout);
    pid_t child = shared == MAP_FAILED ? -1 : fork();
    if (child == 0)
        measure_and_exit(what, given, shared);
    int status = 0;
    if (child < 0 || waitpid(child, &status, 0) < 0)
        die(EXIT_FAILURE, "cannot run a process: %s", strerror(errno));
    if (WIFEXITED(status) && WEXITSTATUS(status) == EXIT_USAGE)
        exit(EXIT_USAGE); /* a bad option, which the child has named */
    *out = *shared;
    munmap(shared, sizeof *shared);
    return status;
}

static const char *cause_of(int status) {
    if (!WIFSIGNALED(status))
        return "failed";
    return WTERMSIG(status) == SIGALRM ? "timed out" : strsignal(WTERMSIG(status));
}

static outcome sweep(const dimension *d, const flags *given) {
    outcome worst = {.dimension = d};
    cost before = {0};
    uint64_t count = d->least;
    for (unsigned step = 0; step <= given->steps; step++, count *= 10) {
        cost now;
        int status = measure((trial){.dimension = d, .count = count}, given, &now);
        printf("| %-9s | %9" PRIu64 " | ", d->name, count);
        if (status != 0) {
            printf("%s | | | | | |\n", cause_of(status));
            worst.failed_at = count;
            break;
        }
        printf("%7.2f | %6.2f | %12.1f | %19" PRIu64 " | ", now.seconds, now.cpu_seconds, now.peak_mib,
               now.fallbacks);
        if (step == 0) {
            printf("%9s | %8s |\n", "", "");
        } else {
            printf("%9.2f | %8.2f |\n", now.seconds / before.seconds, now.peak_mib / before.peak_mib);
            worst.time = fmax(worst.time, now.seconds / before.seconds);
            worst.memory = fmax(worst.memory, now.peak_mib / before.peak_mib);
        }
        before = now;
    }
    return worst;
}

static void print_verdict(const outcome *o) {
    if (o->failed_at)
        printf("- %s: the run with %" PRIu64 " %s did not finish\n", target_verdict(/*met=*/false),
               o->failed_at, o->dimension->unit);
    else
        printf("- %s: ten times the %s take up to %.2f times the time and %.2f times the memory (target: at "
               "most %d)\n",
               target_verdict(fmax(o->time, o->memory) <= STEP_LIMIT), o->dimension->unit, o->time, o->memory,
               STEP_LIMIT);
}

static const dimension *dimension_named(const char *name) {
    for (const dimension *d = dimensions; d->name; d++)
        if (strcasecmp(d->name, name) == 0)
            return d;
    die(EXIT_USAGE, "no dimension is named '%s'; see --help", name);
}

/* Each of these two returns whether every run finished. */

static bool sweep_dimensions(const flags *given) {
    const dimension *first = given->only ? dimension_named(given->only) : dimensions;
    size_t count = 1;
    while (!given->only && first[count].name)
        count++;

    printf("| Dimension |     Count | Time, s | CPU, s | Peak RSS, MB | Degenerated or full | Time step | "
           "RSS step |\n"
           "| --------- | --------: | ------: | -----: | -----------: | ------------------: | --------: | "
           "-------: |\n");
    outcome *outcomes = allocate_zeroed(count, sizeof *outcomes);
    for (size_t i = 0; i < count; i++)
        outcomes[i] = sweep(&first[i], given);
    printf("\n");
    bool failed = false;
    for (size_t i = 0; i < count; i++) {
        print_verdict(&outcomes[i]);
        failed |= outcomes[i].failed_at != 0;
    }
    free(outcomes);
    return !failed;
}

static bool sweep_shares(const flags *given) {
    const char *const names[WAYS_OF_STAYING] = {"pinned", "on a stack", "immovable"};
    const unsigned percents[] = {1, 10, 50, 100}, each = sizeof percents / sizeof *percents;
    printf("| Survivors  | Share | CPU, s | Peak RSS halfway, MB | At the end, MB | Over roots |\n"
           "| ---------- | ----: | -----: | -------------------: | -------------: | ---------: |\n");
    double with_roots = 0, worst = 0;
    for (unsigned row = 0; row <= WAYS_OF_STAYING * each; row++) {
        share chosen = row ? (share){(staying)((row - 1) / each), percents[(row - 1) % each]} : (share){0};
        cost now;
        int status = measure((trial){.share = chosen}, given, &now);
        printf("| %-10s | %4u%% | ", row ? names[chosen.way] : "in roots", row ? chosen.percent : 100);
        if (status != 0) {
            printf("%s | | | |\n", cause_of(status));
            return false;
        }
        with_roots = row ? with_roots : now.peak_mib;
        worst = fmax(worst, now.peak_mib / with_roots);
        printf("%6.2f | %20.1f | %14.1f | %10.2f |\n", now.cpu_seconds, now.halfway_mib, now.peak_mib,
               now.peak_mib / with_roots);
    }
    printf("\n- %s: survivors that cannot move take up to %.2f times the memory (target: at most %.1f)\n",
           target_verdict(worst <= SHARE_LIMIT), worst, SHARE_LIMIT);
    return true;
}

static int run_sweep(const char *name, const flags *given) {
    (void)name;
    bool only_shares = given->only && strcasecmp(given->only, "shares") == 0;
    bool finished = only_shares || sweep_dimensions(given);
    if (!given->only)
        printf("\n");
    if (!given->only || only_shares)
        finished &= sweep_shares(given);
    return finished ? EXIT_SUCCESS : EXIT_FAILURE;
}

const command sweep_command = {
    .name = "sweep",
    .summary = "time and memory against the number of threads, roots, pins and more",
    .accepts = "only steps scale options",
    .description =
        "Serves the same requests at default options, beside more and more of one thing: size (of objects),\n"
        "threads, roots, pins, weak (references), types, sites or depth (of the stack). Each point has a\n"
        "process of its own, and each step is its cost over that of the point before. Last come the shares\n"
        "of a steady program's survivors that are pinned, on a stack or immovable.",
    .example = "--only pins",
    .run = run_sweep,
};
