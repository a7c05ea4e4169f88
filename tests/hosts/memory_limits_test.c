/* Hosts that limit or lock their memory, or count what is committed. */
#include "tests/collector/process.h"
#include "tests/collector/support.h"

#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

enum { LENGTH = 3000 };

static void set_limit(unsigned resource, size_t bytes) {
    require(setrlimit(resource, &(struct rlimit){bytes, bytes}) == 0);
}

static size_t room;
static const char *sizing;

static void share_the_address_space(void) {
    set_limit(RLIMIT_AS, address_space_bytes() + room);
    size_t before = address_space_bytes();
    heap = tn_heap_create(sizing, NULL);
    require(heap && stat_of("heap.max") >= room / 4);
    require(address_space_bytes() - before < room / 100 * 55 + 32 * MB); /* with its tables and its thread */
}

static void a_heap_leaves_its_host_half_the_address_space(void) {
    skip_unless_native();
    for (room = 200 * MB, sizing = NULL; room <= 8192 * MB; room += room / 2)
        assert_child_succeeds(share_the_address_space);
    room = 1024 * MB;
    sizing = "max_heap=450M";
    assert_child_succeeds(share_the_address_space);
}

static void *attach_and_stay(void *attached) {
    tn_thread *t = tn_attach(heap);
    require(t);
    tn_blocking_begin(t);
    ++*(atomic_int *)attached;
    for (;;)
        pause();
}

static void attach_threads_in_turn(void) {
    set_limit(RLIMIT_AS, address_space_bytes() + room);
    heap = tn_heap_create(NULL, NULL);
    size_t before = address_space_bytes();
    pthread_attr_t small;
    require(heap && pthread_attr_init(&small) == 0 && pthread_attr_setstacksize(&small, MB) == 0);
    for (atomic_int attached = 0; attached < 4;) {
        int started = attached + 1;
        require(pthread_create(&(pthread_t){0}, &small, attach_and_stay, &attached) == 0);
        await_true(atomic_load(&attached) >= started);
    }
    require(address_space_bytes() - before < room / 8);
    _exit(0);
}

static void attaching_threads_do_not_spend_that_half_on_malloc_arenas(void) {
    skip_unless_native();
    room = 480 * MB;
    assert_child_succeeds(attach_threads_in_turn);
}

static atomic_bool limited;
static size_t ample_room;
static bool one_arena;

static void *attach_once_limited(void *unused) {
    while (!limited)
        nap();
    tn_thread *t = tn_attach(heap);
    require(t || room < ample_room);
    return unused;
}

static void attach_with_little_room(void) {
    ample_room = one_arena ? 64 * MB : 600 * MB; /* each of glibc's arenas may take 128 MB */
    if (one_arena)
        mallopt(M_ARENA_MAX, 1);
    open_heap("max_heap=16M");
    pthread_t threads[4];
    for (size_t i = 0; i < COUNT(threads); i++)
        require(pthread_create(&threads[i], NULL, attach_once_limited, NULL) == 0);
    set_limit(RLIMIT_AS, address_space_bytes() + room);
    limited = true;
    for (size_t i = 0; i < COUNT(threads); i++)
        pthread_join(threads[i], NULL);
}

static void attaching_without_memory_fails_cleanly(void) {
    skip_unless_native();
    for (int round = 0; round < 6; round++, one_arena = !one_arena)
        for (room = 0; room < 1024 * MB; room = room * 3 + 64 * KB)
            assert_child_succeeds(attach_with_little_room);
}

static void make_a_spike(size_t bytes) {
    for (size_t i = 0; i < 8; i++)
        make_bytes(i, bytes / 8);
}

static void let_the_spike_go(void) {
    for (size_t i = 0; i < 8; i++)
        set_root(i, NULL);
    tn_detach(self); /* no stale word may hold on to a part */
    while (stat_of("heap.committed") > 8 * MB)
        nap_awaiting("the memory to be returned");
    self = tn_attach(heap);
}

static void lock_memory(void) {
    open_heap("max_heap=1G,uncommit_delay_ms=1,verify=off,gc_threads=1");
    if (mlockall(MCL_CURRENT | MCL_FUTURE) != 0)
        _exit(NOT_ALLOWED);
    size_t resident = resident_bytes();
    require(resident < 256 * MB); /* what the allocators and the threads' stacks had mapped */
    make_a_spike(128 * MB);
    require(resident_bytes() > resident + 100 * MB);
    let_the_spike_go();
    AWAIT(resident_bytes() < resident + 32 * MB);
    make_list(0, 100UL * LENGTH, DENSE);
    require(is_list(self, root(0), 100UL * LENGTH));
}

static void mlockall_locks_only_what_the_heap_uses(void) {
    skip_unless_native();
    assert_child_succeeds_if_allowed(lock_memory);
}

/* An upper bound on a core dump: all that can be read, and is not marked "dd". */
static size_t dumpable_bytes(void) {
    FILE *maps = fopen("/proc/self/smaps", "r");
    size_t total = 0, size = 0;
    for (char line[4096]; maps && fgets(line, sizeof line, maps);) {
        if (strncmp(line, "Size:", 5) == 0)
            size = strtoul(line + 5, NULL, 10) * KB;
        if (strncmp(line, "VmFlags:", 8) == 0 && strstr(line, " rd") && !strstr(line, " dd"))
            total += size;
    }
    require(maps && fclose(maps) == 0);
    return total;
}

static void commit_charge_and_core_dumps_follow_the_heap_up_and_down(void) {
    skip_unless_native();
    size_t (*const measures[])(void) = {charged_bytes, dumpable_bytes};
    for (size_t i = 0; i < COUNT(measures); i++) {
        close_heap();
        size_t before = measures[i]();
        open_heap("max_heap=16G,uncommit_delay_ms=1,verify=off,gc_threads=1");
        assert_true(measures[i]() < before + 80 * MB);
        size_t idle = measures[i]();
        make_a_spike(128 * MB);
        assert_true(measures[i]() > idle + 110 * MB);
        let_the_spike_go();
        AWAIT(measures[i]() < idle + 40 * MB);
    }
}

/* Returns the bytes of pinned blocks that there was room for. */
static size_t fill_under_a_limit_on_data(const char *options, size_t block_bytes) {
    set_limit(RLIMIT_DATA, charged_bytes() + 128 * MB);
    require((heap = tn_heap_create(options, NULL)) && (self = tn_attach(heap)));
    const tn_type *type = tn_type_define(heap, &(tn_layout){.name = "bytes", .element_size = 1}, NULL);
    size_t filled = 0;
    for (void *block; (block = tn_new_array(self, type, block_bytes - HEADER)) && tn_pin(self, block);)
        filled += block_bytes;
    return filled;
}

static void fill_the_default_heap(void) {
    require(fill_under_a_limit_on_data(NULL, 4 * MB) >= 48 * MB);
    void *volatile hosts = malloc(8 * MB);
    require(hosts);
    free(hosts);
}

static void the_default_heap_fits_a_limit_on_data(void) {
    skip_unless_native();
    assert_child_succeeds(fill_the_default_heap);
}

static void fill_an_oversized_heap(void) {
    require(fill_under_a_limit_on_data("max_heap=1G,gc_threads=1", room) >= 48 * MB && tn_verify(self, NULL));
}

/* The kernel refuses in the same way under strict overcommit. */
static void allocation_returns_null_when_the_kernel_refuses_memory(void) {
    skip_unless_native();
    for (room = 16 * KB; room <= 4 * MB; room *= 256)
        assert_child_succeeds(fill_an_oversized_heap);
}

/* Those that fork come first, while the process has one thread. */
RUN_TESTS(TEST(a_heap_leaves_its_host_half_the_address_space),
          TEST(attaching_threads_do_not_spend_that_half_on_malloc_arenas),
          TEST(attaching_without_memory_fails_cleanly), TEST(mlockall_locks_only_what_the_heap_uses),
          TEST(the_default_heap_fits_a_limit_on_data),
          TEST(allocation_returns_null_when_the_kernel_refuses_memory),
          TEST(commit_charge_and_core_dumps_follow_the_heap_up_and_down))
