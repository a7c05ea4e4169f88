/* Names and lines for addresses in this program. It is built once for each version of DWARF. */
#include "base/source_lines.h"
#include "base/symbols.h"
#include "tests/policies/support.h"

#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>

static meta_arena arena;

__attribute__((noinline)) static uintptr_t address_of_call(void) {
    __asm__ volatile(""); /* or two calls would be taken for one */
    return (uintptr_t)__builtin_return_address(0) - 1;
}

static void a_static_function_has_its_name_file_and_lines(void **state) {
    (void)state;
    const unsigned first_line = __LINE__ + 2;
    code_place places[3] = {{.address = 1}};
    places[1].address = address_of_call();
    places[2].address = address_of_call();
    code_map map;
    assert_true(code_map_open(&map, &arena));
    code_map_describe(&map, places, COUNT_OF(places));
    assert_null(places[0].module);
    for (unsigned i = 1; i < COUNT_OF(places); i++) {
        assert_string_equal(places[i].function, __func__);
        assert_int_equal(places[i].address - places[i].offset, a_static_function_has_its_name_file_and_lines);
        assert_contains(places[i].file.name, "symbols_test.c");
        assert_int_equal(places[i].line, first_line + i - 1);
    }
    code_map_close(&map);
    assert_int_equal(arena.bytes, 0);
}

static void a_stripped_library_has_the_names_that_it_exports(void **state) {
    (void)state;
    code_map map;
    assert_true(code_map_open(&map, &arena));
    code_place place = code_map_find(&map, (uintptr_t)cmocka_set_test_filter + 1);
    assert_string_equal(place.function, "cmocka_set_test_filter");
    assert_int_equal(place.offset, 1);
    assert_contains(place.module->path, "libcmocka");
    code_map_close(&map);
}

static void damage(uint8_t *copy, const elf_file *file, byte_range part) {
    for (int i = 0; i < 4; i++)
        copy[part.at - file->bytes.at + random_below(lesser(range_size(part), 1 + random_magnitude(12)))] =
            (uint8_t)random_magnitude(8);
}

static void assert_within(const elf_file *file, const char *string) {
    if (string)
        assert_in_range(string + strlen(string), file->bytes.at, file->bytes.end - 1);
}

static void a_damaged_file_is_never_read_past_its_end(void **state) {
    (void)state;
    seed_random();
    elf_file whole = elf_open("/proc/self/exe");
    const size_t size = range_size(whole.bytes);
    const Elf64_Ehdr *head = (const Elf64_Ehdr *)whole.bytes.at;
    const byte_range parts[] = {range_part(whole.bytes, 0, sizeof *head),
                                range_part(whole.bytes, head->e_shoff, head->e_shnum * sizeof(Elf64_Shdr)),
                                elf_section(&whole, ".debug_line")};
    uint8_t *copy = malloc(size);
    elf_file file = {{copy, copy + size}};
    unsigned found = 0;
    memcpy(copy, whole.bytes.at, size);
    for (unsigned round = 0; round < 300; round++) {
        byte_range part = parts[round % COUNT_OF(parts)];
        damage(copy, &whole, part);
        code_place place = {.address = address_of_call() - getauxval(AT_ENTRY) + head->e_entry};
        source_lines_find(&file, 0, &place, 1);
        found += place.line != 0;
        assert_within(&file, place.file.root);
        assert_within(&file, place.file.folder);
        assert_within(&file, place.file.name);
        elf_symbols symbols = elf_symbols_of(&file);
        if (symbols.first != symbols.end)
            assert_within(&file, range_string(symbols.names, symbols.end[-1].st_name));
        memcpy(copy + (part.at - whole.bytes.at), part.at, range_size(part));
    }
    assert_in_range(found, 1, 299);
    free(copy);
    elf_close(&whole);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_static_function_has_its_name_file_and_lines),
        cmocka_unit_test(a_stripped_library_has_the_names_that_it_exports),
        cmocka_unit_test(a_damaged_file_is_never_read_past_its_end),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
