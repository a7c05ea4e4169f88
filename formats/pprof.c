#include "formats/pprof.h"

#include <string.h>
#include <time.h>

#define VERSION_COMMENT "#tenure heap profile, version 1" /* pprof does not show one that begins so */
#define CRC32_POLYNOMIAL UINT32_C(0xedb88320)

/* The numbers of each message's fields. */
enum {
    PROFILE_SAMPLE_TYPE = 1,
    PROFILE_SAMPLE,
    PROFILE_MAPPING,
    PROFILE_LOCATION,
    PROFILE_FUNCTION,
    PROFILE_STRING,
    PROFILE_TIME = 9,
    PROFILE_PERIOD_TYPE = 11,
    PROFILE_PERIOD,
    PROFILE_COMMENT
};
enum { VALUE_TYPE_NAME = 1, VALUE_TYPE_UNIT };
enum { SAMPLE_LOCATIONS = 1, SAMPLE_VALUES, SAMPLE_LABEL };
enum { LABEL_KEY = 1, LABEL_STRING, LABEL_NUMBER, LABEL_UNIT };
enum {
    MAPPING_ID = 1,
    MAPPING_START,
    MAPPING_END,
    MAPPING_OFFSET,
    MAPPING_PATH,
    MAPPING_BUILD_ID,
    MAPPING_HAS_FUNCTIONS
};
enum { LOCATION_ID = 1, LOCATION_MAPPING, LOCATION_ADDRESS, LOCATION_LINE };
enum { LINE_FUNCTION = 1, LINE_NUMBER };
enum { FUNCTION_ID = 1, FUNCTION_NAME, FUNCTION_SYSTEM_NAME, FUNCTION_FILE };

/* gzip, with the blocks stored as they are. The format asks for the wrapper, and not for a small file. */

static void begin_gzip(pprof_file *f) {
    static const char head[10] = {0x1f, (char)0x8b, 8};
    result_write(&f->result, head, sizeof head);
    for (uint32_t byte = 0; byte <= UINT8_MAX; byte++) {
        uint32_t step = byte;
        for (int bit = 0; bit < 8; bit++)
            step = step >> 1 ^ (step & 1 ? CRC32_POLYNOMIAL : 0);
        f->checksum_steps[byte] = step;
    }
    f->checksum = UINT32_MAX;
}

static void write_little_endian(pprof_file *f, uint64_t value, size_t size) {
    char bytes[sizeof value];
    for (size_t i = 0; i < size; i++)
        bytes[i] = (char)(value >> 8 * i);
    result_write(&f->result, bytes, size);
}

static void end_block(pprof_file *f, bool is_last) {
    write_little_endian(f, is_last | f->length << 8 | ~f->length << 24, 5);
    result_write(&f->result, (const char *)f->block, f->length);
    f->written += f->length;
    f->length = 0;
}

static void put_bytes(pprof_file *f, const void *bytes, size_t count) {
    for (const uint8_t *byte = bytes; count; count--, byte++) {
        if (f->length == PPROF_BLOCK_SIZE)
            end_block(f, /*is_last=*/false);
        f->block[f->length++] = *byte;
        f->checksum = f->checksum >> 8 ^ f->checksum_steps[(f->checksum ^ *byte) & UINT8_MAX];
    }
}

bool pprof_commit(pprof_file *f, tn_error *error) {
    end_block(f, /*is_last=*/true);
    write_little_endian(f, ~f->checksum | (uint64_t)f->written << 32, 8);
    return result_commit(&f->result, error);
}

/* Protocol buffers. */

enum { WIRE_VARINT = 0, WIRE_BYTES = 2, VARINT_MOST = 10 };

static size_t encode_varint(uint8_t *to, uint64_t value) {
    size_t length = 0;
    for (; value >= 0x80; value >>= 7)
        to[length++] = (uint8_t)(value | 0x80);
    to[length++] = (uint8_t)value;
    return length;
}

static void put_varint(pprof_file *f, uint64_t value) {
    uint8_t bytes[VARINT_MOST];
    put_bytes(f, bytes, encode_varint(bytes, value));
}

static size_t varints_size(const uint64_t *values, size_t count) {
    size_t size = 0;
    for (uint8_t unused[VARINT_MOST]; count; count--)
        size += encode_varint(unused, *values++);
    return size;
}

static void put_number(pprof_file *f, unsigned field, uint64_t value) {
    put_varint(f, field << 3 | WIRE_VARINT);
    put_varint(f, value);
}

static void begin_bytes(pprof_file *f, unsigned field, size_t size) {
    put_varint(f, field << 3 | WIRE_BYTES);
    put_varint(f, size);
}

/* None has more than a dozen numbers. */
typedef struct message {
    size_t length;
    uint8_t bytes[12 * (1 + VARINT_MOST)];
} message;

static void add_varint(message *m, uint64_t value) {
    m->length += encode_varint(m->bytes + m->length, value);
}

static void add_number(message *m, unsigned field, uint64_t value) {
    add_varint(m, field << 3 | WIRE_VARINT);
    add_varint(m, value);
}

static void add_message(message *m, unsigned field, const message *inner) {
    add_varint(m, field << 3 | WIRE_BYTES);
    add_varint(m, inner->length);
    memcpy(m->bytes + m->length, inner->bytes, inner->length);
    m->length += inner->length;
}

static void put_message(pprof_file *f, unsigned field, const message *m) {
    begin_bytes(f, field, m->length);
    put_bytes(f, m->bytes, m->length);
}

/* The profile. */

pprof_id pprof_add_string(pprof_file *f, const char *text) {
    begin_bytes(f, PROFILE_STRING, strlen(text));
    put_bytes(f, text, strlen(text));
    return f->strings++;
}

void pprof_add_comment(pprof_file *f, const char *text) {
    put_number(f, PROFILE_COMMENT, pprof_add_string(f, text));
}

static void put_value_type(pprof_file *f, unsigned field, const char *name, const char *unit) {
    message m = {0};
    add_number(&m, VALUE_TYPE_NAME, pprof_add_string(f, name));
    add_number(&m, VALUE_TYPE_UNIT, pprof_add_string(f, unit));
    put_message(f, field, &m);
}

/* pprof shows the last type of sample by default. */
void pprof_open(pprof_file *f, const char *path, uint64_t sample_interval) {
    result_open(&f->result, path, "heap profile", READERS_AS_USUAL);
    begin_gzip(f);
    pprof_add_string(f, "");
    pprof_add_comment(f, VERSION_COMMENT);
    put_value_type(f, PROFILE_SAMPLE_TYPE, "alloc_objects", "count");
    put_value_type(f, PROFILE_SAMPLE_TYPE, "alloc_space", "bytes");
    put_value_type(f, PROFILE_SAMPLE_TYPE, "inuse_objects", "count");
    put_value_type(f, PROFILE_SAMPLE_TYPE, "inuse_space", "bytes");
    put_value_type(f, PROFILE_PERIOD_TYPE, "space", "bytes");
    put_number(f, PROFILE_PERIOD, sample_interval);
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    put_number(f, PROFILE_TIME, (uint64_t)now.tv_sec * 1000 * MILLISECOND + (uint64_t)now.tv_nsec);
    f->type_key = pprof_add_string(f, "type");
    f->age_key = pprof_add_string(f, "age");
    f->age_unit = pprof_add_string(f, "milliseconds");
}

pprof_id pprof_add_mapping(pprof_file *f, const pprof_mapping *mapping) {
    message m = {0};
    add_number(&m, MAPPING_ID, ++f->mappings);
    add_number(&m, MAPPING_START, mapping->start);
    add_number(&m, MAPPING_END, mapping->end);
    add_number(&m, MAPPING_OFFSET, mapping->offset);
    add_number(&m, MAPPING_PATH, mapping->path);
    add_number(&m, MAPPING_BUILD_ID, mapping->build_id);
    add_number(&m, MAPPING_HAS_FUNCTIONS, mapping->is_named);
    put_message(f, PROFILE_MAPPING, &m);
    return f->mappings;
}

/* Each location has a function of its own, since pprof merges them by name. It demangles one whose two names
 * are the same. */
pprof_id pprof_add_location(pprof_file *f, const pprof_location *location) {
    pprof_id id = ++f->locations;
    message function = {0}, line = {0}, m = {0};
    add_number(&function, FUNCTION_ID, id);
    add_number(&function, FUNCTION_NAME, location->function);
    add_number(&function, FUNCTION_SYSTEM_NAME, location->function);
    add_number(&function, FUNCTION_FILE, location->file);
    put_message(f, PROFILE_FUNCTION, &function);

    add_number(&line, LINE_FUNCTION, id);
    add_number(&line, LINE_NUMBER, location->line);
    add_number(&m, LOCATION_ID, id);
    add_number(&m, LOCATION_MAPPING, location->mapping);
    add_number(&m, LOCATION_ADDRESS, location->address);
    add_message(&m, LOCATION_LINE, &line);
    put_message(f, PROFILE_LOCATION, &m);
    return id;
}

/* All of a sample but its stack. */
static message describe_sample(const pprof_file *f, const pprof_sample *sample) {
    message values = {0}, type = {0}, age = {0}, m = {0};
    add_varint(&values, sample->allocated_objects);
    add_varint(&values, sample->allocated_bytes);
    add_varint(&values, sample->live_objects);
    add_varint(&values, sample->live_bytes);
    add_number(&type, LABEL_KEY, f->type_key);
    add_number(&type, LABEL_STRING, sample->type);
    add_number(&age, LABEL_KEY, f->age_key);
    add_number(&age, LABEL_NUMBER, sample->age_ms);
    add_number(&age, LABEL_UNIT, f->age_unit);
    add_message(&m, SAMPLE_VALUES, &values);
    add_message(&m, SAMPLE_LABEL, &type);
    add_message(&m, SAMPLE_LABEL, &age);
    return m;
}

/* The stack is of any length, so it goes straight to the file. */
void pprof_add_sample(pprof_file *f, const pprof_sample *sample) {
    message m = describe_sample(f, sample);
    size_t stack_size = varints_size(sample->locations, sample->depth);
    add_varint(&m, SAMPLE_LOCATIONS << 3 | WIRE_BYTES);
    add_varint(&m, stack_size);
    begin_bytes(f, PROFILE_SAMPLE, m.length + stack_size);
    put_bytes(f, m.bytes, m.length);
    for (size_t i = 0; i < sample->depth; i++)
        put_varint(f, sample->locations[i]);
}
