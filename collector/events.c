#include "collector/events.h"

#include "base/error.h"
#include "base/json_line.h"
#include "base/log_file.h"
#include "collector/event_names.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

/* Constant once open, but for the file's own counters. */
struct event_log {
    meta_arena *arena;
    bool readable; /* sentences on standard error instead of records in `file` */
    log_file file;
};

static void begin_record(json_line *line, const char *record, uint64_t time_ns) {
    json_line_start(line);
    json_put_text(line, "record", record);
    json_put_count(line, "time_ns", time_ns);
}

static void write_record(event_log *log, json_line *line) {
    /* No record has more than three strings of the user's, so each fits. */
    if (json_line_finish(line))
        log_file_write(&log->file, line->text, line->length);
}

/* The readable lines print thousandths by hand, because %f follows the host's locale. */
#define DECIMAL "%" PRIu64 ".%03" PRIu64
#define SECONDS(ns) (ns) / 1000000000, (ns) / 1000000 % 1000
#define MILLISECONDS(ns) (ns) / 1000000, (ns) / 1000 % 1000
#define MIB "%" PRIu64 ".%" PRIu64 "M"
#define MEBIBYTES(bytes) (bytes) >> 20, ((bytes) % (1 << 20) * 10) >> 20

static void put_options(json_line *line, const options *settings) {
    static const char *const region_ages[] = {
        [REGION_AGE_MIN] = "min", [REGION_AGE_MAJORITY] = "majority", [REGION_AGE_MAX] = "max"};
    json_open_object(line, "options");
    json_put_count(line, "max_heap", settings->max_heap);
    json_put_count(line, "min_heap", settings->min_heap);
    json_put_count(line, "gc_threads", settings->gc_threads);
    json_put_count(line, "uncommit_delay_ms", settings->uncommit_delay_ms);
    json_put_flag(line, "verify", settings->verify);
    json_put_flag(line, "continuous", settings->continuous);

    json_put_text(line, "policy", options_policy_name(settings->policy));
    json_put_count(line, "tenuring_age", settings->tenuring_age);
    json_put_count(line, "min_age", settings->min_age);
    json_put_count(line, "max_age", settings->max_age);
    json_put_share(line, "mortality", settings->mortality);
    json_put_count(line, "cohort_floor", settings->cohort_floor);
    json_put_text(line, "strategy", settings->strategy == STRATEGY_CPU ? "cpu" : "memory");
    json_put_count(line, "survivor_budget", settings->survivor_budget);
    json_put_text(line, "census", settings->census == CENSUS_AT_MARK ? "mark" : "evac");
    json_put_text(line, "dark_matter", settings->dark_matter == DARK_IGNORE ? "ignore" : "apportion");
    json_put_text(line, "region_age", region_ages[settings->region_age]);
    json_put_share(line, "dense_garbage", settings->dense_garbage);
    json_put_share(line, "dense_used", settings->dense_used);

    json_put_flag(line, "pretenure", settings->pretenure);
    json_put_count(line, "pretenure_samples", settings->pretenure_samples);
    json_put_share(line, "pretenure_above", settings->pretenure_above);
    json_put_share(line, "pretenure_below", settings->pretenure_below);
    json_put_text(line, "profile", settings->profile);
    json_put_text(line, "advice", settings->advice);
    json_put_flag(line, "scope_adapt", settings->scope_adapt);
    json_close_object(line);
}

static void log_start(event_log *log, const options *settings, uint64_t region_size) {
    json_line line;
    begin_record(&line, "start", 0);
    json_put_text(&line, "format", LOG_FORMAT);
    json_put_count(&line, "version", LOG_VERSION);
    json_put_text(&line, "library", TN_VERSION);
    json_put_text(&line, "program", program_invocation_short_name);
    json_put_count(&line, "pid", (uint64_t)getpid());
    json_put_count(&line, "unix_time", (uint64_t)time(NULL));
    json_put_count(&line, "region_size", region_size);
    put_options(&line, settings);
    write_record(log, &line);
}

event_log *event_log_open(meta_arena *arena, const options *settings, uint64_t region_size, tn_error *error) {
    event_log *log = meta_alloc(arena, sizeof *log);
    if (!log) {
        fail(error, TN_ERROR_RESOURCE, "no memory for the log");
        return NULL;
    }
    log->arena = arena;
    log->readable = strcmp(settings->log, "stderr") == 0;
    if (log->readable)
        return log;
    if (!log_file_open(&log->file, settings->log, error)) {
        meta_free(arena, log, sizeof *log);
        return NULL;
    }
    log_start(log, settings, region_size);
    return log;
}

void event_log_close(event_log *log, uint64_t time_ns) {
    if (!log)
        return;
    if (!log->readable) {
        json_line line;
        begin_record(&line, "end", time_ns);
        json_put_count(&line, "lost", atomic_load_explicit(&log->file.lost, memory_order_relaxed));
        write_record(log, &line);
        log_file_close(&log->file);
    }
    meta_free(log->arena, log, sizeof *log);
}

void event_log_abandon(event_log *log) {
    if (log && !log->readable)
        log_file_abandon(&log->file);
}

static void put_census(json_line *line, const census_history *history) {
    const census *latest = census_at(history, 0);
    json_open_object(line, "census");
    json_put_counts(line, "bytes", latest->bytes, TN_AGES);
    json_put_count(line, "tams", latest->tams);
    json_put_count(line, "dark", latest->dark);
    json_put_counts(line, "promoted", latest->promoted, TN_AGES);
    json_open_array(line, "mortality");
    for (unsigned age = 0; age < TN_AGES; age++)
        json_put_share(line, NULL, census_mortality(history, age));
    json_close_array(line);
    json_close_object(line);
}

static void put_cycle_counts(json_line *line, const cycle_event *cycle) {
    for (const cycle_count *count = cycle_counts; count->group;) {
        const char *group = count->group;
        json_open_object(line, group);
        for (; count->group && strcmp(count->group, group) == 0; count++)
            json_put_count(line, count->name, *(const uint64_t *)((const char *)cycle + count->offset));
        json_close_object(line);
    }
}

static void say_cycle(const cycle_event *cycle, unsigned pauses) {
    uint64_t paused = 0;
    for (unsigned i = 0; i < pauses; i++)
        paused += cycle->pause_ns[i];
    log_to_stderr(
        DECIMAL "s #%" PRIu64 " %s%s (%s) " MIB "->" MIB ", old " MIB "; took " DECIMAL "ms, paused " DECIMAL
                "ms, stalled " DECIMAL "ms; copied " MIB ", promoted " MIB "; threshold %u (%s)",
        SECONDS(cycle->start_ns), cycle->id, cycle->degenerated ? "degenerated " : "",
        cycle_kind_names[cycle->kind], cycle->cause ? cycle->cause : "", MEBIBYTES(cycle->heap.used_before),
        MEBIBYTES(cycle->heap.used), MEBIBYTES(cycle->heap.old_used), MILLISECONDS(cycle->duration_ns),
        MILLISECONDS(paused), MILLISECONDS(cycle->stall_ns), MEBIBYTES(cycle->bytes.copied),
        MEBIBYTES(cycle->bytes.promoted + cycle->bytes.promoted_in_place), cycle->threshold,
        cycle->reason ? cycle->reason : "unchanged");
}

void log_cycle(event_log *log, const cycle_event *cycle) {
    if (!log)
        return;
    unsigned pauses = cycle->pause_count < REPORTED_PAUSES ? cycle->pause_count : REPORTED_PAUSES;
    if (log->readable) {
        say_cycle(cycle, pauses);
        return;
    }
    json_line line;
    begin_record(&line, "cycle", cycle->start_ns);
    json_put_count(&line, "id", cycle->id);
    json_put_text(&line, "kind", cycle_kind_names[cycle->kind]);
    json_put_flag(&line, "degenerated", cycle->degenerated);
    json_put_text(&line, "cause", cycle->cause);
    json_put_count(&line, "duration_ns", cycle->duration_ns);
    json_open_object(&line, "phase_ns");
    for (unsigned step = 0; step < PHASE_COUNT; step++)
        json_put_count(&line, phase_names[step], cycle->phase_ns[step]);
    json_close_object(&line);
    json_put_counts(&line, "pause_ns", cycle->pause_ns, pauses);
    json_put_count(&line, "stall_ns", cycle->stall_ns);
    json_put_count(&line, "cpu_ns", cycle->cpu_ns);
    if (cycle->history)
        put_census(&line, cycle->history);
    json_put_count(&line, "threshold", cycle->threshold);
    json_put_text(&line, "reason", cycle->reason);
    put_cycle_counts(&line, cycle);
    write_record(log, &line);
}

void log_late_thread(event_log *log, uint64_t time_ns, pid_t tid, const char *name, uint64_t late_ns) {
    if (!log)
        return;
    if (log->readable) {
        log_to_stderr(DECIMAL "s thread %d (%s) was " DECIMAL "ms late for a safepoint", SECONDS(time_ns),
                      tid, name ? name : "", MILLISECONDS(late_ns));
        return;
    }
    json_line line;
    begin_record(&line, "late_thread", time_ns);
    json_put_count(&line, "tid", (uint64_t)tid);
    json_put_text(&line, "name", name);
    json_put_count(&line, "late_ns", late_ns);
    write_record(log, &line);
}

void log_site(event_log *log, uint64_t time_ns, const char *site, const char *type, site_change change) {
    if (!log)
        return;
    if (log->readable) {
        log_to_stderr(DECIMAL "s site %s (%s): %s", SECONDS(time_ns), site, type, site_change_names[change]);
        return;
    }
    json_line line;
    begin_record(&line, "site", time_ns);
    json_put_text(&line, "site", site);
    json_put_text(&line, "type", type);
    json_put_text(&line, "change", site_change_names[change]);
    write_record(log, &line);
}

void log_out_of_memory(event_log *log, uint64_t time_ns, uint64_t bytes_wanted) {
    if (!log)
        return;
    if (log->readable) {
        log_to_stderr(DECIMAL "s out of memory: no room for %" PRIu64 " bytes", SECONDS(time_ns),
                      bytes_wanted);
        return;
    }
    json_line line;
    begin_record(&line, "out_of_memory", time_ns);
    json_put_count(&line, "bytes", bytes_wanted);
    write_record(log, &line);
}

void log_warning(event_log *log, uint64_t time_ns, const char *message) {
    if (!log || log->readable) {
        log_to_stderr("warning: %s", message);
        return;
    }
    json_line line;
    begin_record(&line, "warning", time_ns);
    json_put_text(&line, "message", message);
    write_record(log, &line);
}
