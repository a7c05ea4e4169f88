/* Marking's packets alone. */
#include "bare_heap.h"
#include "heap/packet.h"

enum { LIMIT = 4 };

static packet_pool packets;
static packet_list list;

static int open_pool(void **unused) {
    open_bare_heap(unused);
    packets = (packet_pool){0};
    packet_pool_init(&packets, &bare_arena, LIMIT * sizeof(packet));
    packet_list_init(&list, &packets);
    return 0;
}

/* Closing the heap finds any packet that was lost. */
static int close_pool(void **unused) {
    for (packet *p; (p = packet_list_pop(&list));)
        packet_recycle(&packets, p);
    packet_pool_destroy(&packets);
    return close_bare_heap(unused);
}

static size_t obtain_all_bounded(void) {
    size_t count = 0;
    for (packet *p; count <= LIMIT && (p = packet_obtain(&packets, /*bounded=*/true)); count++)
        packet_list_push(&list, p);
    return count;
}

static void only_bounded_requests_count_towards_the_limit(void **unused) {
    (void)unused;
    for (int i = 0; i < 2 * LIMIT; i++)
        packet_list_push(&list, packet_obtain(&packets, /*bounded=*/false));
    assert_int_equal(obtain_all_bounded(), LIMIT);
    packet *last = packet_list_pop(&list);
    last->count = 7;
    packet_recycle(&packets, last);
    assert_ptr_equal(packet_obtain(&packets, /*bounded=*/true), last);
    assert_int_equal(last->count, 0);
    packet_recycle(&packets, last);
}

static bool is_even_and_below(void *bound, uintptr_t entry) {
    return entry % 2 == 0 && entry < *(uintptr_t *)bound;
}

static void a_filter_keeps_the_chosen_entries_and_recycles_empty_packets(void **unused) {
    (void)unused;
    uintptr_t next = 0, bound = 2 * PACKET_CAPACITY, sum = 0;
    for (packet *p; (p = packet_obtain(&packets, /*bounded=*/true)); packet_list_push(&list, p))
        while (p->count < PACKET_CAPACITY)
            p->entries[p->count++] = next++;
    packet_list_filter(&list, &list, is_even_and_below, &bound);
    assert_int_equal(list.count, 2);
    assert_int_equal(packets.spare.count, LIMIT - 2);
    packet_pool_trim(&packets, 1);
    assert_int_equal(packets.made, 3);
    for (packet *p; (p = packet_list_pop(&list)); packet_recycle(&packets, p))
        for (size_t i = 0; i < p->count; i++)
            sum += p->entries[i];
    assert_int_equal(sum, PACKET_CAPACITY * (PACKET_CAPACITY - 1));
}

/* What a pop would compare with, had it been set aside while the top left and came back. */
static void a_top_that_comes_back_looks_different(void **unused) {
    (void)unused;
    obtain_all_bounded();
    uint64_t before = list.top;
    packet *first = packet_list_pop(&list), *second = packet_list_pop(&list);
    packet_list_push(&list, first);
    assert_int_not_equal(list.top, before);
    packet_recycle(&packets, second);
}

static void the_table_grows_and_the_numbers_of_freed_packets_are_used_again(void **unused) {
    (void)unused;
    enum { MANY = 1000 };
    for (int round = 0; round < 2; round++) {
        for (uintptr_t i = 0; i < MANY; i++) {
            packet *p = packet_obtain(&packets, /*bounded=*/false);
            p->entries[0] = i;
            packet_list_push(&list, p);
        }
        for (uintptr_t i = MANY; i-- > 0;) {
            packet *p = packet_list_pop(&list);
            assert_int_equal(p->entries[0], i);
            packet_recycle(&packets, p);
        }
        packet_pool_trim(&packets, 0);
        assert_int_equal(packets.made, 0);
        assert_int_equal(packets.numbered, MANY);
    }
}

enum { THREADS = 4, TURNS = 50000 };

/* Returns NULL unless another thread had a packet at the same time. */
static void *pass_packets_round(void *own) {
    for (int turn = 0; turn < TURNS; turn++) {
        packet *p = turn % 2 ? packet_list_pop(&list) : packet_obtain(&packets, /*bounded=*/false);
        if (!p)
            continue;
        p->entries[0] = (uintptr_t)own;
        packet_pool_trim(&packets, 1);
        if (p->entries[0] != (uintptr_t)own)
            return own;
        if (turn % 2)
            packet_recycle(&packets, p);
        else
            packet_list_push(&list, p);
    }
    return NULL;
}

static void each_packet_has_one_owner_while_threads_push_pop_and_trim(void **unused) {
    (void)unused;
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, pass_packets_round, (void *)(i + 1)), 0);
    for (size_t i = 0; i < THREADS; i++) {
        void *shared = NULL;
        pthread_join(threads[i], &shared);
        assert_null(shared);
    }
    assert_int_equal(packets.made, list.count + packets.spare.count);
}

#define POOL_TEST(function) cmocka_unit_test_setup_teardown(function, open_pool, close_pool)

int main(void) {
    const struct CMUnitTest tests[] = {
        POOL_TEST(only_bounded_requests_count_towards_the_limit),
        POOL_TEST(a_filter_keeps_the_chosen_entries_and_recycles_empty_packets),
        POOL_TEST(a_top_that_comes_back_looks_different),
        POOL_TEST(the_table_grows_and_the_numbers_of_freed_packets_are_used_again),
        POOL_TEST(each_packet_has_one_owner_while_threads_push_pop_and_trim)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
