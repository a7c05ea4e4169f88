/* What an operator's calls cost while two threads keep the heap busy. */
#include <inttypes.h>
#include <math.h>
#include <stdatomic.h>
#include <stdio.h>

#include "commands/commands.h"
#include "harness/latency.h"
#include "harness/system.h"
#include "workloads/tree.h"

enum { BUSY_THREADS = 2, TREE_DEPTH = 6, TREES_READ = 16, SCRATCH_TREES = 4, SCRAPES = 200, PROFILES = 11 };
enum { MOST_SCRAPE_MS = 1, MOST_PROFILE_MS = 100, MOST_SHRINK_SECONDS = 5 };

/* The threads replace the trees in turn, so old garbage fills whatever room the heap is given. */
typedef struct forest {
    TN_REF(node) * trees; /* pinned */
    uint64_t count;
    _Atomic uint64_t planted;
    atomic_bool done;
    pthread_t threads[BUSY_THREADS];
} forest;

/* Threads that did nothing but allocate would need over half of the time for collection, and then a soft
 * limit gives way. */
static void serve_request(tn_thread *t, const forest *f) {
    for (uint64_t i = 0, first = f->planted * TREES_READ; i < TREES_READ; i++) {
        const node *tree = tn_load(t, &f->trees[(first + i) % f->count]);
        if (tree && tree_count(t, tree) != (2 << TREE_DEPTH) - 1)
            die(EXIT_FAILURE, "a tree has lost nodes");
    }
    for (int i = 0; i < SCRATCH_TREES; i++)
        tree_churn(t, TREE_DEPTH);
}

static void *replant(void *arg) {
    forest *f = arg;
    tn_thread *t = mm_attach();
    while (!f->done) {
        if (f->planted > f->count)
            serve_request(t, f);
        tn_store(t, &f->trees[f->planted++ % f->count], tree_new(t, TREE_DEPTH));
    }
    tn_detach(t);
    return NULL;
}

/* The caller is left detached, as an operator's thread is. */
static void start_load(forest *f, uint64_t live_bytes, const char *options) {
    mm_open(MM_DEFAULT_HEAP, options);
    tn_thread *t = mm_attach();
    *f = (forest){.count = live_bytes / ((sizeof(node) + 8) << (TREE_DEPTH + 1)) + 1};
    f->trees = mm_new_refs(t, f->count);
    if (!tn_pin(t, f->trees))
        mm_out_of_memory();
    tn_detach(t);
    for (int i = 0; i < BUSY_THREADS; i++)
        f->threads[i] = start_thread(replant, f);
    while (f->planted < f->count)
        sleep_ms(10);
}

static void end_load(forest *f) {
    f->done = true;
    for (int i = 0; i < BUSY_THREADS; i++)
        pthread_join(f->threads[i], NULL);
    mm_close();
}

static void scrape(void) {
    static char text[16384];
    if (tn_metrics(mm_heap, text, sizeof text) >= sizeof text)
        die(EXIT_FAILURE, "the metrics are cut short");
}

static void profile(void) {
    tn_error error;
    if (!tn_heap_profile(mm_heap, "/dev/null", &error))
        die(EXIT_FAILURE, "%s", error.message);
}

static double median_ms(void (*call)(void), unsigned calls) {
    latency_histogram times = {0};
    for (unsigned i = 0; i < calls; i++) {
        sleep_ms(1);
        uint64_t start = wall_clock_ns();
        call();
        latency_record(&times, wall_clock_ns() - start);
    }
    return (double)latency_percentile(&times, 0.5) / 1e6;
}

static void measure_looking(const flags *given, uint64_t full_live_bytes) {
    uint64_t live_bytes = scaled(full_live_bytes, given->live);
    forest f;
    start_load(&f, live_bytes, given->options);
    double scraping = median_ms(scrape, SCRAPES), profiling = median_ms(profile, PROFILES);
    end_load(&f);
    printf("- %s: a scrape takes %.3f ms with %.0f MB live (target: under %d)\n",
           target_verdict(scraping < MOST_SCRAPE_MS), scraping, in_mib(live_bytes), MOST_SCRAPE_MS);
    printf("- %s: a profile takes %.1f ms with %.0f MB live (target: under %d)\n",
           target_verdict(profiling < MOST_PROFILE_MS), profiling, in_mib(live_bytes), MOST_PROFILE_MS);
}

static void set_size(const char *option, uint64_t bytes) {
    char *text = format_text("%s=%" PRIu64, option, bytes);
    tn_error error;
    if (!tn_heap_set(mm_heap, text, &error))
        die(EXIT_FAILURE, "%s", error.message);
    free(text);
}

typedef struct shrinking {
    double seconds;              /* until the RSS was first under the limit */
    uint64_t looks, total, peak; /* at the RSS from then on */
} shrinking;

static shrinking watch_resident_bytes(uint64_t limit, double seconds) {
    shrinking seen = {.seconds = INFINITY};
    for (uint64_t start = wall_clock_ns(); seconds_since(start) < seconds; sleep_ms(10)) {
        uint64_t resident = resident_bytes();
        if (!seen.looks && resident > limit)
            continue;
        if (!seen.looks++)
            seen.seconds = seconds_since(start);
        seen.total += resident;
        seen.peak = resident > seen.peak ? resident : seen.peak;
    }
    return seen;
}

/* min_heap fills the first limit at once, and then lets go. */
static void measure_shrinking(const flags *given) {
    uint64_t live_bytes = scaled(128 * MIB, given->live), limit = live_bytes * 3 / 2;
    forest f;
    start_load(&f, live_bytes, given->options);
    set_size("soft_max_heap", 2 * limit);
    set_size("min_heap", 2 * limit);
    sleep_ms((unsigned)scaled(1000, given->scale));
    set_size("min_heap", 0);
    uint64_t before = resident_bytes();
    set_size("soft_max_heap", limit);
    shrinking seen = watch_resident_bytes(limit, MOST_SHRINK_SECONDS * given->scale);
    uint64_t mean = seen.looks ? seen.total / seen.looks : resident_bytes(), pauses = mm_stat("pause.count");
    end_load(&f);
    printf("- %s: with %.0f MB live and soft_max_heap halved to %.0f MB, RSS falls under it from %.0f MB in "
           "%.2f s,"
           " with %" PRIu64
           " pauses; it then averages %.0f MB, and peaks at %.0f (target: within %d s, and none)\n",
           target_verdict(seen.seconds < MOST_SHRINK_SECONDS && mean <= limit && !pauses), in_mib(live_bytes),
           in_mib(limit), in_mib(before), seen.seconds, pauses, in_mib(mean), in_mib(seen.peak),
           MOST_SHRINK_SECONDS);
}

static int run_operating(const char *name, const flags *given) {
    (void)name;
    measure_shrinking(given);
    measure_looking(given, 40 * MIB);
    measure_looking(given, 4096 * MIB);
    return EXIT_SUCCESS;
}

const command operating_command = {
    .name = "operating",
    .summary = "metrics, heap profiles and a lower soft_max_heap, under load",
    .accepts = "scale live options",
    .description =
        "While two threads read and replace the live data, halves soft_max_heap and watches the RSS. Then "
        "takes\n"
        "the median time of a scrape and of a profile, with 40 MB live and with 4 GB, which needs 8 GB.",
    .example = "--live 0.25",
    .run = run_operating,
};
