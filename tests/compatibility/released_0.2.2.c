/* A program written against Tenure 0.2.2, in both C and C++. It uses each call, macro, option and statistic
 * that 0.1.0 lacked, as the manual of 0.2.2 describes them, and passes with that release. It must never be
 * edited: every later release has to build it and pass.
 *
 * It writes files in the current folder. */
#define TN_STRICT_SLOTS
#ifdef __cplusplus
#include <tenure.hpp>
#else
#include <tenure.h>
#endif

#include <stdio.h>
#include <string.h>
#include <ucontext.h>
#include <unistd.h>

#define REQUIRE(condition) ((condition) ? (void)0 : failed(#condition, __LINE__))

typedef TN_REF(void) ref;

typedef struct node {
    TN_REF(struct node) next;
    long value;
} node;

static tn_heap *heap;
static tn_thread *self;
static const tn_type *node_type;
static ref roots[4];
static tn_error error;

static void failed(const char *what, int line) {
    fprintf(stderr, "line %d: not so: %s (the last error was \"%s\")\n", line, what, error.message);
    _exit(1);
}

static node *new_node(tn_thread *t, long value) {
    node *made = (node *)tn_new(t, node_type);
    REQUIRE(made);
    made->value = value;
    return made;
}

/* Runs `body` on a thread that then ends, so that no stale word holds what it made. */
static void *attach_and_run(void *body) {
    REQUIRE(!tn_current(heap));
    tn_thread *t = tn_attach(heap);
    REQUIRE(t && tn_current(heap) == t);
    (*(void (**)(tn_thread *))body)(t);
    tn_detach(t);
    return NULL;
}

static void elsewhere(void (*body)(tn_thread *)) {
    pthread_t thread;
    tn_blocking_begin(self);
    REQUIRE(pthread_create(&thread, NULL, attach_and_run, &body) == 0 && pthread_join(thread, NULL) == 0);
    tn_blocking_end(self);
}

static void shake(void) {
    tn_collect(self, TN_YOUNG);
    tn_collect(self, TN_OLD);
    tn_collect(self, TN_FULL);
    REQUIRE(tn_verify(self, &error));
}

static void use_layouts_and_clones(void) {
    typedef struct tree {
        ref child[2], grid[2][2];
        struct {
            long weight;
            ref next;
        } inner;
        ref items[];
    } tree;
    const tn_type *type = tn_type_define(heap, TN_LAYOUT(tree, child, grid, inner.next, items), &error);
    tree *first = type ? (tree *)tn_new_array(self, type, 2) : NULL;
    REQUIRE(first);
    first->inner.weight = 5;
    tn_store(self, &first->child[1], new_node(self, 1));
    tn_store(self, &first->grid[1][1], new_node(self, 2));
    tn_store(self, &first->items[1], new_node(self, 3));
    tree *grown = (tree *)tn_clone(self, first, 3);
    shake();
    REQUIRE(grown && tn_length(grown) == 3 && grown->inner.weight == 5 && !tn_load(self, &grown->items[2]));
    REQUIRE(((node *)tn_load(self, &grown->child[1]))->value == 1);
    REQUIRE(((node *)tn_load(self, &grown->grid[1][1]))->value == 2);
    REQUIRE(((node *)tn_load(self, &grown->items[1]))->value == 3);
    REQUIRE(tn_hash(self, grown) != tn_hash(self, first));
    REQUIRE(((node *)tn_clone(self, new_node(self, 4), 0))->value == 4);
    tn_keep(first);
    (tn_keep)(grown);
}

static uintptr_t immovable_at;
static uint64_t hash;

static void make_immovable_and_hashed(tn_thread *t) {
    typedef struct wide {
        long double sum;
    } wide;
    REQUIRE(!tn_type_define(heap, TN_LAYOUT(wide, ), &error) && error.code == TN_ERROR_LAYOUT);
    const tn_type *type = tn_type_define_as(heap, TN_LAYOUT(wide, ), TN_IMMOVABLE | TN_ALIGN_16, &error);
    void *object = type ? tn_new(t, type) : NULL;
    REQUIRE(object && (uintptr_t)object % 16 == 0);
    immovable_at = ~(uintptr_t)object;
    tn_store(t, &roots[0], object);
    tn_store(t, &roots[1], new_node(t, 0));
    hash = tn_hash(t, tn_load(t, &roots[1]));
}

static void use_traits_hashes_and_foreign_words(void) {
    elsewhere(make_immovable_and_hashed);
    tn_store(self, &roots[2], (void *)&error);
    shake();
    REQUIRE((uintptr_t)tn_load(self, &roots[0]) == ~immovable_at);
    REQUIRE(tn_hash(self, tn_load(self, &roots[1])) == hash);
    REQUIRE(tn_load(self, &roots[2]) == &error);
}

static int callbacks;

static void count_callback(void *unused) {
    (void)unused;
    callbacks++;
}

static void make_mortals(tn_thread *t) {
    node *key = new_node(t, 0), *value = new_node(t, 6);
    tn_store(t, &value->next, key);
    tn_store(t, &roots[0], key);
    tn_store(t, &roots[1], tn_ephemeron_new(t, key, value));
    tn_guardian *guardian = tn_guardian_new(t);
    tn_store(t, &roots[2], guardian);
    REQUIRE(guardian && tn_guard(t, guardian, new_node(t, 7)) && !tn_guardian_take(t, guardian));
    REQUIRE(tn_on_reclaim_sized(t, key, count_callback, NULL, 1000));
}

static void drop_the_key(tn_thread *t) {
    REQUIRE(((node *)tn_ephemeron_value(t, (tn_weak *)tn_load(t, &roots[1])))->value == 6);
    tn_store(t, &roots[0], NULL);
}

static void use_ephemerons_guardians_and_callbacks(void) {
    elsewhere(make_mortals);
    shake();
    REQUIRE(tn_stat(heap, "heap.external") == 1000);
    elsewhere(drop_the_key);
    shake();
    tn_reclaim_wait(self);
    REQUIRE(callbacks == 1 && tn_stat(heap, "heap.external") == 0);
    tn_weak *ephemeron = (tn_weak *)tn_load(self, &roots[1]);
    REQUIRE(!tn_weak_get(self, ephemeron) && !tn_ephemeron_value(self, ephemeron));
    tn_guardian *guardian = (tn_guardian *)tn_load(self, &roots[2]);
    node *saved = (node *)tn_guardian_take(self, guardian);
    REQUIRE(saved && saved->value == 7 && !tn_guardian_take(self, guardian));
}

static void use_locals(void) {
    static void *operands[8], **top = operands;
    REQUIRE(tn_locals_add(self, operands, (void *const *)&top));
    for (long i = 0; i < 8; i++) {
        node *pushed = new_node(self, i);
        *top++ = pushed;
    }
    shake();
    for (long i = 0; i < 8; i++)
        REQUIRE(((node *)operands[i])->value == i);
    tn_locals_remove(self, operands);
}

static ucontext_t scheduler, task;
static long counted;

static void swap_to(void *next) {
    swapcontext(next == &task ? &scheduler : &task, (ucontext_t *)next);
}

static void count(void) {
    tn_thread *t = tn_current(heap);
    node *counter = new_node(t, 0);
    while (++counter->value < 3)
        t = tn_fiber_switch(t, NULL, swap_to, &scheduler);
    counted = counter->value;
}

static void use_a_fiber(void) {
    static char stack[128 << 10];
    tn_fiber *fiber = tn_fiber_add(self, stack, sizeof stack);
    REQUIRE(fiber && getcontext(&task) == 0);
    task.uc_stack.ss_sp = stack;
    task.uc_stack.ss_size = sizeof stack;
    task.uc_link = &scheduler;
    makecontext(&task, count, 0);
    while (!counted) {
        REQUIRE(tn_fiber_switch(self, fiber, swap_to, &task) == self);
        shake();
    }
    REQUIRE(counted == 3);
    tn_fiber_remove(self, fiber);
}

static void use_a_snapshot_and_statistics(void) {
    char start[12] = "";
    REQUIRE(tn_snapshot(self, "added.heapsnapshot", &error));
    FILE *file = fopen("added.heapsnapshot", "r");
    REQUIRE(file && fgets(start, sizeof start, file) && fclose(file) == 0);
    REQUIRE(strcmp(start, "{\"snapshot\"") == 0);
    REQUIRE(tn_stat(heap, "heap.live") != UINT64_MAX && tn_stat(heap, "stall.max_ns") != UINT64_MAX);
}

#ifdef __cplusplus
struct link_node {
    link_node(tn_thread *t, long first, link_node *rest) : value(first), next(t, rest) {}

    long value;
    tn::slot<link_node> next;
    TN_SLOTS(link_node, next);
};

static void use_the_cpp_header() {
    tn::heap own("max_heap=16M", &error);
    REQUIRE(own);
    tn::attachment t(own);
    tn::type<link_node> links(own);
    tn::type<tn::array<long>> longs(own, &error, TN_IMMOVABLE);
    tn::type<tn::array<tn::slot<link_node>>> slots(own);
    tn::root<link_node> list(own);
    REQUIRE(t && links && longs && slots && list.valid());
    for (long i = 1; i <= 10; i++)
        list.store(t, tn_make(t, links, t, i, list.load(t)));
    tn::pin<link_node> pinned(own, list.load(t));
    tn::array<tn::slot<link_node>> *table = tn_make(t, slots, 2);
    REQUIRE(table && table->size() == 2 && (*table)[1].cas(t, nullptr, pinned.get()));
    tn_collect(t, TN_FULL);
    {
        tn::blocking waiting(t);
        REQUIRE(pinned && pinned->value == 10);
    }
    long sum = tn::scoped(t, [&] {
        tn::array<long> *values = tn_make(t, longs, 10);
        link_node *at = (*table)[1].load(t);
        long total = 0;
        for (long &value : *values) {
            total += value = at->value;
            at = at->next.load(t);
        }
        return total;
    });
    REQUIRE(sum == 55);
}
#endif

int main(void) {
    heap = tn_heap_create(
        "max_heap=16M,headroom=50%,huge_pages=off,foreign=on,policy=sites,min_age=0,pretenure=auto", &error);
    REQUIRE(heap);
    node_type = tn_type_define(heap, TN_LAYOUT(node, next), &error);
    self = tn_attach(heap);
    REQUIRE(node_type && self && tn_root_add(self, roots, 4));
    use_ephemerons_guardians_and_callbacks(); /* first, while this stack holds no stale word */
    use_layouts_and_clones();
    use_traits_hashes_and_foreign_words();
    use_locals();
    use_a_fiber();
    use_a_snapshot_and_statistics();
    tn_heap_destroy(heap);
#ifdef __cplusplus
    use_the_cpp_header();
#endif
    printf("passed with Tenure %s\n", TN_VERSION);
    return 0;
}
