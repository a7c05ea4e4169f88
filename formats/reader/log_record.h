/* One record of a log, after its header. */
#pragma once

#include "formats/log_schema.h"
#include "formats/reader/log_fields.h"

typedef enum record_kind {
    RECORD_START, /* of a further file of the same run */
    RECORD_OPTIONS,
    RECORD_CYCLE,
    RECORD_LATE_THREAD,
    RECORD_SITE,
    RECORD_SURVIVAL,
    RECORD_OUT_OF_MEMORY,
    RECORD_WARNING,
    RECORD_END
} record_kind;

/* Its strings are valid UTF-8, never NULL, and last until the next call on the reader. */
typedef struct log_record {
    record_kind kind;
    uint64_t process_cpu_ns; /* since the cycle record before; 0 if the record does not give it */
    uint64_t time_ns;
    union {
        struct {
            cycle_event cycle; /* `history` is NULL */
            bool has_census;
            census census;
        };
        struct {
            uint64_t tid, late_ns;
            const char *name;
        } late;
        struct {
            const char *place, *type, *context;
            site_change change;
        } site;
        survival_event survival; /* its curve is 0 past the ages that are known */
        uint64_t bytes_wanted;
        const char *warning;
        uint64_t lost_records;
    };
} log_record;

/* False for a kind of record that this release does not know. Errors are left in `fields`. */
bool log_record_read(log_fields *fields, const json_t *json, log_record *record);
