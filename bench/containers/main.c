/* Fills a map or a queue, uses it with each load and number of threads, and prints a line of JSON for each
 * step. bench/compare_containers runs it. */
#include "contender.h"
#include "harness/system.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

enum { MOST_THREADS = 64 };

void check(bool condition, const char *problem) {
    if (!condition)
        die(EXIT_FAILURE, "%s", problem);
}

uint64_t thread_cpu_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

static void *run(void *j) {
    contender_run(j);
    return NULL;
}

static void measure(const char *name, job whole, unsigned thread_count) {
    static uint64_t seeds;
    pthread_t threads[MOST_THREADS];
    job jobs[MOST_THREADS];
    double cpu = process_cpu_seconds(), scale = 1e9 / (double)whole.operations;
    uint64_t start = wall_clock_ns();
    for (unsigned i = 0; i < thread_count; i++) {
        jobs[i] = whole;
        jobs[i].operations = (whole.operations + i) / thread_count;
        jobs[i].seed = ++seeds << 40;
        threads[i] = start_thread(run, &jobs[i]);
    }
    for (unsigned i = 0; i < thread_count; i++)
        pthread_join(threads[i], NULL);
    contender_settle();
    printf("{\"step\": \"%s\", \"threads\": %u, \"ns\": %.1f, \"cpu_ns\": %.1f, \"longest_us\": %" PRIu64
           ", \"peak_mib\": %.0f}\n",
           name, thread_count, seconds_since(start) * scale, (process_cpu_seconds() - cpu) * scale,
           jobs[0].longest_ns / 1000, in_mib(peak_resident_bytes()));
    fflush(stdout);
}

static uint64_t number_in(const char *text, uint64_t least, uint64_t most) {
    char *end;
    uint64_t number = strtoull(text, &end, 10);
    if (end == text || *end || number < least || number > most)
        die(EXIT_USAGE, "\"%s\" is not a number from %" PRIu64 " to %" PRIu64, text, least, most);
    return number;
}

int main(int argc, char **argv) {
    program_arguments = argv;
    if (argc < 5)
        die(EXIT_USAGE, "expected: queue|PERCENT_OF_READS,... SIZE OPERATIONS THREADS...");
    bool is_queue = strcmp(argv[1], "queue") == 0;
    job j = {.kind = is_queue ? FILL_QUEUE : FILL_MAP, .size = number_in(argv[2], 1, INT32_MAX)};
    j.operations = j.size;
    contender_open();
    measure("fill", j, 1);
    j.kind = is_queue ? USE_QUEUE : USE_MAP;
    j.operations = number_in(argv[3], 1, INT64_MAX);
    for (char *rest = argv[1], *load; (load = strsep(&rest, ","));) {
        j.reads = is_queue ? 0 : (unsigned)number_in(load, 0, 100);
        for (int i = 4; i < argc; i++)
            measure(load, j, (unsigned)number_in(argv[i], 1, MOST_THREADS));
    }
    return EXIT_SUCCESS;
}
