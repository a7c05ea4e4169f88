/* One workload at default options and at fixed tenuring ages, with the censuses that explain the difference.
 */
#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "commands/commands.h"
#include "commands/demo_sites.h"
#include "harness/run.h"
#include "harness/system.h"

#define DEMO_WORKLOAD "populations"

enum { DEMO_THREADS = 2, BAR_WIDTH = 40 };

static const struct {
    const char *name, *options;
} policies[] = {
    {"sites", NULL}, /* the default */
    {"fixed age 0", "policy=fixed,tenuring_age=0"},
    {"fixed age 1", "policy=fixed,tenuring_age=1"},
    {"fixed age 2", "policy=fixed,tenuring_age=2"},
    {"fixed age 4", "policy=fixed,tenuring_age=4"},
    {"fixed age 7", "policy=fixed,tenuring_age=7"},
    {"fixed age 15", "policy=fixed,tenuring_age=15"},
};

enum { POLICIES = sizeof policies / sizeof *policies };

typedef struct trial {
    const char *name;
    double next_progress;
    uint64_t latest[TN_AGES], censuses;
    uint64_t threshold;          /* chosen from the latest census */
    uint64_t bytes[TN_AGES];     /* summed over the censuses */
    uint64_t at_risk[TN_AGES];   /* bytes that could have reached each age: one younger, and not promoted */
    uint64_t surviving[TN_AGES]; /* those that did */
    run_result result;
} trial;

static void note_census(trial *t) {
    uint64_t census[TN_AGES];
    tn_census(mm_heap, census);
    if (memcmp(census, t->latest, sizeof census) != 0) {
        for (unsigned age = 0; age < TN_AGES; age++) {
            t->bytes[age] += census[age];
            if (age > 0 && age <= t->threshold && t->latest[age - 1] > 0) {
                t->at_risk[age] += t->latest[age - 1];
                t->surviving[age] += census[age];
            }
        }
        memcpy(t->latest, census, sizeof census);
        t->censuses++;
    }
    t->threshold = mm_stat("tenuring.threshold");
}

static void watch(void *watcher, double seconds) {
    trial *t = watcher;
    note_census(t);
    if (seconds < t->next_progress)
        return;
    bool terminal = isatty(STDERR_FILENO);
    t->next_progress += terminal ? 0.1 : 1;
    (void)fprintf(stderr,
                  "  %-12s %4.1f s  %6.0f MB allocated  %3" PRIu64 " censuses  threshold %2" PRIu64 "%s",
                  t->name, seconds, in_mib(mm_stat("bytes.allocated")), t->censuses, t->threshold,
                  terminal ? "\r" : "\n");
}

static void run_trial(trial *t, size_t policy, const char *log, const flags *given) {
    bool logged = policy == 0;
    char *options = logged ? format_text("log=%s", log) : NULL;
    const workload *chosen = workload_named(DEMO_WORKLOAD);
    t->name = policies[policy].name;
    run_workload(&(run_plan){.workload = chosen,
                             .threads = DEMO_THREADS,
                             .heap = MM_DEFAULT_HEAP,
                             .seed = 1,
                             .scale = given->scale,
                             .live = given->live,
                             .options = logged ? options : policies[policy].options,
                             .watch = watch,
                             .watcher = t,
                             .watch_ms = 2},
                 &t->result);
    free(options);
    if (isatty(STDERR_FILENO))
        (void)fputc('\n', stderr);
}

static void print_census(const trial *t) {
    printf("\nThe whole heap's census at %s, as a mean over %" PRIu64 " cycles\n", t->name, t->censuses);
    printf("  age  live MB  mortality\n");
    uint64_t largest = 0;
    for (unsigned age = 0; age < TN_AGES; age++)
        largest = t->bytes[age] > largest ? t->bytes[age] : largest;
    for (unsigned age = 0; age < TN_AGES; age++) {
        if (t->bytes[age] + t->at_risk[age] <= largest / 1000) /* too little to show */
            continue;
        printf("  %3u %8.1f", age, in_mib(t->bytes[age]) / (double)t->censuses);
        if (t->at_risk[age] > 0)
            printf(" %9.0f%%  ", 100 * fmax(0, 1 - (double)t->surviving[age] / (double)t->at_risk[age]));
        else
            printf(" %10s  ", "-");
        for (uint64_t drawn = 0; drawn * largest < t->bytes[age] * BAR_WIDTH; drawn++)
            putchar('#');
        putchar('\n');
    }
}

static double collector_ns(const trial *t) {
    return (double)run_statistic(&t->result, "gc.cpu_ns");
}

static void print_row(const trial *t) {
    const run_result *r = &t->result;
    uint64_t promoted = run_statistic(r, "bytes.promoted") + run_statistic(r, "bytes.promoted_in_place");
    printf("%-12s %7.2f %10.0f %10.0f %12.0f %10.2f %7" PRIu64 " %10.1f %11.2f\n", t->name,
           r->end.seconds - r->start.seconds, in_mib(run_statistic(r, "bytes.marked")),
           in_mib(run_statistic(r, "bytes.copied")), in_mib(promoted), collector_ns(t) / 1e9,
           run_statistic(r, "pause.count"), (double)run_statistic(r, "stall.total_ns") / 1e6,
           (double)run_statistic(r, "stall.max_ns") / 1e6);
}

static void print_verdict(const trial *trials) {
    const trial *best = &trials[1];
    for (size_t i = 2; i < POLICIES; i++)
        best = collector_ns(&trials[i]) < collector_ns(best) ? &trials[i] : best;
    printf(
        "\nThe default took %.2f of the collector CPU of %s, the best of those.\n"
        "This server has several populations, and no one age suits them all. A program with one population\n"
        "gains nothing over its best fixed age, except that nobody has to find that age.\n",
        collector_ns(&trials[0]) / collector_ns(best), best->name);
}

/* The path of a file that lasts as long as the process, however that ends. */
static char *nameless_file(void) {
    int descriptor = memfd_create("demo.jsonl", MFD_CLOEXEC);
    if (descriptor < 0)
        die(EXIT_FAILURE, "cannot make a file for the log: %s", strerror(errno));
    return format_text("/proc/self/fd/%d", descriptor);
}

static int run_demo(const char *name, const flags *given) {
    (void)name;
    printf(
        "%d threads run `%s`, %s,\nonce to warm up, then at default options and at %d fixed tenuring ages.\n",
        DEMO_THREADS, DEMO_WORKLOAD, workload_named(DEMO_WORKLOAD)->summary, POLICIES - 1);
    (void)fflush(stdout);
    char *log = given->log ? format_text("%s", given->log) : nameless_file();
    trial *trials = allocate_zeroed(POLICIES, sizeof *trials);
    /* Memory that the system has not lent lately is dear to touch, as in a virtual machine, and whichever
     * policy went first would pay for that. */
    run_trial(&(trial){0}, 1, log, given);
    for (size_t i = 0; i < POLICIES; i++) {
        run_trial(&trials[i], i, log, given);
        if (trials[i].result.checksum != trials[0].result.checksum)
            die(EXIT_FAILURE, "the checksum under %s differs from the first", trials[i].name);
    }

    print_logged_sites(log);
    free(log);
    print_census(&trials[POLICIES - 1]);
    printf("\nA cohort's mortality is the share of it that died since the census before.\n\n");
    printf("%-12s %7s %10s %10s %12s %10s %7s %10s %11s\n", "policy", "time s", "marked MB", "copied MB",
           "promoted MB", "GC CPU s", "pauses", "stalls ms", "longest ms");
    for (size_t i = 0; i < POLICIES; i++)
        print_row(&trials[i]);
    print_verdict(trials);
    free(trials);
    return EXIT_SUCCESS;
}

const command demo_command = {
    .name = "demo",
    .summary = "a threshold for each site against fixed ages, with the census",
    .accepts = "log scale live",
    .description =
        "Runs a server with three populations on two threads, at default options and at six fixed tenuring\n"
        "ages. Prints each large site's survival curve, its threshold and the reason; the whole heap's\n"
        "census; and what each policy cost.",
    .example = "--log demo.jsonl",
    .run = run_demo,
};
