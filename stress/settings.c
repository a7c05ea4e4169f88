#include "stress/settings.h"

#include "base/options/options.h"
#include "base/options/parse.h"

#include <errno.h>
#include <getopt.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum {
    MIN_HEAP = 8 << 20,
    MAX_LIVE = 96 << 20,
    DEFAULT_HEAP_LIVE = 8 << 20,
    MIN_REGION = 32 << 10,
    MAX_REGION = 256 << 10
};
enum { MAX_ROUNDS = 100000, MAX_SECONDS = 1000000, MAX_ODDS = 1000000000 };

stress_settings settings = {.seed = 1,
                            .threads = 8,
                            .rounds = 1,
                            .seconds = 5,
                            .overtime = 60,
                            .patience = 60,
                            .options = "",
                            .require = "",
                            .heap_bytes = 32 << 20};

static const unsigned usual_odds[TROUBLE_COUNT] = {
    [FAULT_COPY] = 5000,     [FAULT_METADATA] = 200, [FAULT_MAPPING] = 8, [FAULT_THREAD] = 3,
    [FAULT_DEGENERATE] = 60, [FAULT_YIELD] = 200,    [TROUBLE_HOLD] = 1,  [TROUBLE_FLOOD] = 2,
};

static const char help[] =
    "Usage: tenure-stress [OPTION]...\n"
    "Many threads mutate one shared graph in a Tenure heap and check it against a model.\n"
    "\n"
    "  --seed N         seeds every random choice (1)\n"
    "  --seconds S      how long to run (5)\n"
    "  --threads N      mutator threads, 1 to 256 (8)\n"
    "  --heap SIZE      max_heap, at least 8M (32M); or default, which sets none and\n"
    "                   is never flooded\n"
    "  --options TEXT   more heap options, which win over those of --vary\n"
    "  --rounds N       divide the time among N heaps, one after another (1)\n"
    "  --vary           draw each heap's options from the seed; any 16 rounds in a row\n"
    "                   cover every policy with each census mode, and both strategies\n"
    "  --operate        add a thread that changes the options, trims, scrapes and profiles\n"
    "  --faults LIST    all, or any of copy, metadata, mapping, thread, degenerate, yield,\n"
    "                   hold, flood; NAME=N sets the odds to one in N, and NAME=0 to never\n"
    "  --require LIST   counters that must not end at zero, as the report names them;\n"
    "                   a name such as action or escape stands for its whole group, and\n"
    "                   basics for young, old and mixed cycles, mutator copies and both\n"
    "                   kinds of promotion. Every fault in --faults is required too\n"
    "  --overtime S     how much longer to run while a required counter is zero (60)\n"
    "  --patience S     a thread that makes no progress for this long has hung (60)\n"
    "  --help, --version\n"
    "\n"
    "Examples:\n"
    "  tenure-stress --require basics\n"
    "  tenure-stress --seed 7 --threads 64 --heap 8M --faults all,flood=0 --seconds 60\n"
    "  tenure-stress --vary --rounds 16 --options verify=on --faults copy=100,yield\n"
    "\n"
    "Exit status: 0 if every check held, 1 if one failed, 2 for a usage error.\n";

void usage_error(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    fputs("tenure-stress: ", stderr);
    vfprintf(stderr, format, arguments);
    fputs("\nTry 'tenure-stress --help'.\n", stderr);
    va_end(arguments);
    exit(EXIT_USAGE);
}

const char *trouble_name(unsigned which) {
    if (which < FAULT_COUNT)
        return fault_name((fault)which);
    return which == TROUBLE_HOLD ? "hold" : "flood";
}

static uint64_t parse_count(const char *what, const char *text, uint64_t least, uint64_t most) {
    char *end = NULL;
    errno = 0;
    uint64_t value = strtoull(text, &end, 10);
    if (errno || end == text || *end || strchr(text, '-') || value < least || value > most)
        usage_error("%s takes a whole number from %lu to %lu, not '%s'", what, least, most, text);
    return value;
}

static double parse_seconds(const char *what, const char *text) {
    char *end = NULL;
    double value = strtod(text, &end);
    if (end == text || *end || !(value >= 0 && value <= MAX_SECONDS))
        usage_error("%s takes 0 to %d seconds, not '%s'", what, MAX_SECONDS, text);
    return value;
}

static uint64_t max_heap_in(const char *what, const char *text) {
    options parsed;
    tn_error error;
    if (!options_parse(&parsed, text, NULL, &error))
        usage_error("%s: %s", what, error.message);
    return parsed.max_heap;
}

static size_t parse_heap(const char *size) {
    char text[64];
    snprintf(text, sizeof text, "max_heap=%s", size);
    size_t bytes = max_heap_in("--heap", text);
    if (bytes < MIN_HEAP)
        usage_error("--heap takes at least 8M, not '%s'", size);
    return bytes;
}

static size_t default_max_heap(void) {
    tn_error error;
    tn_heap *heap = tn_heap_create(NULL, &error);
    if (!heap)
        usage_error("--heap default: %s", error.message);
    size_t bytes = tn_stat(heap, "heap.max");
    tn_heap_destroy(heap);
    return bytes;
}

static void parse_fault(char *item) {
    const char *name = strsep(&item, "=");
    bool known = false;
    for (unsigned which = 0; which < TROUBLE_COUNT; which++) {
        if (strcasecmp(name, "all") != 0 && strcasecmp(name, trouble_name(which)) != 0)
            continue;
        settings.trouble[which] = item ? (unsigned)parse_count(name, item, 0, MAX_ODDS) : usual_odds[which];
        known = true;
    }
    if (!known)
        usage_error("--faults: there is no fault named '%s'", name);
}

static void parse_faults(const char *list) {
    char *copy = strdupa(list);
    char *rest = NULL;
    for (char *item = strtok_r(copy, ", ", &rest); item; item = strtok_r(NULL, ", ", &rest))
        parse_fault(item);
}

static void apply(int flag, const char *value) {
    switch (flag) {
    case 's':
        settings.seed = parse_count("--seed", value, 0, UINT64_MAX);
        break;
    case 'd':
        settings.seconds = parse_seconds("--seconds", value);
        break;
    case 't':
        settings.threads = (unsigned)parse_count("--threads", value, 1, MAX_THREADS);
        break;
    case 'm':
        settings.default_heap = strcasecmp(value, "default") == 0;
        settings.heap_bytes = settings.default_heap ? default_max_heap() : parse_heap(value);
        break;
    case 'o':
        if (max_heap_in("--options", value))
            usage_error("--options: set max_heap with --heap, which also sizes the workloads");
        settings.options = value;
        break;
    case 'n':
        settings.rounds = (unsigned)parse_count("--rounds", value, 1, MAX_ROUNDS);
        break;
    case 'v':
        settings.vary = true;
        break;
    case 'O':
        settings.operate = true;
        break;
    case 'f':
        parse_faults(value);
        break;
    case 'r':
        settings.require = value;
        break;
    case 'x':
        settings.overtime = parse_seconds("--overtime", value);
        break;
    case 'p':
        settings.patience = parse_seconds("--patience", value);
        break;
    case 'h':
        fputs(help, stdout);
        exit(EXIT_SUCCESS);
    case 'V':
        puts("tenure-stress " TN_VERSION);
        exit(EXIT_SUCCESS);
    default:
        usage_error("the command line is not valid");
    }
}

void settings_parse(int argc, char **argv) {
    static const struct option flags[] = {
        {"operate", no_argument, NULL, 'O'},
        {"seed", required_argument, NULL, 's'},
        {"seconds", required_argument, NULL, 'd'},
        {"threads", required_argument, NULL, 't'},
        {"heap", required_argument, NULL, 'm'},
        {"options", required_argument, NULL, 'o'},
        {"rounds", required_argument, NULL, 'n'},
        {"vary", no_argument, NULL, 'v'},
        {"faults", required_argument, NULL, 'f'},
        {"require", required_argument, NULL, 'r'},
        {"overtime", required_argument, NULL, 'x'},
        {"patience", required_argument, NULL, 'p'},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {NULL, 0, NULL, 0},
    };
    for (int flag; (flag = getopt_long(argc, argv, "h", flags, NULL)) != -1;)
        apply(flag, optarg);
    if (optind < argc)
        usage_error("unexpected argument '%s'", argv[optind]);

    /* The library's rule for regions. It only steers sizes toward the boundaries that matter. */
    settings.region_bytes = MIN_REGION;
    while (settings.region_bytes < MAX_REGION && settings.region_bytes * 2 <= settings.heap_bytes / 512)
        settings.region_bytes *= 2;
    size_t most_live = settings.default_heap ? DEFAULT_HEAP_LIVE : MAX_LIVE;
    settings.live_bytes = settings.heap_bytes / 4 < most_live ? settings.heap_bytes / 4 : most_live;
    if (settings.default_heap) /* that would take half of the machine's memory */
        settings.trouble[TROUBLE_FLOOD] = 0;
}
