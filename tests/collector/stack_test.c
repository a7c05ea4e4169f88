/* Searching a stack, with an array standing in for it; and real stacks' bounds and captures. */
#include "process.h"
#include "support.h"
#include "threads/stack.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <ucontext.h>

enum { MOST_WORDS = 50 };

/* The search wants the words in (start, start + size]. */
typedef struct range {
    uintptr_t start, size;
} range;

#define FOUR_GB ((uintptr_t)1 << 32)
#define BASE (0x2345 * FOUR_GB)

/* Narrow and wide, and across each point at which half of an address wraps or changes its sign. */
static const range ranges[] = {{BASE + 4096, 8},           {BASE + FOUR_GB / 2 - 64, 128},
                               {BASE + FOUR_GB - 64, 128}, {BASE + MB, MB},
                               {BASE + 256 * MB, 64 * MB}, {BASE + 256 * MB, 40 * FOUR_GB}};

static uintptr_t find_among(const uintptr_t *words, size_t count, range r) {
    thread_stack stack = {.low = (uintptr_t)words, .high = (uintptr_t)(words + count)};
    return stack_find(&stack, stack.low, r.start, r.size);
}

static void assert_found_at_every_place(range r, uintptr_t wanted, uintptr_t other) {
    uintptr_t words[MOST_WORDS + 2];
    for (size_t count = 0; count <= MOST_WORDS; count++)
        for (size_t place = 0; place < count + 2; place++) {
            for (size_t i = 0; i < count + 2; i++)
                words[i] = i == place ? wanted : other;
            bool on_stack = place >= 1 && place <= count;
            assert_int_equal(find_among(words + 1, count, r), on_stack ? wanted : 0);
        }
}

static void a_word_is_found_at_any_depth_among_near_misses(void) {
    for (const range *r = ranges; r < ranges + COUNT(ranges); r++) {
        uintptr_t first = r->start + 1, last = r->start + r->size;
        const uintptr_t misses[] = {0, UINTPTR_MAX, first - 1, last + 1, first - FOUR_GB, first % FOUR_GB};
        for (size_t i = 0; i < COUNT(misses); i++) {
            assert_found_at_every_place(*r, first, misses[i]);
            assert_found_at_every_place(*r, first + r->size / 2, misses[i]);
            assert_found_at_every_place(*r, last, misses[i]);
        }
    }
}

/* The word is made in the register, from its complement, and is nowhere else during the capture. */
#define DEFINE_CAPTURE_FROM(name, kind, complement)                                    \
    static APART void capture_from_##name(thread_stack *stack) {                       \
        register kind word __asm__(#name);                                             \
        __asm__ volatile(complement : "=" CONSTRAINT_##kind(word) : "r"(~(BASE + 8))); \
        stack_capture(stack, BASE, 8);                                                 \
        __asm__ volatile("" : : CONSTRAINT_##kind(word));                              \
    }
#define CONSTRAINT_long "r"
#define CONSTRAINT_double "w"
#define NAME_OF_CAPTURE(name, kind, complement) capture_from_##name,

/* The first and last of each kind that a callee must preserve. On arm64, GCC spills pointers to the last. */
#if defined __x86_64__
#define PRESERVED_REGISTERS(X) \
    X(rbx, long, "mov %1, %0; not %0") X(r12, long, "mov %1, %0; not %0") X(r15, long, "mov %1, %0; not %0")
#elif defined __aarch64__
#define PRESERVED_REGISTERS(X) \
    X(x19, long, "mvn %0, %1") \
    X(x28, long, "mvn %0, %1") \
    X(d8, double, "fmov %d0, %1; mvn %0.8b, %0.8b") X(d15, double, "fmov %d0, %1; mvn %0.8b, %0.8b")
#else
#define PRESERVED_REGISTERS(X)
#endif
PRESERVED_REGISTERS(DEFINE_CAPTURE_FROM)

static APART void capture_from_nowhere(thread_stack *stack) {
    stack_capture(stack, BASE, 8);
}

static void a_word_is_found_in_each_kind_of_register(void) {
    void (*const captures[])(thread_stack *) = {capture_from_nowhere, PRESERVED_REGISTERS(NAME_OF_CAPTURE)};
    thread_stack stack = {0};
    require(stack_init(&stack, &(uintptr_t){0}));
    for (size_t i = 0; i < COUNT(captures); i++) {
        stack.state = STACK_RUNNING;
        clear_dead_stack();
        captures[i](&stack);
        assert_int_equal(stack.count > 0, i > 0);
    }
    stack_destroy(&stack);
}

/* Or a fiber's saved context would seem to verify=on to have plain pointers. */
#define DEFINE_HIDING_OF(name, kind, complement)                                       \
    static void read_##name(void *seen) {                                              \
        register kind word __asm__(#name);                                             \
        __asm__ volatile("" : "=" CONSTRAINT_##kind(word));                            \
        *(kind *)seen = word;                                                          \
    }                                                                                  \
    static APART void assert_##name##_is_hidden(void) {                                \
        static union {                                                                 \
            kind as_held;                                                              \
            uintptr_t bits;                                                            \
        } seen, after;                                                                 \
        register kind word __asm__(#name);                                             \
        __asm__ volatile(complement : "=" CONSTRAINT_##kind(word) : "r"(~(BASE + 8))); \
        stack_call_clean(&seen, read_##name);                                          \
        __asm__ volatile("" : "+" CONSTRAINT_##kind(word));                            \
        after.as_held = word;                                                          \
        assert_int_not_equal(seen.bits, BASE + 8);                                     \
        assert_int_equal(after.bits, BASE + 8);                                        \
    }
#define ASSERT_HIDDEN(name, kind, complement) assert_##name##_is_hidden();
PRESERVED_REGISTERS(DEFINE_HIDING_OF)

static void a_clean_call_hides_each_kind_of_register(void) {
    PRESERVED_REGISTERS(ASSERT_HIDDEN)
}

/* Holds a node in each frame, and collects in the deepest. */
static APART void descend(long frames, size_t frame_bytes, void (*at_bottom)(void)) {
    volatile char pad[frame_bytes];
    pad[0] = 1;
    node *volatile held = new_node(self, frames);
    frames ? descend(frames - 1, frame_bytes, at_bottom) : at_bottom();
    require(held->value == frames && pad[0]);
}

static void collect_fully(void) {
    collect(TN_FULL);
}

static void set_stack_limit(rlim_t bytes) {
    struct rlimit limit;
    require(getrlimit(RLIMIT_STACK, &limit) == 0);
    limit.rlim_cur = bytes;
    require(setrlimit(RLIMIT_STACK, &limit) == 0);
}

static void outgrow_the_limit_at_attachment(void) {
    set_stack_limit(MB);
    open_heap("max_heap=8M");
    set_stack_limit(8 * MB);
    descend(1000, 4 * KB, collect_fully);
}

static void the_stack_limit_may_be_raised_after_attaching(void) {
    assert_child_succeeds(outgrow_the_limit_at_attachment);
}

static void make_a_little_garbage(void) {
    make_garbage(self, 64 * KB); /* too little for a cycle, and so for a safepoint */
}

static void allocate_on_a_fiber(void) {
    static char stack[256 * KB];
    ucontext_t scheduler, fiber;
    open_heap("verify=off");
    require(getcontext(&fiber) == 0);
    fiber.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
    fiber.uc_link = &scheduler;
    makecontext(&fiber, make_a_little_garbage, 0);
    swapcontext(&scheduler, &fiber);
}

static void allocating_on_an_unknown_stack_aborts(void) {
    outcome child = run_in_child(allocate_on_a_fiber);
    assert_true(WIFSIGNALED(child.status) && WTERMSIG(child.status) == SIGABRT);
    assert_contains(child.errors, "tn_new: the thread is running on a stack that is not its own");
}

static void block_without_memory(void) {
    struct rlimit before, none;
    require(getrlimit(RLIMIT_AS, &before) == 0);
    none = (struct rlimit){0, before.rlim_max};
    require(setrlimit(RLIMIT_AS, &none) == 0);
    for (void **taken = NULL, **next; (next = malloc(KB)); taken = next)
        *(void *volatile *)next = taken;
    tn_blocking_begin(self);
    tn_blocking_end(self);
    require(setrlimit(RLIMIT_AS, &before) == 0);
    collect(TN_FULL);
}

static void hold_many_without_memory(void) {
    open_heap("max_heap=8M,verify=off");
    descend(10000, 64, nap); /* the stack cannot grow without memory either */
    descend(5000, 64, block_without_memory);
}

static void a_capture_grows_even_when_malloc_fails(void) {
    skip_unless_native();
    assert_child_succeeds(hold_many_without_memory);
}

enum { CROWD = 64 };
static pthread_barrier_t step;

/* The first attachment lets the allocators set the thread up. */
static void *attach_in_step(void *unused) {
    tn_detach(tn_attach(heap));
    pthread_barrier_wait(&step);
    pthread_barrier_wait(&step);
    tn_blocking_begin(tn_attach(heap));
    pthread_barrier_wait(&step);
    pthread_barrier_wait(&step);
    return unused;
}

static void an_attachment_costs_no_mapping_and_little_address_space(void) {
    skip_unless_native();
    open_heap("max_heap=8M");
    pthread_t crowd[CROWD];
    pthread_barrier_init(&step, NULL, CROWD + 1);
    for (size_t i = 0; i < CROWD; i++)
        require(pthread_create(&crowd[i], NULL, attach_in_step, NULL) == 0);
    pthread_barrier_wait(&step);
    size_t mappings = mapping_count(), address_space = address_space_bytes();
    pthread_barrier_wait(&step);
    pthread_barrier_wait(&step);
    bool cheap = mapping_count() < mappings + 4 && address_space_bytes() < address_space + 8 * MB;
    pthread_barrier_wait(&step);
    for (size_t i = 0; i < CROWD; i++)
        pthread_join(crowd[i], NULL);
    assert_true(cheap);
}

RUN_TESTS(TEST(a_word_is_found_in_each_kind_of_register), TEST(a_clean_call_hides_each_kind_of_register),
          TEST(a_word_is_found_at_any_depth_among_near_misses),
          TEST(the_stack_limit_may_be_raised_after_attaching), TEST(allocating_on_an_unknown_stack_aborts),
          TEST(a_capture_grows_even_when_malloc_fails),
          TEST(an_attachment_costs_no_mapping_and_little_address_space))
