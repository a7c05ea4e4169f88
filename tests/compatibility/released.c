/* A program written against Tenure 0.1.0, in both C and C++. It uses each call, macro, option and statistic
 * of that release as its manual describes them, and passes with it. It must never be edited: every later
 * release has to build it and pass.
 *
 * It writes files in the current folder. Its argument is 0.1.0/advice.csv. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <tenure.h>
#include <unistd.h>

#define REQUIRE(condition) ((condition) ? (void)0 : failed(#condition, __LINE__))
#define COUNT(array) (sizeof(array) / sizeof *(array))

typedef struct node {
    TN_REF(struct node) next;
    long value;
} node;
typedef TN_REF(node) node_ref;

typedef struct dozen {
    TN_REF(void) a, b, c, d, e, f, g, h, i, j, k, l;
} dozen;

enum { KB = 1 << 10, MB = 1 << 20, NODE_BYTES = 8 + sizeof(node) };

static tn_heap *heap;
static tn_thread *self;
static const tn_type *node_type, *slots_type, *text_type;
static node_ref roots[4];
static tn_error error;
static const char *advice;

static void failed(const char *what, int line) {
    fprintf(stderr, "line %d: not so: %s (the last error was \"%s\")\n", line, what, error.message);
    _exit(1);
}

static void open_heap(const char *options) {
    static const size_t first = 0;
    const tn_layout slots = {"slots", 0, NULL, 0, sizeof(node_ref), &first, 1};
    const tn_layout text = {"text", 0, NULL, 0, 1, NULL, 0};
    heap = tn_heap_create(options, &error);
    REQUIRE(heap);
    node_type = tn_type_define(heap, TN_LAYOUT(node, next), &error);
    slots_type = tn_type_define(heap, &slots, &error);
    text_type = tn_type_define(heap, &text, NULL);
    self = tn_attach(heap);
    REQUIRE(node_type && slots_type && text_type && self && tn_root_add(self, roots, COUNT(roots)));
}

static uint64_t stat_of(const char *name) {
    uint64_t value = tn_stat(heap, name);
    if (value == UINT64_MAX)
        failed(name, __LINE__);
    return value;
}

static const char *contents(const char *path) {
    static char text[4 * MB];
    FILE *file = fopen(path, "r");
    REQUIRE(file);
    text[fread(text, 1, sizeof text - 1, file)] = 0;
    fclose(file);
    return text;
}

static void *run_attached(void *body) {
    tn_thread *t = tn_attach(heap);
    REQUIRE(t);
    (*(void (**)(tn_thread *))body)(t);
    tn_detach(t);
    return NULL;
}

/* Once its thread has ended, no stale word on a stack holds what `body` touched. */
static void elsewhere(void (*body)(tn_thread *)) {
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, run_attached, &body) == 0);
    tn_blocking_begin(self);
    pthread_join(thread, NULL);
    tn_blocking_end(self);
}

static void collect_each_way(void) {
    const tn_collection kinds[] = {TN_YOUNG, TN_OLD, TN_FULL};
    for (size_t i = 0; i < COUNT(kinds); i++)
        tn_collect(self, kinds[i]);
    REQUIRE(tn_verify(self, &error));
}

static node *new_node(tn_thread *t, long value) {
    node *n = (node *)tn_new(t, node_type);
    REQUIRE(n && !n->value && !tn_load(t, &n->next) && (uintptr_t)n % 8 == 0);
    n->value = value;
    return n;
}

static long sum_of(const node *list) {
    long sum = 0;
    for (; list; list = tn_load(self, &list->next))
        sum += list->value;
    return sum;
}

static void keep(tn_thread *t, long count, long garbage_each);

static void keep_sparsely(tn_thread *t) {
    keep(t, 4000, 7);
}

static void keep_densely(tn_thread *t) {
    keep(t, 100000, 0);
}

/* Calls and macros. */

static void errors(void) {
    const size_t odd = 4;
    const tn_layout crooked = {"crooked", 16, &odd, 1, 0, NULL, 0};
    const int codes[] = {TN_ERROR_OPTION, TN_ERROR_LAYOUT, TN_ERROR_RESOURCE, TN_ERROR_FILE,
                         TN_ERROR_CORRUPT};
    for (int i = 0; i < 5; i++)
        REQUIRE(codes[i] == i + 1); /* bindings have copied them */
    REQUIRE(TN_YOUNG == 0 && TN_OLD == 1 && TN_FULL == 2 && TN_AGES == 16 && sizeof error.message == 256);
    REQUIRE(strspn("" TN_VERSION, "0123456789.") >= 5);
    REQUIRE(!tn_heap_create("max_hep=8M", &error) && error.code == TN_ERROR_OPTION);
    REQUIRE(strstr(error.message, "max_heap"));
    REQUIRE(!tn_heap_create("log=no/such/folder", &error) && error.code == TN_ERROR_FILE);
    tn_heap_destroy(NULL);

    open_heap(NULL);
    REQUIRE(!tn_type_define(heap, &crooked, &error) && error.code == TN_ERROR_LAYOUT);
    REQUIRE(!tn_new_array(self, text_type, SIZE_MAX / 2));
    node *n = new_node(self, 0);
    const long *inside = &n->value;
    tn_store(self, &roots[0], n);
    memcpy((void *)&n->next, &inside, sizeof inside);
    REQUIRE(!tn_verify(self, &error) && error.code == TN_ERROR_CORRUPT && strstr(error.message, "node"));
    memset((void *)&n->next, 0, sizeof n->next);
    tn_heap_destroy(heap);
}

static void objects(void) {
    open_heap("max_heap=16M,verify=on");
    const tn_type *dozen_type =
        tn_type_define(heap, TN_LAYOUT(dozen, a, b, c, d, e, f, g, h, i, j, k, l), NULL);
    REQUIRE(dozen_type && TN_LAYOUT(dozen, c, a)->ref_count == 2 && TN_LAYOUT(dozen, c, a)->refs[0] == 16);
    REQUIRE(TN_LAYOUT(node, next)->size == sizeof(node) && !strcmp(TN_LAYOUT(node, next)->name, "node"));

    dozen *many = (dozen *)tn_new(self, dozen_type);
    node_ref *slots = (node_ref *)tn_new_array(self, slots_type, 5);
    char *large = (char *)tn_new_array(self, text_type, MB);
    REQUIRE(many && slots && large && tn_length(slots) == 5 && tn_length(large) == MB && !large[MB - 1]);
    tn_store(self, &many->l, new_node(self, 12));
    tn_store(self, &many->a, (void *)(uintptr_t)85); /* an immediate */
    for (int i = 0; i < 4; i++)
        tn_store(self, &slots[i], new_node(self, i));
    tn_copy_refs(self, slots + 1, slots, 4);
    long *interior = &new_node(self, 7)->value;
    collect_each_way();
    REQUIRE(((node *)tn_load(self, &many->l))->value == 12 && (uintptr_t)tn_load(self, &many->a) == 85);
    REQUIRE(tn_load(self, &slots[4])->value == 3 && *interior == 7);

    node *first = tn_load(self, &slots[0]);
    REQUIRE(!tn_cas(self, &slots[4], first, first) && tn_cas(self, &slots[1], first, (node *)NULL));
    REQUIRE(!tn_load(self, &slots[1]));
    tn_poll(self);

    /* The functions behind the macros. */
    void *object = (tn_new)(self, node_type), *array = (tn_new_array)(self, slots_type, 2);
    REQUIRE(object && array && (tn_length)(array) == 2);
    (tn_store)(self, array, object);
    (tn_poll)(self);
    REQUIRE((tn_load)(self, array) == object && (tn_cas)(self, array, object, NULL) &&
            !(tn_load)(self, array));
    tn_heap_destroy(heap);
}

static TN_REF(tn_weak) weaks[3];
static node *pinned;
static int reclaimed;

static void count_call(void *counter) {
    __atomic_fetch_add((int *)counter, 1, __ATOMIC_SEQ_CST);
}

static void hold_in_three_ways(tn_thread *t) {
    node *nodes[] = {new_node(t, 1), new_node(t, 2), new_node(t, 3)};
    pinned = nodes[1];
    tn_store(t, &roots[0], nodes[0]);
    REQUIRE(tn_pin(t, pinned) && tn_pin(t, pinned));
    for (int i = 0; i < 3; i++) {
        tn_store(t, &weaks[i], tn_weak_new(t, nodes[i]));
        REQUIRE(tn_on_reclaim(t, nodes[i], count_call, &reclaimed));
    }
    tn_unpin(t, pinned);
}

static void let_go(tn_thread *t) {
    REQUIRE(tn_weak_get(t, tn_load(t, &weaks[0])) == tn_load(t, &roots[0]));
    REQUIRE(tn_weak_get(t, tn_load(t, &weaks[1])) == pinned && pinned->value == 2);
    REQUIRE(!tn_weak_get(t, tn_load(t, &weaks[2])));
    tn_root_remove(t, roots);
    tn_unpin(t, pinned);
    pinned = NULL;
}

static void references(void) {
    open_heap("max_heap=16M,verify=on");
    REQUIRE(tn_root_add(self, weaks, COUNT(weaks)));
    elsewhere(hold_in_three_ways);
    collect_each_way();
    tn_blocking_begin(self);
    while (!__atomic_load_n(&reclaimed, __ATOMIC_SEQ_CST))
        usleep(100);
    tn_blocking_end(self);
    REQUIRE(__atomic_load_n(&reclaimed, __ATOMIC_SEQ_CST) == 1);
    elsewhere(let_go);
    collect_each_way();
    REQUIRE(!tn_weak_get(self, tn_load(self, &weaks[0])) && !tn_weak_get(self, tn_load(self, &weaks[1])));
    tn_heap_destroy(heap);
    REQUIRE(reclaimed == 3);
}

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;

static void *publish(void *unused) {
    tn_thread *t = tn_attach(heap);
    REQUIRE(t && tn_mutex_lock(t, &mutex) == 0);
    tn_store(t, &roots[0], new_node(t, 5));
    tn_collect(t, TN_FULL);
    pthread_cond_signal(&condition);
    pthread_mutex_unlock(&mutex);
    return unused; /* exiting detaches */
}

static void threads_and_forks(void) {
    pthread_t thread;
    int status = 1;
    open_heap("max_heap=16M");
    REQUIRE(tn_mutex_lock(self, &mutex) == 0 && pthread_create(&thread, NULL, publish, NULL) == 0);
    while (!tn_load(self, &roots[0]))
        REQUIRE(tn_cond_wait(self, &condition, &mutex) == 0);
    pthread_mutex_unlock(&mutex);

    pid_t child = tn_fork(self);
    if (child == 0) {
        keep(self, 1000, 7);
        collect_each_way();
        _exit(sum_of(tn_load(self, &roots[0])) != 1005);
    }
    tn_blocking_begin(self);
    REQUIRE(waitpid(child, &status, 0) == child && pthread_join(thread, NULL) == 0);
    errno = EDOM;
    tn_blocking_end(self);
    REQUIRE(errno == EDOM && status == 0 && sum_of(tn_load(self, &roots[0])) == 5);
    tn_heap_destroy(heap);
}

static void *scratch(tn_thread *t, void *argument) {
    new_node(t, 1);
    return argument;
}

static void *escape(tn_thread *t, void *argument) {
    return new_node(t, *(long *)argument);
}

static void open_scopes(tn_thread *t) {
    long nine = 9;
    REQUIRE(tn_scoped(t, scratch, &nine) == &nine);
    node *kept = (node *)tn_scoped(t, escape, &nine);
    tn_scoped(t, scratch, NULL);
    REQUIRE(kept->value == 9);
}

static void scopes(void) {
    open_heap("max_heap=16M,scope_adapt=off");
    elsewhere(open_scopes);
    REQUIRE(stat_of("scopes.clean") >= 1 && stat_of("scopes.dirty") >= 1);
    REQUIRE(stat_of("scopes.clean") + stat_of("scopes.dirty") == 3);
    REQUIRE(stat_of("bytes.scope_reclaimed") == stat_of("scopes.clean") * NODE_BYTES);
    REQUIRE(stat_of("bytes.scope_wasted") > 0);
    tn_heap_destroy(heap);
}

static uint64_t total_of(const uint64_t bytes[TN_AGES]) {
    uint64_t total = 0;
    for (int age = 0; age < TN_AGES; age++)
        total += bytes[age];
    return total;
}

TN_API unsigned choose_five(const tn_policy_input *input, void *seen) {
    REQUIRE(input->census_count >= 1 && input->census_count <= 16);
    REQUIRE((input->threshold == 7 || input->threshold == 5) && input->survivor_budget == MB);
    *(uint64_t *)seen = total_of(input->censuses[0]);
    return 5;
}

static void censuses(void) {
    uint64_t seen = 0, bytes[TN_AGES];
    tn_type_usage rows[2];
    tn_policy *policy = choose_five;
    open_heap("max_heap=64M,min_heap=32M,policy=fixed,survivor_budget=1M");
    tn_census(heap, bytes);
    REQUIRE(total_of(bytes) == 0);
    elsewhere(keep_sparsely);
    tn_policy_register(heap, policy, &seen);
    tn_collect(self, TN_YOUNG);
    tn_census(heap, bytes);
    REQUIRE(seen == 4000 * NODE_BYTES && total_of(bytes) == seen && stat_of("tenuring.threshold") == 5);
    tn_policy_register(heap, NULL, NULL);
    tn_collect(self, TN_YOUNG);
    tn_census(heap, bytes);
    REQUIRE(bytes[0] == 0 && total_of(bytes) == seen && stat_of("tenuring.threshold") == 7);
    REQUIRE(tn_histogram(self, rows, COUNT(rows)) == 1);
    REQUIRE(!strcmp(rows[0].name, "node") && rows[0].objects == 4000 && rows[0].bytes == seen);
    tn_heap_destroy(heap);
}

/* Options. The log's first record says what is in force. */

static const char *const SETTINGS[][2] = {
    {"max_heap=0.03125g", "\"max_heap\":33554432"},
    {" MAX_HEAP = 24MiB ", "\"max_heap\":25165824"},
    {"min_heap=6MB", "\"min_heap\":6291456"},
    {"gc_threads=3", "\"gc_threads\":3"},
    {"uncommit_delay_ms=4294967295", "\"uncommit_delay_ms\":4294967295"},
    {"verify=yes", "\"verify\":true"},
    {"continuous=1", "\"continuous\":true"},
    {"policy=adaptive", "\"policy\":\"adaptive\""},
    {"policy=fixed", "\"policy\":\"fixed\""},
    {"policy=mortality", "\"policy\":\"mortality\""},
    {"policy=feedback", "\"policy\":\"feedback\""},
    {"tenuring_age=0", "\"tenuring_age\":0"},
    {"min_age=3", "\"min_age\":3"},
    {"max_age=9", "\"max_age\":9"},
    {"mortality=50%", "\"mortality\":0.5"},
    {"cohort_floor=1K", "\"cohort_floor\":1024"},
    {"strategy=memory", "\"strategy\":\"memory\""},
    {"policy=mortality,strategy=cpu", "\"strategy\":\"cpu\""},
    {"survivor_budget=2M", "\"survivor_budget\":2097152"},
    {"census=mark", "\"census\":\"mark\""},
    {"census=evac,dark_matter=apportion", "\"census\":\"evac\""},
    {"census=evac,dark_matter=ignore", "\"dark_matter\":\"ignore\""},
    {"region_age=min", "\"region_age\":\"min\""},
    {"region_age=majority", "\"region_age\":\"majority\""},
    {"region_age=max", "\"region_age\":\"max\""},
    {"dense_garbage=0.5", "\"dense_garbage\":0.5"},
    {"dense_used=0.75", "\"dense_used\":0.75"},
    {"pretenure=true", "\"pretenure\":true"},
    {"pretenure_samples=10", "\"pretenure_samples\":10"},
    {"pretenure_above=0.75", "\"pretenure_above\":0.75"},
    {"pretenure_below=0.25", "\"pretenure_below\":0.25"},
    {"scope_adapt=no", "\"scope_adapt\":false"},
    {"min_heap=0,gc_threads=0,survivor_budget=0,profile=,advice=", "\"survivor_budget\":0"},
};

static void options(void) {
    char text[200];
    for (size_t i = 0; i < COUNT(SETTINGS); i++) {
        snprintf(text, sizeof text, "max_heap=16M,log=options.log,%s", SETTINGS[i][0]);
        open_heap(text);
        keep(self, 100, 7);
        tn_collect(self, TN_YOUNG);
        REQUIRE(sum_of(tn_load(self, &roots[0])) == 100);
        tn_heap_destroy(heap);
        if (!strstr(contents("options.log"), SETTINGS[i][1]))
            failed(SETTINGS[i][1], __LINE__);
    }
    setenv("TENURE_OPTIONS", "max_heap=8M,log=stderr", 1);
    open_heap("max_heap=16M");
    unsetenv("TENURE_OPTIONS");
    REQUIRE(stat_of("heap.max") == 8 * MB && access("stderr", F_OK) != 0);
    tn_heap_destroy(heap);
}

static void keep_in_rounds(void) {
    for (int round = 0; round < 20; round++) {
        keep(self, 10000, 7);
        tn_collect(self, TN_YOUNG);
    }
}

static void pretenuring(void) {
    char text[1200];
    open_heap("max_heap=64M,policy=mortality,log=released.log,profile=released.csv");
    keep_in_rounds();
    collect_each_way();
    REQUIRE(stat_of("bytes.pretenured") == 0);
    tn_heap_destroy(heap);
    REQUIRE(strstr(contents("released.csv"), "birth,death,size,site,type,pointers,profile_version"));
    REQUIRE(strstr(contents("released.csv"), "released.c:1002,node,1,1"));

    open_heap("max_heap=64M,pretenure=on,pretenure_samples=5,policy=fixed,tenuring_age=1");
    keep_in_rounds();
    REQUIRE(stat_of("sites.pretenured") > 0 && stat_of("sites.reverted") == 0);
    REQUIRE(stat_of("bytes.pretenured") > 0 && sum_of(tn_load(self, &roots[0])) == 200000);
    tn_heap_destroy(heap);

    snprintf(text, sizeof text, "max_heap=64M,log=advised.log,advice=%s", advice);
    open_heap(text);
    elsewhere(keep_densely);
    tn_collect(self, TN_YOUNG);
    REQUIRE(stat_of("bytes.pretenured") >= 100000 * NODE_BYTES && stat_of("sites.pretenured") == 0);
    tn_heap_destroy(heap);
    REQUIRE(!strstr(contents("advised.log"), "\"warning\""));
}

/* Statistics. */

static const char *const STATISTICS =
    "cycles.young cycles.mixed cycles.old cycles.degenerated cycles.full bytes.allocated bytes.marked "
    "bytes.marked_young bytes.copied bytes.promoted bytes.promoted_in_place bytes.pretenured "
    "bytes.scope_reclaimed bytes.scope_wasted heap.used heap.old_used heap.committed heap.metadata heap.max "
    "pause.count pause.abandoned pause.p50_ns pause.p99_ns pause.max_ns stall.total_ns gc.cpu_ns "
    "tenuring.threshold scopes.clean scopes.dirty sites.pretenured sites.reverted";

static void require_listed(const char *name, size_t length) {
    const char *listed;
    for (size_t i = 0; (listed = tn_stat_name(i)); i++)
        if (strlen(listed) == length && !strncmp(listed, name, length) && tn_stat(heap, listed) != UINT64_MAX)
            return;
    failed(name, __LINE__);
}

static void fill_the_heap(tn_thread *t) {
    for (node *n; (n = (node *)tn_new(t, node_type));) {
        tn_store(t, &n->next, tn_load(t, &roots[1]));
        tn_store(t, &roots[1], n);
    }
    tn_store(t, &roots[1], (node *)NULL);
}

static void statistics(void) {
    open_heap("max_heap=16M,min_heap=16M,policy=fixed,tenuring_age=0");
    for (const char *name = STATISTICS; *name; name += strspn(name, " ")) {
        require_listed(name, strcspn(name, " "));
        name += strcspn(name, " ");
    }
    REQUIRE(tn_stat(heap, "no.such") == UINT64_MAX && stat_of("heap.max") == 16 * MB);

    elsewhere(keep_sparsely);
    tn_collect(self, TN_YOUNG);
    REQUIRE(stat_of("cycles.young") > 0 && stat_of("cycles.mixed") == 0 && stat_of("cycles.old") == 0);
    REQUIRE(stat_of("cycles.degenerated") == 0 && stat_of("cycles.full") == 0);
    REQUIRE(stat_of("bytes.allocated") >= 32000 * NODE_BYTES);
    REQUIRE(stat_of("bytes.marked") >= 4000 * NODE_BYTES &&
            stat_of("bytes.marked_young") == stat_of("bytes.marked"));
    REQUIRE(stat_of("bytes.copied") > 0 && stat_of("bytes.promoted") == stat_of("bytes.copied"));
    elsewhere(keep_densely);
    collect_each_way();
    REQUIRE(stat_of("bytes.promoted_in_place") > 0 && stat_of("cycles.old") > 0 &&
            stat_of("cycles.full") == 1);
    REQUIRE(stat_of("heap.old_used") >= 104000 * NODE_BYTES &&
            stat_of("heap.used") >= stat_of("heap.old_used"));
    REQUIRE(stat_of("heap.committed") >= stat_of("heap.used") && stat_of("heap.metadata") > 0);
    REQUIRE(stat_of("pause.count") > 0 && stat_of("pause.p50_ns") > 0 && stat_of("gc.cpu_ns") > 0);
    REQUIRE(stat_of("pause.p50_ns") <= stat_of("pause.p99_ns"));
    REQUIRE(stat_of("pause.p99_ns") <= stat_of("pause.max_ns"));

    elsewhere(fill_the_heap);
    REQUIRE(stat_of("stall.total_ns") > 0 && stat_of("cycles.full") > 1);
    keep(self, 1000, 7); /* it works again */
    REQUIRE(sum_of(tn_load(self, &roots[0])) == 105000);
    tn_heap_destroy(heap);
}

/* Each part has a process of its own, where the stack holds no stale pointer into an earlier heap. */
int main(int argc, char **argv) {
    void (*const parts[])(void) = {errors,   objects, references,  threads_and_forks, scopes,
                                   censuses, options, pretenuring, statistics};
    REQUIRE(argc == 2);
    advice = argv[1];
    unsetenv("TENURE_OPTIONS");
    for (size_t i = 0; i < COUNT(parts); i++) {
        int status = 1;
        pid_t child = fork();
        if (child == 0) {
            parts[i]();
            exit(0);
        }
        REQUIRE(waitpid(child, &status, 0) == child && status == 0);
    }
    printf("passed with Tenure %s\n", TN_VERSION);
}

/* The advice names these sites, wherever this file lies. */
#line 1000 "released.c"
static void keep(tn_thread *t, long count, long garbage_each) {
    for (long i = 0; i < count; i++) {
        node *n = (node *)tn_new(t, node_type);
        REQUIRE(n);
        n->value = 1;
        tn_store(t, &n->next, tn_load(t, &roots[0]));
        tn_store(t, &roots[0], n);
        for (long j = 0; j < garbage_each; j++)
            REQUIRE(tn_new(t, node_type));
    }
}
