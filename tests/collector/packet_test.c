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
    packet_list_init(&list);
    return 0;
}

/* Closing the heap finds any packet that was lost. */
static int close_pool(void **unused) {
    for (packet *p; (p = packet_list_pop(&list));)
        packet_recycle(&packets, p);
    packet_pool_trim(&packets, 0);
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
    obtain_all_bounded();
    for (packet *p = list.top; p; p = p->next)
        while (p->count < PACKET_CAPACITY)
            p->entries[p->count++] = next++;
    packet_list_filter(&packets, &list, &list, is_even_and_below, &bound);
    assert_int_equal(list.count, 2);
    assert_int_equal(packets.spare.count, LIMIT - 2);
    for (const packet *p = list.top; p; p = p->next)
        for (size_t i = 0; i < p->count; i++)
            sum += p->entries[i];
    assert_int_equal(sum, PACKET_CAPACITY * (PACKET_CAPACITY - 1));
    packet_pool_trim(&packets, 1);
    assert_int_equal(packets.made, 3);
}

#define POOL_TEST(function) cmocka_unit_test_setup_teardown(function, open_pool, close_pool)

int main(void) {
    const struct CMUnitTest tests[] = {
        POOL_TEST(only_bounded_requests_count_towards_the_limit),
        POOL_TEST(a_filter_keeps_the_chosen_entries_and_recycles_empty_packets)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
