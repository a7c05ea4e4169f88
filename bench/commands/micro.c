/* The collector's raw rates, and then the cost of each call. */
#include <errno.h>
#include <limits.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "commands/commands.h"
#include "harness/system.h"
#include "workloads/tree.h"
#include "workloads/workload.h"

enum { REPEATS = 5, GARBAGE_PER_SURVIVOR = 3, TREE_DEPTH = 5, BLOCK_SIZE = 1024 };

typedef struct shape {
    const char *name;
    void *(*build)(tn_thread *t);
    uint64_t bytes;
} shape;

typedef struct cycle_cost {
    double marked, copied, cpu_ns;
} cycle_cost;

static void *build_tree(tn_thread *t) {
    return tree_new(t, TREE_DEPTH);
}

static void *build_block(tn_thread *t) {
    return mm_new_bytes(t, BLOCK_SIZE);
}

static cycle_cost cost_so_far(void) {
    return (cycle_cost){(double)mm_stat("bytes.marked"), (double)mm_stat("bytes.copied"),
                        (double)mm_stat("gc.cpu_ns")};
}

static void add_young_cycle(tn_thread *t, cycle_cost *sum) {
    cycle_cost before = cost_so_far();
    tn_collect(t, TN_YOUNG);
    cycle_cost after = cost_so_far();
    sum->marked += after.marked - before.marked;
    sum->copied += after.copied - before.copied;
    sum->cpu_ns += after.cpu_ns - before.cpu_ns;
}

static void print_rate(const char *work, const char *objects, double bytes, double ns) {
    printf("| %-20s | %-13s | ", work, objects);
    if (bytes > 0 && ns > 0)
        printf("%8.2f |\n", bytes / ns);
    else
        printf("%8s |\n", "-");
}

/* The first cycle finds sparse regions, so it marks and copies. The second finds them dense, and only marks.
 * The difference is the cost of copying, with the updating of references that it brings. */
static void measure_rates(const shape *objects, uint64_t live_bytes) {
    cycle_cost sparse = {0};
    cycle_cost dense = {0};
    uint64_t count = live_bytes / objects->bytes + 1;
    for (int repeat = 0; repeat < REPEATS; repeat++) {
        mm_open(live_bytes * 32 + 16 * MIB, "policy=fixed,tenuring_age=15,pretenure=off,gc_threads=1");
        tn_thread *t = mm_attach();
        TN_REF(void) *kept = mm_new_refs(t, count);
        for (uint64_t i = 0; i < count; i++)
            for (int n = 0; n <= GARBAGE_PER_SURVIVOR; n++)
                tn_store(t, &kept[i], objects->build(t));
        if (!tn_pin(t, kept))
            mm_out_of_memory();
        add_young_cycle(t, &sparse);
        add_young_cycle(t, &dense);
        tn_unpin(t, kept);
        tn_detach(t);
        mm_close();
    }
    print_rate("marking", objects->name, dense.marked, dense.cpu_ns);
    print_rate("copying and updating", objects->name, sparse.copied - dense.copied,
               sparse.cpu_ns - dense.cpu_ns);
}

static void measure_memcpy(uint64_t bytes) {
    char *from = memset(allocate_zeroed(bytes, 1), 1, bytes);
    char *to = allocate_zeroed(bytes, 1);
    double fastest = INFINITY;
    for (int repeat = 0; repeat <= REPEATS; repeat++) {
        uint64_t start = wall_clock_ns();
        memcpy(to, from, bytes);
        __asm__ volatile("" : : "r"(to) : "memory"); /* the copy must happen */
        fastest = fmin(fastest, (double)(wall_clock_ns() - start));
    }
    print_rate("memcpy", "one block", (double)bytes, fastest);
    free(from);
    free(to);
}

/* Holding the collector in a phase takes the tests' hooks, so that part is a program of theirs. */
static _Noreturn void measure_calls(double scale) {
    char self[PATH_MAX] = "";
    if (readlink("/proc/self/exe", self, sizeof self - 1) < 0)
        die(EXIT_FAILURE, "cannot find this program's folder: %s", strerror(errno));
    char *program = format_text("%.*s/tenure-micro", (int)(strrchr(self, '/') - self), self);
    (void)fflush(stdout);
    execl(program, program, "--scale", format_text("%g", scale), NULL);
    die(EXIT_FAILURE, "cannot run %s: %s. It is built with the tests (BUILD_TESTING=ON)", program,
        strerror(errno));
}

static int run_micro(const char *name, const flags *given) {
    (void)name;
    uint64_t live_bytes = scaled(64 * MIB, given->live);
    printf("| Work, on one core    | Objects       |     GB/s |\n"
           "| -------------------- | ------------- | -------: |\n");
    measure_rates(&(shape){"24-byte nodes", build_tree, (sizeof(node) + 8) << (TREE_DEPTH + 1)}, live_bytes);
    measure_rates(&(shape){"1 KB blocks", build_block, BLOCK_SIZE + 8}, live_bytes);
    measure_memcpy(live_bytes);
    printf("\n");
    measure_calls(given->scale);
}

const command micro_command = {
    .name = "micro",
    .summary = "marking and copying rates; the cost of each call in each phase",
    .accepts = "scale live",
    .description =
        "Measures marking and copying beside memcpy, on 64 MB of live data. Then measures tn_new,\n"
        "tn_load, tn_store, tn_poll and a blocking pair, with the collector idle and held in each phase.",
    .example = "--live 0.5",
    .run = run_micro,
};
