/* `tenure simulate` with a real heap. */
#include "tests/tools/run.h"

#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <tenure.h>

#define FIXED_HEAP "min_heap=12M,max_heap=12M"

enum { MIB = 1 << 20, ITEM_BYTES = 512, KEPT = 4 * MIB / ITEM_BYTES, SCRATCH = 60 * MIB / ITEM_BYTES };

static TN_REF(void) kept[KEPT];

/* Loads its data, and then makes only garbage. Returns the bytes marked. */
static uint64_t run_server(const char *options) {
    tn_heap *heap = tn_heap_create(options, NULL);
    const tn_type *type = tn_type_define(heap, &(tn_layout){.name = "item", .size = ITEM_BYTES - 8}, NULL);
    tn_thread *t = tn_attach(heap);
    assert_true(tn_root_add(t, kept, KEPT));
    for (size_t i = 0; i < KEPT; i++)
        tn_store(t, &kept[i], tn_new(t, type));
    for (size_t i = 0; i < SCRATCH; i++)
        assert_non_null(tn_new(t, type));
    uint64_t marked = tn_stat(heap, "bytes.marked");
    tn_heap_destroy(heap);
    return marked;
}

static void a_profile_plays_as_its_program_ran(void **state) {
    (void)state;
    run_server("profile=profile.csv");
    printed run = tenure(0, "simulate profile.csv --json");
    assert_string_equal(run.errors, "");
    assert_in_range(figure(run, "allocated"), 62 * MIB, 66 * MIB);
    assert_in_range(figure(run, "tenured_garbage"), 0, 4 * MIB);

    const char *ages[] = {FIXED_HEAP ",policy=fixed,tenuring_age=0",
                          FIXED_HEAP ",policy=fixed,tenuring_age=15"};
    assert_true(2 * run_server(ages[0]) < run_server(ages[1]));
    uint64_t early = figure(tenure(0, "simulate profile.csv --json --options %s", ages[0]), "marked");
    assert_true(2 * early < figure(tenure(0, "simulate profile.csv --json --options %s", ages[1]), "marked"));

    assert_contains(tenure(0, "simulate profile.csv --collector generational --interval 1M").errors,
                    "too many survivors");
}

/* Each row stands for 16 objects, and lives until `lifetime` bytes have been allocated. */
static void write_queue(unsigned bytes, unsigned lifetime) {
    enum { ROW_BYTES = 16 * ITEM_BYTES };
    FILE *file = fopen("queue.csv", "w");
    fputs("birth,death,size,object_size\n", file);
    for (unsigned birth = 0; birth < bytes; birth += ROW_BYTES)
        fprintf(file, "%u,%u,%d,%d\n", birth, birth + lifetime, ROW_BYTES, ITEM_BYTES);
    fclose(file);
}

static void a_sweep_ranks_every_policy_cheapest_first(void **state) {
    (void)state;
    write_queue(8 * MIB, MIB / 2);
    printed run = tenure(0, "simulate queue.csv --sweep --runs 1 --json --options max_heap=4M");
    const char *contenders[] = {"=sites", "=adaptive", "=mortality", "=feedback", "age=0", "age=15"};
    for (size_t i = 0; i < COUNT_OF(contenders); i++)
        assert_contains(run.out, contenders[i]);
    json_t *printed_object = json_loads(run.out, 0, NULL), *row;
    json_int_t cheaper = 0;
    size_t place;
    json_array_foreach(json_object_get(printed_object, "sweep"), place, row) {
        json_int_t cpu = json_integer_value(json_object_get(row, "cpu_ns"));
        assert_true(cpu > 0 && cpu >= cheaper);
        assert_in_range(json_integer_value(json_object_get(row, "peak_used")), MIB / 2, 4 * MIB);
        cheaper = cpu;
    }
    json_decref(printed_object);
}

static uint64_t promoted_of_large_objects(bool pointers) {
    FILE *file = fopen("large.csv", "w");
    fputs("birth,death,size,pointers\n", file);
    for (unsigned birth = 0; birth < 64 * MIB; birth += MIB / 4)
        fprintf(file, "%u,%u,%d,%d\n", birth, birth + 2 * MIB, MIB / 4, pointers);
    fclose(file);
    printed run = tenure(
        0, "simulate large.csv --json --options min_heap=24M,max_heap=24M,policy=fixed,tenuring_age=0");
    return figure(run, "promoted") + figure(run, "promoted_in_place");
}

/* A large object without slots stays young for four cycles, whatever the threshold. */
static void objects_without_slots_are_played_without_them(void **state) {
    (void)state;
    assert_true(promoted_of_large_objects(/*pointers=*/true) > 0);
    assert_int_equal(promoted_of_large_objects(/*pointers=*/false), 0);
}

static void only_the_log_that_is_asked_for_is_written(void **state) {
    (void)state;
    write_queue(8 * MIB, MIB / 2);
    put_file("server.log", "precious");
    setenv("TENURE_OPTIONS", "profile=server.log", 1);
    printed run = tenure(0, "simulate queue.csv --options log=server.log,max_heap=4M --log played.log");
    unsetenv("TENURE_OPTIONS");
    assert_contains(run.errors, "left alone");
    char *text = get_file("server.log");
    assert_string_equal(text, "precious");
    free(text);
    assert_true(count_lines(tenure(0, "replay played.log").out) > 0);
}

static void what_does_not_fit_is_refused(void **state) {
    (void)state;
    write_queue(8 * MIB, 8 * MIB);
    assert_contains(tenure(1, "simulate queue.csv --options max_heap=4M").errors, "raise max_heap");
    put_file("huge.csv", "birth,death,size\n0,,7e16\n");
    assert_contains(tenure(1, "simulate huge.csv").errors, "raise max_heap");
    put_file("endless.csv", "birth,death,size,object_size\n0,1,7e16,16\n");
    assert_contains(tenure(1, "simulate endless.csv").errors, "the limit is");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_profile_plays_as_its_program_ran),
        cmocka_unit_test(a_sweep_ranks_every_policy_cheapest_first),
        cmocka_unit_test(objects_without_slots_are_played_without_them),
        cmocka_unit_test(only_the_log_that_is_asked_for_is_written),
        cmocka_unit_test(what_does_not_fit_is_refused),
    };
    return cmocka_run_group_tests(tests, enter_scratch, leave_scratch);
}
