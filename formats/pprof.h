/* Writing a heap profile in pprof's format: the protocol buffer that its profile.proto defines, inside gzip.
 *
 * The entries of its lists may come in any order, so each is written as it is added. Adding one returns the
 * number by which later ones refer to it. */
#pragma once

#include "base/result_file.h"
#include "base/system.h"

enum { PPROF_BLOCK_SIZE = UINT16_MAX };

typedef uint64_t pprof_id; /* 0 is none, or the empty string */

/* It starts as all zero. */
typedef struct pprof_file {
    result_file result;
    pprof_id strings, mappings, locations; /* so far */
    pprof_id type_key, age_key, age_unit;
    uint32_t checksum, checksum_steps[UINT8_MAX + 1];
    size_t written, length; /* before the block, and in it */
    uint8_t block[PPROF_BLOCK_SIZE];
} pprof_file;

/* As with a result_file, only committing reports a failure. */
void pprof_open(pprof_file *f, const char *path, uint64_t sample_interval);
bool pprof_commit(pprof_file *f, tn_error *error);

void pprof_add_comment(pprof_file *f, const char *text);
pprof_id pprof_add_string(pprof_file *f, const char *text);

typedef struct pprof_mapping {
    uint64_t start, end, offset;
    pprof_id path, build_id;
    bool is_named; /* otherwise pprof looks for names itself, in a file that was not stripped */
} pprof_mapping;

pprof_id pprof_add_mapping(pprof_file *f, const pprof_mapping *mapping);

typedef struct pprof_location {
    pprof_id mapping, function, file; /* the last two are strings */
    uint64_t address, line;
} pprof_location;

pprof_id pprof_add_location(pprof_file *f, const pprof_location *location);

typedef struct pprof_sample {
    const pprof_id *locations; /* the innermost first */
    size_t depth;
    uint64_t allocated_objects, allocated_bytes, live_objects, live_bytes;
    pprof_id type; /* a string */
    uint64_t age_ms;
} pprof_sample;

void pprof_add_sample(pprof_file *f, const pprof_sample *sample);
