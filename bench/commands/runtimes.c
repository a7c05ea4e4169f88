/* What a language runtime pays for fibers, ephemerons, an operand stack and hashes. */
#undef _FORTIFY_SOURCE /* whose longjmp refuses to change stacks */

#include <math.h>
#include <setjmp.h>
#include <stdio.h>
#include <sys/mman.h>
#include <ucontext.h>

#include "commands/commands.h"
#include "harness/system.h"
#include "workloads/objects.h"
#include "workloads/workload.h"

enum { REPEATS = 5, STACK_BYTES = 16 << 10, OPERANDS = 256 };

static tn_thread *t;

static int by_value(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static double median(double runs[REPEATS]) {
    qsort(runs, REPEATS, sizeof *runs, by_value);
    return runs[REPEATS / 2];
}

static double ns_each(uint64_t start, uint64_t count) {
    return (double)(wall_clock_ns() - start) / (double)count;
}

static void open_heap(const flags *given) {
    mm_open(MM_DEFAULT_HEAP, given->options);
    t = mm_attach();
}

/* A switch is _setjmp and _longjmp, which make no system call and so hide nothing. */
typedef struct fiber {
    tn_fiber *known; /* NULL for the scheduler, and for a bare one */
    jmp_buf context;
} fiber;

static fiber scheduler, *running = &scheduler;

__attribute__((noinline)) static void swap_to(void *next) {
    fiber *from = running;
    running = next;
    if (!_setjmp(from->context))
        _longjmp(running->context, 1);
}

/* Like a connection's handler, it holds a few objects while it waits. */
static void handle(void) {
    node *state = mm_new(t, node);
    void *buffer = mm_new_bytes(t, 64);
    for (tn_store(t, &state->left, mm_new(t, node));; tn_keep(state), tn_keep(buffer))
        tn_fiber_switch(t, NULL, swap_to, &scheduler);
}

static void handle_bare(void) {
    for (;;)
        swap_to(&scheduler);
}

static void start_with(void *context) {
    if (!_setjmp(scheduler.context))
        setcontext(context);
}

typedef struct crowd {
    fiber *fibers;
    char *stacks;
    uint64_t count;
} crowd;

/* In small pages, as guard pages would have it; or one crowd might get huge ones and the other not. */
static char *map_stacks(uint64_t count) {
    size_t size = (count + 1) * STACK_BYTES;
    char *stacks =
        mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (stacks == MAP_FAILED)
        die(EXIT_FAILURE, "no address space for the fibers' stacks");
    madvise(stacks, size, MADV_NOHUGEPAGE);
    return stacks;
}

/* Tenure is not told of bare ones. */
static crowd start_crowd(uint64_t count, bool bare) {
    crowd c = {allocate_zeroed(count + 1, sizeof(fiber)), map_stacks(count), count};
    for (uint64_t i = 0; i < count; i++) {
        ucontext_t context;
        getcontext(&context);
        context.uc_stack = (stack_t){.ss_sp = c.stacks + i * STACK_BYTES, .ss_size = STACK_BYTES};
        makecontext(&context, bare ? handle_bare : handle, 0);
        running = &c.fibers[i];
        if (bare) {
            start_with(&context);
        } else {
            running->known = mm_checked(tn_fiber_add(t, context.uc_stack.ss_sp, STACK_BYTES));
            tn_fiber_switch(t, running->known, start_with, &context);
        }
    }
    tn_collect(t, TN_YOUNG);
    return c;
}

static void end_crowd(const crowd *c) {
    for (uint64_t i = 0; i < c->count && c->fibers[i].known; i++)
        tn_fiber_remove(t, c->fibers[i].known);
    free(c->fibers);
    munmap(c->stacks, (c->count + 1) * STACK_BYTES);
}

static void resume(fiber *f) {
    if (f->known)
        tn_fiber_switch(t, f->known, swap_to, f);
    else
        swap_to(f);
}

static double time_switches(fiber *fibers, uint64_t count, uint64_t turns) {
    uint64_t start = wall_clock_ns();
    for (uint64_t turn = 0, i = 0; turn < turns; turn++, i = i + 1 < count ? i + 1 : 0)
        resume(&fibers[i]);
    return ns_each(start, 2 * turns);
}

/* Each run follows a cycle, so it pays for waking every fiber that it meets. */
static double compare_switches(const char *name, const crowd *bare, const crowd *known, uint64_t count,
                               uint64_t turns) {
    double without[REPEATS], with[REPEATS];
    for (int repeat = 0; repeat < REPEATS; repeat++) {
        tn_collect(t, TN_YOUNG);
        without[repeat] = time_switches(bare->fibers, count, turns);
        with[repeat] = time_switches(known->fibers, count, turns);
    }
    printf("| %-33s | %6.1f | %15.1f |\n", name, median(without), median(with));
    return median(with) - median(without);
}

static uint64_t cycles_so_far(void) {
    return mm_stat("cycles.young") + mm_stat("cycles.old");
}

/* Makes garbage, and resumes a fiber after every `period` objects of it. Returns the number of pauses. */
static uint64_t measure_cycles(const flags *given, const char *name, uint64_t count, uint64_t period) {
    open_heap(given);
    crowd c = start_crowd(count, /*bare=*/false);
    uint64_t cycles = cycles_so_far(), cpu = mm_stat("gc.cpu_ns"), stalled = mm_stat("stall.total_ns");
    for (uint64_t turn = 0, turns = scaled(100000000, given->scale) / (period ? period : 1); turn < turns;
         turn++) {
        for (uint64_t i = 0; i == 0 || i < period; i++)
            tn_keep(mm_new(t, node));
        if (period)
            resume(&c.fibers[turn % count]);
    }
    tn_collect(t, TN_YOUNG);
    double ran = (double)(cycles_so_far() - cycles);
    uint64_t pauses = mm_stat("pause.count");
    printf("| %-32s | %6.0f | %15.0f | %17.1f | %6.0f |\n", name, ran,
           (double)(mm_stat("gc.cpu_ns") - cpu) / ran / 1e3,
           (double)(mm_stat("stall.total_ns") - stalled) / ran / 1e3, (double)pauses);
    end_crowd(&c);
    mm_close();
    return pauses;
}

static void measure_fibers(const flags *given) {
    uint64_t count = scaled(50000, given->scale), turns = scaled(2000000, given->scale);
    printf("%.0f fibers, each holding three objects, while the thread makes garbage:\n\n"
           "| Fibers                           | Cycles | CPU a cycle, us | Stall a cycle, us | Pauses |\n"
           "| -------------------------------- | -----: | --------------: | ----------------: | -----: |\n",
           (double)count);
    measure_cycles(given, "none", 0, 0);
    uint64_t pauses = measure_cycles(given, "all suspended", count, 0);
    pauses += measure_cycles(given, "one resumed for each 100 objects", count, 100);

    printf("\n| A switch, ns                      |   Bare | tn_fiber_switch |\n"
           "| --------------------------------- | -----: | --------------: |\n");
    open_heap(given);
    crowd bare = start_crowd(count, /*bare=*/true), known = start_crowd(count, /*bare=*/false);
    double alone = compare_switches("to one fiber and back", &bare, &known, 1, turns);
    double in_turn =
        compare_switches("to each in turn, out of the cache", &bare, &known, count, turns / 4 + 1);
    end_crowd(&bare);
    end_crowd(&known);
    mm_close();
    double extra = fmax(alone, in_turn);
    printf("\n- %s: there were %.0f pauses (target: none)\n", target_verdict(!pauses), (double)pauses);
    printf("- %s: a switch costs at most %.1f ns over the bare one (target: 30)\n",
           target_verdict(extra <= 30), extra);
}

/* Each value is the next key, and the table has them in no order. Returns the collector's ns for a link. */
static double measure_chain(const flags *given, uint64_t length) {
    open_heap(given);
    TN_REF(void) *table = mm_new_refs(t, length);
    node *first = mm_new(t, node), *key = first;
    for (uint64_t i = 0; i < length; i++) {
        node *value = mm_new(t, node);
        tn_store(t, &table[i * 1000003 % length], mm_checked(tn_ephemeron_new(t, key, value)));
        key = value;
    }
    double runs[REPEATS];
    for (int repeat = -1; repeat < REPEATS; repeat++) {
        uint64_t cpu = mm_stat("gc.cpu_ns");
        tn_collect(t, TN_OLD);
        runs[repeat < 0 ? 0 : repeat] = (double)(mm_stat("gc.cpu_ns") - cpu);
    }
    for (uint64_t i = 0; i < length; i++)
        if (!tn_ephemeron_value(t, tn_load(t, &table[i])))
            die(EXIT_FAILURE, "the chain of ephemerons has lost a link");
    tn_keep(first);
    mm_close();
    printf("| %10.0f | %15.1f | %11.0f |\n", (double)length, median(runs) / 1e6,
           median(runs) / (double)length);
    return median(runs) / (double)length;
}

static void measure_ephemerons(const flags *given) {
    printf("\n| Ephemerons | CPU a cycle, ms | ns for each |\n"
           "| ---------: | --------------: | ----------: |\n");
    double shorter = measure_chain(given, scaled(250000, given->scale));
    measure_chain(given, scaled(500000, given->scale));
    double growth = measure_chain(given, scaled(1000000, given->scale)) / shorter;
    printf("\n- %s: a link of a chain four times as long costs %.2f times as much (target: under 2)\n",
           target_verdict(growth < 2), growth);
}

static void *operands[OPERANDS], **top = operands;
static TN_REF(void) slots[OPERANDS];

/* As in an interpreter, each push and the top must reach memory before the next instruction. */
__attribute__((noinline)) static double time_pushes(void *value, uint64_t rounds) {
    uint64_t start = wall_clock_ns();
    for (uint64_t round = 0; round < rounds; round++, tn_poll(t)) {
        for (void **next = operands; next < operands + OPERANDS;) {
            *next++ = value;
            top = next;
            __asm__ volatile("" : : : "memory");
        }
    }
    return ns_each(start, rounds * OPERANDS);
}

static double time_root_pushes(void *value, uint64_t rounds) {
    uint64_t start = wall_clock_ns();
    for (uint64_t round = 0; round < rounds; round++, tn_poll(t))
        for (size_t i = 0; i < OPERANDS; i++)
            tn_store(t, &slots[i], value);
    return ns_each(start, rounds * OPERANDS);
}

static double time_hashes(node *const *objects, uint64_t rounds) {
    uint64_t start = wall_clock_ns();
    for (uint64_t round = 0; round < rounds; round++)
        for (size_t i = 0; i < OPERANDS; i++)
            tn_hash(t, objects[i]);
    return ns_each(start, rounds * OPERANDS);
}

static void measure_calls(const flags *given) {
    open_heap(given);
    if (!tn_root_add(t, slots, OPERANDS))
        mm_out_of_memory();
    uint64_t rounds = scaled(100000, given->scale);
    double in_c[REPEATS], in_locals[REPEATS], in_roots[REPEATS], first[REPEATS], later[REPEATS];
    for (int repeat = 0; repeat < REPEATS; repeat++) {
        node *objects[OPERANDS];
        for (size_t i = 0; i < OPERANDS; i++)
            objects[i] = mm_new(t, node);
        in_c[repeat] = time_pushes(operands, rounds);
        if (!tn_locals_add(t, operands, (void *const *)&top))
            mm_out_of_memory();
        in_locals[repeat] = time_pushes(objects[0], rounds);
        tn_locals_remove(t, operands);
        in_roots[repeat] = time_root_pushes(objects[0], rounds);
        first[repeat] = time_hashes(objects, 1);
        later[repeat] = time_hashes(objects, rounds);
    }
    mm_close();
    printf("\n| Operation                  |    ns |\n| -------------------------- | ----: |\n");
    printf("| push, in plain C           | %5.2f |\n", median(in_c));
    printf("| push, after tn_locals_add  | %5.2f |\n", median(in_locals));
    printf("| push, as a store to a root | %5.2f |\n", median(in_roots));
    printf("| tn_hash, the first time    | %5.2f |\n", median(first));
    printf("| tn_hash, later             | %5.2f |\n", median(later));
    double ratio = median(in_locals) / median(in_c);
    printf("\n- %s: a push costs %.2f of plain C's (target: under 1.1)\n", target_verdict(ratio < 1.1),
           ratio);
}

static int run_runtimes(const char *name, const flags *given) {
    (void)name;
    measure_fibers(given);
    measure_ephemerons(given);
    measure_calls(given);
    return EXIT_SUCCESS;
}

const command runtimes_command = {
    .name = "runtimes",
    .summary = "the cost of fibers, ephemerons, operand stacks and hashes",
    .accepts = "scale options",
    .description =
        "Measures stalls, cycles and switches with 50,000 fibers, the marking of a chain of a million\n"
        "ephemerons, a push on an operand stack, and tn_hash. Times are medians of five runs.",
    .example = "--scale 0.1",
    .run = run_runtimes,
};
