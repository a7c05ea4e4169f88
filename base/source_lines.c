/* The names are those of the DWARF 5 standard, section 6.2. A read past the end of a range gives zeros, and
 * leaves the range empty, so every loop ends. */
#include "base/source_lines.h"

#include <string.h>

enum { DW_LNS_copy = 1, DW_LNS_advance_pc, DW_LNS_advance_line, DW_LNS_set_file };
enum { DW_LNS_const_add_pc = 8, DW_LNS_fixed_advance_pc };
enum { DW_LNE_end_sequence = 1, DW_LNE_set_address };
enum { DW_LNCT_path = 1, DW_LNCT_directory_index };
enum {
    DW_FORM_data2 = 0x05,
    DW_FORM_string = 0x08,
    DW_FORM_data1 = 0x0b,
    DW_FORM_udata = 0x0f,
    DW_FORM_data16 = 0x1e,
    DW_FORM_line_strp = 0x1f
};

static byte_range take(byte_range *from, uint64_t size) {
    byte_range taken = range_part(*from, 0, size);
    if (size)
        from->at = taken.at ? taken.end : from->end;
    return taken;
}

static uint8_t take_byte(byte_range *from) {
    return from->at && from->at != from->end ? *from->at++ : 0;
}

static uint64_t take_fixed(byte_range *from, size_t size) {
    _Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "the low byte comes first");
    uint64_t value = 0;
    byte_range taken = take(from, size);
    if (taken.at)
        memcpy(&value, taken.at, lesser(size, sizeof value));
    return value;
}

static uint64_t take_leb128(byte_range *from, bool is_signed) {
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 64;) {
        uint8_t byte = take_byte(from);
        value |= (uint64_t)(byte & 0x7f) << shift;
        shift += 7;
        if (!(byte & 0x80))
            return is_signed && byte & 0x40 && shift < 64 ? value | UINT64_MAX << shift : value;
    }
    return value;
}

static uint64_t take_number(byte_range *from) {
    return take_leb128(from, /*is_signed=*/false);
}

static const char *take_string(byte_range *from) {
    const char *string = range_string(*from, 0);
    take(from, string ? strlen(string) + 1 : UINT64_MAX);
    return string;
}

/* One compilation's table. */
typedef struct line_table {
    byte_range strings; /* .debug_line_str */
    size_t offset_size;
    uint64_t version;
    uint8_t instruction_length, line_range, opcode_base;
    int8_t line_base;
    byte_range operand_counts, paths, program;
} line_table;

/* Passes over the next table. False if it is of no use. */
static bool take_table(byte_range *section, line_table *table) {
    uint64_t length = take_fixed(section, 4);
    table->offset_size = length == UINT32_MAX ? 8 : 4;
    byte_range unit = take(section, length == UINT32_MAX ? take_fixed(section, 8) : length);
    table->version = take_fixed(&unit, 2);
    take(&unit, table->version >= 5 ? 2 : 0); /* the sizes of addresses and segments */
    byte_range header = take(&unit, take_fixed(&unit, table->offset_size));
    table->instruction_length = take_byte(&header);
    take(&header, table->version >= 4 ? 2 : 1); /* operations in an instruction, and default_is_stmt */
    table->line_base = (int8_t)take_byte(&header);
    table->line_range = take_byte(&header);
    table->opcode_base = take_byte(&header);
    table->operand_counts = take(&header, excess(table->opcode_base, 1));
    table->paths = header;
    table->program = unit;
    return table->version >= 2 && table->version <= 5 && table->line_range && table->operand_counts.at;
}

/* A directory or a file. */
typedef struct path_entry {
    const char *name;
    uint64_t directory;
} path_entry;

static void take_field(const line_table *table, byte_range *from, byte_range *format, path_entry *entry) {
    uint64_t content = take_number(format), form = take_number(format), number = 0;
    const char *string = NULL;
    if (form == DW_FORM_string)
        string = take_string(from);
    else if (form == DW_FORM_line_strp)
        string = range_string(table->strings, take_fixed(from, table->offset_size));
    else if (form == DW_FORM_udata)
        number = take_number(from);
    else if (form == DW_FORM_data1 || form == DW_FORM_data2)
        number = take_fixed(from, form == DW_FORM_data1 ? 1 : 2);
    else
        take(from, form == DW_FORM_data16 ? 16 : UINT64_MAX); /* a checksum, or what has an unknown size */
    if (content == DW_LNCT_path)
        entry->name = string;
    else if (content == DW_LNCT_directory_index)
        entry->directory = number;
}

/* Passes over a list of version 5, which describes its own fields, and returns one entry of it. */
static path_entry take_described_list(const line_table *table, byte_range *from, uint64_t wanted) {
    unsigned fields = take_byte(from);
    const byte_range formats = *from;
    for (unsigned i = 0; i < 2 * fields; i++)
        take_number(from);
    path_entry found = {0}, other;
    for (uint64_t i = 0, count = take_number(from); i < count && fields && range_size(*from); i++) {
        byte_range format = formats;
        for (unsigned field = 0; field < fields; field++)
            take_field(table, from, &format, i == wanted ? &found : &other);
    }
    return found;
}

/* The same for earlier versions, which count from 1. */
static path_entry take_plain_list(byte_range *from, bool of_files, uint64_t wanted) {
    path_entry found = {0}, entry = {0};
    for (uint64_t i = 1; (entry.name = take_string(from)) && *entry.name; i++) {
        if (of_files) {
            entry.directory = take_number(from);
            take_number(from), take_number(from); /* its time and its size */
        }
        if (i == wanted)
            found = entry;
    }
    return found;
}

static path_entry take_list(const line_table *table, byte_range *from, bool of_files, uint64_t wanted) {
    return table->version >= 5 ? take_described_list(table, from, wanted)
                               : take_plain_list(from, of_files, wanted);
}

/* Directory 0 is the one in which the compiler ran. */
static source_path path_of(const line_table *table, uint64_t file) {
    byte_range rest = table->paths, directories = table->paths;
    const char *root = take_list(table, &rest, /*of_files=*/false, 0).name;
    path_entry entry = take_list(table, &rest, /*of_files=*/true, file);
    const char *folder =
        entry.directory ? take_list(table, &directories, /*of_files=*/false, entry.directory).name : NULL;
    return (source_path){root, folder, entry.name};
}

typedef struct row {
    uint64_t address, file, line;
} row;

typedef struct line_search {
    line_table table;
    uintptr_t bias;
    code_place *places, *end;
    size_t unfound;

    /* In the sequence of rows that is being read. */
    code_place *next; /* the first place that no row has passed; NULL before the first row */
    row previous;
} line_search;

/* Each row holds up to the next one's address. The linker leaves the sequences of code that it has dropped,
 * at address 0. */
static void add_row(line_search *s, row current) {
    if (!s->next)
        s->next = current.address
                      ? first_place_from(s->places, (size_t)(s->end - s->places), current.address + s->bias)
                      : s->end;
    for (; s->next < s->end && s->next->address < current.address + s->bias; s->next++) {
        if (s->next->line || !s->previous.line)
            continue;
        s->next->file = path_of(&s->table, s->previous.file);
        s->next->line = (unsigned)s->previous.line;
        s->unfound--;
    }
    s->previous = current;
}

static const row FIRST_ROW = {.file = 1, .line = 1};

static void run_extended(line_search *s, byte_range operation, row *state) {
    uint8_t opcode = take_byte(&operation);
    if (opcode == DW_LNE_set_address) {
        state->address = take_fixed(&operation, range_size(operation));
    } else if (opcode == DW_LNE_end_sequence) {
        add_row(s, *state);
        s->next = NULL;
        *state = FIRST_ROW;
    }
}

static uint64_t special_advance(const line_table *table, unsigned opcode) {
    return (uint64_t)((opcode - table->opcode_base) / table->line_range) * table->instruction_length;
}

static void run_program(line_search *s) {
    const line_table *table = &s->table;
    row state = FIRST_ROW;
    s->next = NULL;
    for (byte_range code = table->program; range_size(code);) {
        uint8_t opcode = take_byte(&code);
        if (opcode >= table->opcode_base) {
            state.address += special_advance(table, opcode);
            state.line += (uint64_t)(table->line_base + (opcode - table->opcode_base) % table->line_range);
            add_row(s, state);
        } else if (opcode == 0) {
            run_extended(s, take(&code, take_number(&code)), &state);
        } else if (opcode == DW_LNS_copy) {
            add_row(s, state);
        } else if (opcode == DW_LNS_advance_pc) {
            state.address += take_number(&code) * table->instruction_length;
        } else if (opcode == DW_LNS_advance_line) {
            state.line += take_leb128(&code, /*is_signed=*/true);
        } else if (opcode == DW_LNS_set_file) {
            state.file = take_number(&code);
        } else if (opcode == DW_LNS_const_add_pc) {
            state.address += special_advance(table, UINT8_MAX);
        } else if (opcode == DW_LNS_fixed_advance_pc) {
            state.address += take_fixed(&code, 2);
        } else {
            for (unsigned operands = table->operand_counts.at[opcode - 1]; operands; operands--)
                take_number(&code);
        }
    }
}

void source_lines_find(const elf_file *file, uintptr_t bias, code_place *places, size_t count) {
    line_search s = {.table.strings = elf_section(file, ".debug_line_str"),
                     .bias = bias,
                     .places = places,
                     .end = places + count,
                     .unfound = count};
    for (byte_range tables = elf_section(file, ".debug_line"); range_size(tables) && s.unfound;)
        if (take_table(&tables, &s.table))
            run_program(&s);
}
