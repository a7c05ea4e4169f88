/* The names are those of the DWARF 5 standard, section 6.4, and of the Linux Standard Base's .eh_frame.
 * Compilers find a frame by the stack pointer or the frame pointer, so no other register is followed. */
#include "base/unwinding.h"

#include "base/byte_reading.h"

#include <dlfcn.h>
#include <tenure.h>

#ifdef __aarch64__
enum { FRAME_POINTER = 29, STACK_POINTER = 31 };
#else
enum { FRAME_POINTER = 6, STACK_POINTER = 7 };
#endif

enum {
    DW_CFA_nop,
    DW_CFA_advance_loc1 = 0x02,
    DW_CFA_advance_loc2,
    DW_CFA_advance_loc4,
    DW_CFA_offset_extended,
    DW_CFA_restore_extended,
    DW_CFA_undefined,
    DW_CFA_same_value,
    DW_CFA_register,
    DW_CFA_remember_state,
    DW_CFA_restore_state,
    DW_CFA_def_cfa,
    DW_CFA_def_cfa_register,
    DW_CFA_def_cfa_offset,
    DW_CFA_def_cfa_expression,
    DW_CFA_expression,
    DW_CFA_offset_extended_sf,
    DW_CFA_AARCH64_negate_ra_state = 0x2d,
    DW_CFA_GNU_args_size,
    DW_CFA_advance_loc = 0x40, /* these three have an operand in their low bits */
    DW_CFA_offset = 0x80,
    DW_CFA_restore = 0xc0
};
enum { DW_OP_deref = 0x06, DW_OP_breg0 = 0x70 };
enum {
    DW_EH_PE_uleb128 = 1,
    DW_EH_PE_udata2,
    DW_EH_PE_udata4,
    DW_EH_PE_sdata4 = 0x0b,
    DW_EH_PE_datarel = 0x30
};

enum { MOST_REMEMBERED = 4 };

typedef enum rule_base { UNCHANGED, UNKNOWN, FROM_CFA, FROM_STACK_POINTER, FROM_FRAME_POINTER } rule_base;

/* It gives an address on the stack. */
typedef struct rule {
    int32_t offset;
    uint8_t base;
    bool is_indirect;
} rule;

/* The canonical frame address, which is the caller's stack pointer, and where its two registers are saved. */
typedef struct frame_rules {
    rule cfa, frame_pointer, return_address;
} frame_rules;

/* A function's entry in the tables, with the part that it shares with others. */
typedef struct description {
    uintptr_t entry;
    uint64_t code_alignment, data_alignment, return_register;
    byte_range shared_program, program;
} description;

#if __GLIBC_PREREQ(2, 35)
/* Returns the record of the last function that starts at or before the address, or NULL. */
static const uint8_t *find_record(uintptr_t code, uintptr_t *entry) {
    struct dl_find_object file;
    if (_dl_find_object((void *)code, &file) != 0 || !file.dlfo_eh_frame)
        return NULL;
    const struct {
        uint8_t version, start_encoding, count_encoding, row_encoding;
        uint32_t start, count;
        struct {
            int32_t entry, record;
        } rows[];
    } *index = file.dlfo_eh_frame;
    if (index->version != 1 || index->start_encoding % 8 != DW_EH_PE_udata4 ||
        index->count_encoding != DW_EH_PE_udata4 ||
        index->row_encoding != (DW_EH_PE_datarel | DW_EH_PE_sdata4))
        return NULL;
    const uint8_t *base = file.dlfo_eh_frame;
    size_t after = 0;
    for (size_t end = index->count; after < end;) {
        size_t middle = (after + end) / 2;
        if ((uintptr_t)(base + index->rows[middle].entry) <= code)
            after = middle + 1;
        else
            end = middle;
    }
    if (!after)
        return NULL;
    *entry = (uintptr_t)(base + index->rows[after - 1].entry);
    return base + index->rows[after - 1].record;
}
#else /* The loader then has no way to find a file without its lock. */
const void *_Unwind_Find_FDE(void *code, void *text_data_and_entry);

static const uint8_t *find_record(uintptr_t code, uintptr_t *entry) {
    uintptr_t bases[3] = {0};
    const uint8_t *record = _Unwind_Find_FDE((void *)code, bases);
    *entry = bases[2];
    return record;
}
#endif

static byte_range record_at(const uint8_t *start) {
    byte_range length = {start, start + sizeof(uint32_t)};
    uint64_t size = take_fixed(&length, sizeof(uint32_t));
    return (byte_range){length.end, length.end + (size == UINT32_MAX ? 0 : size)};
}

static uint64_t take_encoded(byte_range *from, unsigned encoding) {
    unsigned form = encoding % 8;
    return form == DW_EH_PE_uleb128 ? take_number(from)
                                    : take_fixed(from, form == DW_EH_PE_udata2   ? 2
                                                       : form == DW_EH_PE_udata4 ? 4
                                                                                 : 8);
}

static unsigned address_encoding(const char *augmentation, byte_range data) {
    for (const char *letter = augmentation; *letter && *letter != 'R'; letter++) {
        if (*letter == 'L')
            take_byte(&data);
        else if (*letter == 'P')
            take_encoded(&data, take_byte(&data));
    }
    return take_byte(&data);
}

static bool describe(uintptr_t code, description *out) {
    const uint8_t *record = find_record(code, &out->entry);
    if (!record)
        return false;
    byte_range own = record_at(record);
    const uint8_t *link = own.at;
    byte_range shared = record_at(link - take_fixed(&own, sizeof(uint32_t)));
    take(&shared, sizeof(uint32_t));
    uint8_t version = take_byte(&shared);
    const char *augmentation = take_string(&shared);
    if (!augmentation || *augmentation != 'z' || version > 3)
        return false;
    out->code_alignment = take_number(&shared);
    out->data_alignment = take_leb128(&shared, true);
    out->return_register = take_number(&shared);
    unsigned encoding = address_encoding(augmentation, take(&shared, take_number(&shared)));
    take_encoded(&own, encoding);
    uint64_t size = take_encoded(&own, encoding);
    take(&own, take_number(&own));
    out->shared_program = shared;
    out->program = own;
    return code - out->entry < size;
}

bool is_within_function(uintptr_t code) {
    description function;
    return describe(code, &function) && function.entry != code;
}

static uint8_t base_in(uint64_t number) {
    return number == STACK_POINTER   ? FROM_STACK_POINTER
           : number == FRAME_POINTER ? FROM_FRAME_POINTER
                                     : UNKNOWN;
}

/* Only a register plus a number, and perhaps a load, as in a function that realigns its stack. */
static rule take_expression(byte_range *from) {
    byte_range code = take(from, take_number(from));
    rule found = {.base = base_in((uint64_t)take_byte(&code) - DW_OP_breg0)};
    found.offset = (int32_t)take_leb128(&code, true);
    found.is_indirect = range_size(code) > 0;
    return found.is_indirect && (take_byte(&code) != DW_OP_deref || range_size(code))
               ? (rule){.base = UNKNOWN}
               : found;
}

typedef struct interpreter {
    const description *function;
    uintptr_t reached;
    frame_rules rules, initial, remembered[MOST_REMEMBERED];
    unsigned depth;
} interpreter;

static void set_rule(interpreter *in, uint64_t number, rule given) {
    if (number == FRAME_POINTER)
        in->rules.frame_pointer = given;
    else if (number == in->function->return_register)
        in->rules.return_address = given;
}

static void set_offset(interpreter *in, uint64_t number, uint64_t steps) {
    set_rule(in, number, (rule){.base = FROM_CFA, .offset = (int32_t)(steps * in->function->data_alignment)});
}

static void restore_rule(interpreter *in, uint64_t number) {
    set_rule(in, number, number == FRAME_POINTER ? in->initial.frame_pointer : in->initial.return_address);
}

static bool change_register(interpreter *in, uint8_t opcode, byte_range *operands) {
    uint64_t number = take_number(operands);
    switch (opcode) {
    case DW_CFA_offset_extended:
    case DW_CFA_offset_extended_sf:
        set_offset(in, number, take_leb128(operands, opcode == DW_CFA_offset_extended_sf));
        return true;
    case DW_CFA_restore_extended:
        restore_rule(in, number);
        return true;
    case DW_CFA_register:
        take_number(operands);
        set_rule(in, number, (rule){.base = UNKNOWN});
        return true;
    case DW_CFA_undefined:
    case DW_CFA_same_value:
        set_rule(in, number, (rule){.base = opcode == DW_CFA_undefined ? UNKNOWN : UNCHANGED});
        return true;
    case DW_CFA_expression:
        set_rule(in, number, take_expression(operands));
        return true;
    default:
        return false;
    }
}

/* Returns false for an instruction that it does not know. */
static bool execute(interpreter *in, uint8_t opcode, byte_range *operands) {
    unsigned low_bits = opcode % DW_CFA_advance_loc;
    rule *cfa = &in->rules.cfa;
    switch (opcode < DW_CFA_advance_loc ? opcode : opcode - low_bits) {
    case DW_CFA_advance_loc:
        in->reached += low_bits * in->function->code_alignment;
        return true;
    case DW_CFA_advance_loc1:
    case DW_CFA_advance_loc2:
    case DW_CFA_advance_loc4:
        in->reached +=
            take_fixed(operands, (size_t)1 << (opcode - DW_CFA_advance_loc1)) * in->function->code_alignment;
        return true;
    case DW_CFA_offset:
        set_offset(in, low_bits, take_number(operands));
        return true;
    case DW_CFA_restore:
        restore_rule(in, low_bits);
        return true;
    case DW_CFA_remember_state:
        if (in->depth == MOST_REMEMBERED)
            return false;
        in->remembered[in->depth++] = in->rules;
        return true;
    case DW_CFA_restore_state:
        if (!in->depth)
            return false;
        in->rules = in->remembered[--in->depth];
        return true;
    case DW_CFA_def_cfa:
    case DW_CFA_def_cfa_register:
        cfa->base = base_in(take_number(operands));
        cfa->offset = opcode == DW_CFA_def_cfa ? (int32_t)take_number(operands) : cfa->offset;
        cfa->is_indirect = false;
        return true;
    case DW_CFA_def_cfa_offset:
        cfa->offset = (int32_t)take_number(operands);
        return true;
    case DW_CFA_def_cfa_expression:
        *cfa = take_expression(operands);
        return true;
    case DW_CFA_GNU_args_size:
        take_number(operands);
        return true;
    case DW_CFA_nop:
    case DW_CFA_AARCH64_negate_ra_state:
        return true;
    default:
        return change_register(in, opcode, operands);
    }
}

static bool run_up_to(interpreter *in, byte_range program, uintptr_t code) {
    while (range_size(program) && in->reached <= code) {
        uint8_t opcode = take_byte(&program);
        if (!execute(in, opcode, &program))
            return false;
    }
    return true;
}

static bool find_rules(uintptr_t code, frame_rules *out) {
    description function;
    if (!describe(code, &function))
        return false;
    interpreter in = {.function = &function, .reached = function.entry};
    bool is_known = run_up_to(&in, function.shared_program, code);
    in.initial = in.rules;
    is_known = is_known && run_up_to(&in, function.program, code);
    *out = in.rules;
    return is_known;
}

typedef struct cursor {
    caller_frame frame;
    uintptr_t frame_pointer, high;
} cursor;

/* Both return 0 for what is not known, or lies outside the part of the stack that is left. */
static uintptr_t word_at(const cursor *c, uintptr_t place) {
    return place >= c->frame.start && place < c->high && place % sizeof place == 0 ? tn_stack_word_(place)
                                                                                   : 0;
}

static uintptr_t address_by(const cursor *c, rule r, uintptr_t cfa) {
    if (r.base < FROM_CFA)
        return 0;
    uintptr_t base = r.base == FROM_CFA             ? cfa
                     : r.base == FROM_STACK_POINTER ? c->frame.start
                                                    : c->frame_pointer;
    uintptr_t address = base + (uintptr_t)(intptr_t)r.offset;
    return r.is_indirect ? word_at(c, address) : address;
}

static uintptr_t without_signature(uintptr_t code) {
#ifdef __aarch64__
    __asm__("mov x30, %0; hint 7; mov %0, x30" : "+r"(code) : : "x30"); /* xpaclri */
#endif
    return code;
}

static bool move_to_caller(cursor *c) {
    frame_rules rules;
    if (!find_rules(c->frame.code - 1, &rules))
        return false;
    uintptr_t cfa = address_by(c, rules.cfa, 0), place = address_by(c, rules.return_address, cfa);
    uintptr_t word = word_at(c, place), code = without_signature(word);
    if (!code || place >= cfa || cfa > c->high)
        return false;
    if (rules.frame_pointer.base != UNCHANGED)
        c->frame_pointer = word_at(c, address_by(c, rules.frame_pointer, cfa));
    c->frame = (caller_frame){.code = code, .start = cfa, .place = code == word ? place : 0};
    return true;
}

/* The frame pointer is read first, since it may be chosen for an output. */
__attribute__((noinline)) void unwind_stack(uintptr_t high, frame_visitor *visit, void *context) {
    cursor c = {.high = high};
#if defined __x86_64__
    __asm__ volatile("mov %%rbp, %0; mov %%rsp, %1; lea 0(%%rip), %2"
                     : "=r"(c.frame_pointer), "=r"(c.frame.start), "=r"(c.frame.code));
#elif defined __aarch64__ /* the clobber makes the function save its return address first */
    __asm__ volatile("mov %0, x29; mov %1, sp; adr %2, . + 4"
                     : "=r"(c.frame_pointer), "=r"(c.frame.start), "=r"(c.frame.code)
                     :
                     : "x30");
#endif
    while (move_to_caller(&c) && visit(context, &c.frame))
        continue;
}
