#include "harness/flags.h"

#include <errno.h>
#include <getopt.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "base/options/number.h"
#include "harness/system.h"

enum {
    THREADS,
    HEAP,
    SCALE,
    LIVE,
    SEED,
    SECONDS,
    ONLY,
    STEPS,
    OPTIONS,
    LOG,
    JSON,
    HELP,
    VERSION,
    FLAG_COUNT
};

enum { MOST_STEPS = 4 };

static const struct {
    const char *name, *value, *help;
} known[FLAG_COUNT] = {
    [THREADS] = {"threads", "N", "run the workload on each of N threads (default 1; pool 4, unequal 3)"},
    [HEAP] = {"heap", "SIZE",
              "heap for each thread: 512M, a multiple of the live data such as 1.5x, or default"},
    [SCALE] = {"scale", "X", "multiply the work by X"},
    [LIVE] = {"live", "X", "multiply the live data, and the usual heap, by X"},
    [SEED] = {"seed", "N", "the first thread's random seed (default 1)"},
    [SECONDS] = {"seconds", "N", "how long to run (default 600)"},
    [ONLY] = {"only", "NAME", "sweep one dimension"},
    [STEPS] = {"steps", "N", "stop after N tenfold steps (default 4, which is all)"},
    [OPTIONS] = {"options", "TEXT", "Tenure's options, such as 'policy=fixed,tenuring_age=2'"},
    [LOG] = {"log", "FILE", "write the collector's log of the adaptive run"},
    [JSON] = {"json", NULL, "print one line of JSON"},
    [HELP] = {"help", NULL, "print this help"},
    [VERSION] = {"version", NULL, "print the version"},
};

static bool accepts(const command *chosen, int flag) {
    return flag >= HELP || strstr(chosen->accepts, known[flag].name);
}

void flags_print_help(const command *chosen) {
    for (int flag = 0; flag < FLAG_COUNT; flag++)
        if (accepts(chosen, flag))
            printf("  --%-7s %-5s %s\n", known[flag].name, known[flag].value ? known[flag].value : "",
                   known[flag].help);
}

void print_version(void) {
    printf("%s %s\n", program_invocation_short_name, BENCH_VERSION);
}

static double parse_number(int flag, const char *text, double least, double most) {
    char *end = NULL;
    double value = strtod(text, &end);
    if (end == text || *end || !(value >= least && value <= most))
        die(EXIT_USAGE, "--%s must be a number from %.10g to %.10g, not '%s'", known[flag].name, least, most,
            text);
    return value;
}

static unsigned parse_count(int flag, const char *text, unsigned most) {
    double value = parse_number(flag, text, 1, most);
    if (value != floor(value))
        die(EXIT_USAGE, "--%s must be a whole number, not '%s'", known[flag].name, text);
    return (unsigned)value;
}

static void parse_heap(const char *text, flags *out) {
    char *suffix = NULL;
    double value = strtod(text, &suffix);
    out->heap = 0;
    out->heap_over_live = 0;
    out->default_heap = strcasecmp(text, "default") == 0;
    if (out->default_heap)
        return;
    if (strcasecmp(suffix, "x") == 0 && value >= 1 && value <= 1000) {
        out->heap_over_live = value;
        return;
    }
    if (!parse_size(text, &out->heap) || out->heap < UINT64_C(1) << 20 || out->heap > UINT64_C(1) << 40)
        die(EXIT_USAGE,
            "--heap must be a size from 1M to 1T, a multiple from 1x to 1000x, or default, not '%s'", text);
}

static void apply(const command *chosen, const char *name, int flag, flags *out) {
    switch (flag) {
    case THREADS:
        out->threads = parse_count(flag, optarg, 1024);
        break;
    case HEAP:
        parse_heap(optarg, out);
        break;
    case SCALE:
        out->scale = parse_number(flag, optarg, 1e-6, 10000);
        break;
    case LIVE:
        out->live = parse_number(flag, optarg, 1e-6, 100);
        break;
    case SEED:
        out->seed = parse_count(flag, optarg, UINT32_MAX);
        break;
    case SECONDS:
        out->seconds = parse_number(flag, optarg, 0.1, 1e7);
        break;
    case ONLY:
        out->only = optarg;
        break;
    case STEPS:
        out->steps = parse_count(flag, optarg, MOST_STEPS);
        break;
    case OPTIONS:
        out->options = optarg;
        break;
    case LOG:
        out->log = optarg;
        break;
    case JSON:
        out->json = true;
        break;
    case HELP:
        printf("Usage: %s %s [FLAGS]\n\n%s\n\nFlags:\n", program_invocation_short_name, name,
               chosen->description);
        flags_print_help(chosen);
        printf("\nExample:\n  %s %s %s\n", program_invocation_short_name, name, chosen->example);
        exit(EXIT_SUCCESS);
    default:
        print_version();
        exit(EXIT_SUCCESS);
    }
}

flags flags_parse(const command *chosen, int argc, char **argv) {
    struct option table[FLAG_COUNT + 1] = {0};
    size_t count = 0;
    for (int flag = 0; flag < FLAG_COUNT; flag++)
        if (accepts(chosen, flag))
            table[count++] = (struct option){known[flag].name, known[flag].value != NULL, NULL, flag};

    flags given = {.scale = 1, .live = 1, .seconds = 600, .seed = 1, .steps = MOST_STEPS};
    for (;;) {
        const char *word = argv[optind];
        int flag = getopt_long(argc, argv, "+:", table, NULL);
        if (flag == ':')
            die(EXIT_USAGE, "%s needs a value", word);
        if (flag == '?' || (flag == -1 && optind < argc))
            die(EXIT_USAGE, "%s does not take '%s'; see --help", argv[0], word);
        if (flag == -1)
            return given;
        apply(chosen, argv[0], flag, &given);
    }
}
