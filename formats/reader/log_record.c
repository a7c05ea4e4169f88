#include "formats/reader/log_record.h"

#include <string.h>

static void read_census(log_fields *fields, const json_t *object, census *out) {
    field_require(fields, object, "bytes");
    field_counts(fields, object, "bytes", out->bytes, TN_AGES, TN_AGES);
    field_counts(fields, object, "promoted", out->promoted, TN_AGES, TN_AGES);
    out->tams = field_count(fields, object, "tams");
    out->dark = field_count(fields, object, "dark");
}

static unsigned read_threshold(log_fields *fields, const json_t *json) {
    field_require(fields, json, "threshold");
    uint64_t threshold = field_count(fields, json, "threshold");
    if (threshold > MAX_AGE)
        fields_complain(fields, "\"threshold\" must be an age from 0 to %d", MAX_AGE);
    return (unsigned)threshold;
}

static void read_cycle(log_fields *fields, const json_t *json, log_record *record) {
    cycle_event *cycle = &record->cycle;
    cycle->id = field_count(fields, json, "id");
    cycle->kind = field_word(fields, json, "kind", cycle_kind_names, CYCLE_KINDS);
    cycle->degenerated = field_flag(fields, json, "degenerated");
    cycle->cause = field_text(fields, json, "cause");
    cycle->start_ns = record->time_ns;
    cycle->duration_ns = field_count(fields, json, "duration_ns");
    const json_t *phases = field_object(fields, json, "phase_ns");
    for (unsigned step = 0; step < PHASE_COUNT; step++)
        cycle->phase_ns[step] = field_count(fields, phases, phase_names[step]);
    cycle->pause_count =
        (unsigned)field_counts(fields, json, "pause_ns", cycle->pause_ns, 0, REPORTED_PAUSES);
    cycle->stall_ns = field_count(fields, json, "stall_ns");
    cycle->cpu_ns = field_count(fields, json, "cpu_ns");

    const json_t *taken = field_object(fields, json, "census");
    record->has_census = taken != NULL;
    if (taken)
        read_census(fields, taken, &record->census);
    cycle->threshold = read_threshold(fields, json);
    cycle->reason = field_text(fields, json, "reason");

    for (const cycle_count *count = cycle_counts; count->group; count++)
        *(uint64_t *)((char *)cycle + count->offset) =
            field_count(fields, field_object(fields, json, count->group), count->name);
}

static void read_survival(log_fields *fields, const json_t *json, survival_event *out) {
    field_require(fields, json, "site");
    out->site = field_text(fields, json, "site");
    out->type = field_text(fields, json, "type");
    out->stack = field_text(fields, json, "stack");
    out->context = field_text(fields, json, "context");
    out->saved_ns = field_count(fields, json, "saved_ns");
    out->share = field_share(fields, json, "share");
    field_require(fields, json, "alive");
    out->curve.known = (unsigned)field_shares(fields, json, "alive", out->curve.alive, TN_AGES);
    out->threshold = read_threshold(fields, json);
    out->born_old = field_flag(fields, json, "born_old");
    out->reason = field_text(fields, json, "reason");
}

bool log_record_read(log_fields *fields, const json_t *json, log_record *record) {
    static const char *const names[] = {
        [RECORD_CYCLE] = "cycle",     [RECORD_LATE_THREAD] = "late_thread",
        [RECORD_SITE] = "site",       [RECORD_OUT_OF_MEMORY] = "out_of_memory",
        [RECORD_WARNING] = "warning", [RECORD_SURVIVAL] = "survival",
        [RECORD_START] = "start",     [RECORD_OPTIONS] = "options",
        [RECORD_END] = "end",
    };
    field_require(fields, json, "record");
    const char *name = field_text(fields, json, "record");
    unsigned kind = 0;
    while (kind <= RECORD_END && strcasecmp(name, names[kind]) != 0)
        kind++;
    if (kind > RECORD_END)
        return false;

    memset(record, 0, sizeof *record);
    record->kind = kind;
    field_require(fields, json, "time_ns");
    record->time_ns = field_count(fields, json, "time_ns");
    record->process_cpu_ns = field_count(fields, json, "process_cpu_ns");
    switch (record->kind) {
    case RECORD_START:
    case RECORD_OPTIONS: /* the reader keeps them in its header */
        break;
    case RECORD_CYCLE:
        read_cycle(fields, json, record);
        break;
    case RECORD_LATE_THREAD:
        record->late.tid = field_count(fields, json, "tid");
        record->late.name = field_text(fields, json, "name");
        record->late.late_ns = field_count(fields, json, "late_ns");
        break;
    case RECORD_SITE:
        record->site.place = field_text(fields, json, "site");
        record->site.type = field_text(fields, json, "type");
        record->site.context = field_text(fields, json, "context");
        record->site.change = field_word(fields, json, "change", site_change_names, SITE_CHANGES);
        break;
    case RECORD_SURVIVAL:
        read_survival(fields, json, &record->survival);
        break;
    case RECORD_OUT_OF_MEMORY:
        record->bytes_wanted = field_count(fields, json, "bytes");
        break;
    case RECORD_WARNING:
        record->warning = field_text(fields, json, "message");
        break;
    case RECORD_END:
        record->lost_records = field_count(fields, json, "lost");
        break;
    }
    return true;
}
