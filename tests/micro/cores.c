/* tenure-cores: how well the collector would use a large machine, by counts. Nothing here is timed on one. */
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "calls.h"
#include "harness/system.h"
#include "schedule.h"
#include "stepper.h"

enum { PAIR_BYTES = 8 + sizeof(pair), BYTES_PER_ROOT = 1024, MESSAGE_SLOTS = 15, STEPPED_DIVISOR = 4096 };

static tn_heap *heap;
static tn_thread *self;
static const tn_type *pair_type, *array_type;
static TN_REF(void) top, *many_roots;

static void *need(void *made) {
    if (!made)
        die(EXIT_FAILURE, "out of memory");
    return made;
}

/* It is large enough that no cycle starts unasked. */
static void open_heap(uint64_t live, unsigned workers) {
    tn_error error;
    char *options = format_text("min_heap=%lu,max_heap=%lu,gc_threads=%u,policy=fixed,tenuring_age=0",
                                live * 5 + 64 * MIB, live * 5 + 64 * MIB, workers);
    heap = tn_heap_create(options, &error);
    free(options);
    if (!heap)
        die(EXIT_FAILURE, "%s", error.message);
    pair_type = need((void *)tn_type_define(heap, TN_LAYOUT(pair, left, right), NULL));
    const size_t first = 0;
    tn_layout slots = {.name = "slots", .element_size = 8, .element_refs = &first, .element_ref_count = 1};
    array_type = need((void *)tn_type_define(heap, &slots, NULL));
    self = need(tn_attach(heap));
    if (!tn_root_add(self, &top, 1))
        need(NULL);
}

static void close_heap(void) {
    tn_heap_destroy(heap);
    free(many_roots);
    many_roots = NULL;
}

/* With one that is dead beside it, so that its region is evacuated. */
static pair *new_pair(void) {
    need(tn_new(self, pair_type));
    return need(tn_new(self, pair_type));
}

static pair *new_tree(uint64_t pairs) {
    pair *root = pairs ? new_pair() : NULL;
    if (pairs > 1) {
        tn_store(self, &root->left, new_tree(pairs / 2));
        tn_store(self, &root->right, new_tree(pairs - pairs / 2 - 1));
    }
    return root;
}

static void make_tree(uint64_t live) {
    tn_store(self, &top, new_tree(live / PAIR_BYTES));
}

static void make_array(uint64_t live) {
    size_t count = live / (PAIR_BYTES + 8);
    TN_REF(void) *array = need(tn_new_array(self, array_type, count));
    tn_store(self, &top, array);
    for (size_t i = 0; i < count; i++)
        tn_store(self, &array[i], new_pair());
}

static void make_roots(uint64_t live) {
    size_t count = live / BYTES_PER_ROOT;
    many_roots = allocate_zeroed(count, sizeof *many_roots);
    if (!tn_root_add(self, many_roots, count))
        need(NULL);
    for (size_t i = 0; i < count; i++)
        tn_store(self, &many_roots[i], new_tree(BYTES_PER_ROOT / PAIR_BYTES));
}

/* Every weak reference has lost its target. */
static void make_weak(uint64_t live) {
    size_t count = live / BYTES_PER_ROOT;
    TN_REF(void) *array = need(tn_new_array(self, array_type, 2 * count));
    tn_store(self, &top, array);
    for (size_t i = 0; i < count; i++) {
        tn_store(self, &array[2 * i], need(tn_weak_new(self, new_pair())));
        tn_store(self, &array[2 * i + 1], new_tree(BYTES_PER_ROOT / PAIR_BYTES));
    }
}

static const struct {
    const char *name;
    void (*make)(uint64_t live);
} shapes[] = {{"One tree", make_tree},
              {"One array", make_array},
              {"Roots", make_roots},
              {"Weak references", make_weak}};

static void print_chains(size_t shape, uint64_t live, unsigned workers) {
    open_heap(live, workers);
    shapes[shape].make(live);
    schedule_take();
    uint64_t cpu_ns = tn_stat(heap, "gc.cpu_ns"), work = 0, chain = 0;
    tn_collect(self, TN_OLD);
    cpu_ns = tn_stat(heap, "gc.cpu_ns") - cpu_ns;
    schedule played = schedule_take();
    printf("| %s | %u |", shapes[shape].name, workers);
    for (job_name job = 0; job < JOB_NAMES; job++) {
        if (played.chain[job])
            printf(" %.1f |", (double)played.work[job] / (double)played.chain[job]);
        else
            printf(" - |");
        work += played.work[job];
        chain += played.chain[job];
    }
    printf(" %.1f | %.1f%% |\n", (double)work / (double)chain,
           100 * fmax(1 - (double)played.cpu_ns / (double)cpu_ns, 0));
    close_heap();
}

static _Thread_local uint64_t locks;

int __real_pthread_mutex_lock(pthread_mutex_t *mutex);
int __wrap_pthread_mutex_lock(pthread_mutex_t *mutex);

int __wrap_pthread_mutex_lock(pthread_mutex_t *mutex) {
    locks++;
    return __real_pthread_mutex_lock(mutex);
}

static void send_messages(uint64_t bytes) {
    TN_REF(void) *table = tn_load(self, &top);
    for (uint64_t i = 0; i < bytes / 8 / (MESSAGE_SLOTS + 1); i++)
        tn_store(self, &table[i * 31 % tn_length(table)],
                 need(tn_new_array(self, array_type, MESSAGE_SLOTS)));
}

static void print_sharing(uint64_t bytes) {
    open_heap(16 * MIB, 1);
    tn_store(self, &top, need(tn_new_array(self, array_type, 1 << 16)));
    tn_collect(self, TN_FULL);
    send_messages(4 * MIB);
    uint64_t before = locks;
    stepper_begin();
    send_messages(bytes);
    bool was_traced = stepper_end();
    double megabytes = (double)bytes / MIB;
    printf("\nA thread that stores 128-byte objects in an old table takes %.0f locks for each MB.\n",
           (double)(locks - before) / megabytes);
    if (was_traced && stepper_atomics())
        printf("With those, it runs %.0f atomic writes.\n", (double)stepper_atomics() / megabytes);
    close_heap();
}

static const char HELP[] =
    "Usage: tenure-cores [MEGABYTES [WORKERS...]]\n\n"
    "Gives the work of each phase of a whole-heap cycle over its longest chain, which is how many workers "
    "it\n"
    "keeps busy, and what an allocating thread shares with others. Both are counts. By default there are "
    "1024\n"
    "MB alive, with a root or a weak reference for each KB, and 8, 32 and 128 workers.\n\n"
    "Example:\n  tenure-cores 256 32\n";

static unsigned count_in(const char *text, unsigned most) {
    char *end = NULL;
    unsigned long count = strtoul(text, &end, 10);
    if (*end || count < 1 || count > most)
        die(EXIT_USAGE, "\"%s\" is not a whole number from 1 to %u; see --help", text, most);
    return (unsigned)count;
}

int main(int argc, char **argv) {
    static char *usual_workers[] = {"8", "32", "128", NULL};
    if (argc == 2 && (strcmp(argv[1], "--help") == 0 || strcmp(argv[1], "--version") == 0))
        return fputs(argv[1][2] == 'h' ? HELP : "tenure-cores " TN_VERSION "\n", stdout) < 0;
    uint64_t live = (argc > 1 ? count_in(argv[1], 1 << 16) : 1024) * MIB;
    char **workers = argc > 2 ? argv + 2 : usual_workers;
    for (char **count = workers; *count; count++)
        count_in(*count, 256);
    stepper_start();
    printf("| Live data | Workers | Mark | Weak | Sweep | Copy | Update | Cycle | CPU outside slices |\n"
           "| --- | ---: | ---: | ---: | ---: | ---: | ---: | ---: | ---: |\n");
    for (size_t shape = 0; shape < sizeof shapes / sizeof *shapes; shape++)
        for (char **count = workers; *count; count++)
            print_chains(shape, live, count_in(*count, 256));
    print_sharing(live / STEPPED_DIVISOR);
    return EXIT_SUCCESS;
}
