#include "formats/log_writer.h"

#include "base/error.h"
#include "base/options/option_table.h"
#include "base/output.h"
#include "base/system.h"
#include "formats/json_line.h"
#include "formats/log_file.h"
#include "formats/log_schema.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

/* The file has its own lock, and may be none. */
struct event_log {
    meta_arena *arena;
    _Atomic bool readable; /* sentences on standard error instead of records in `file` */
    _Atomic bool has_file;
    log_file file;
    _Atomic uint64_t process_cpu; /* at the latest record that gave it */
};

static void begin_record(json_line *line, const char *record, uint64_t time_ns) {
    json_line_start(line);
    json_put_text(line, "record", record);
    json_put_count(line, "time_ns", time_ns);
}

static void write_record(event_log *log, json_line *line) {
    /* No record has more than three strings of the user's, so each fits. */
    if (json_line_finish(line))
        log_file_write(&log->file, line);
}

static void put_process_cpu(event_log *log, json_line *line) {
    uint64_t now = process_cpu_ns();
    json_put_count(line, "process_cpu_ns", excess(now, atomic_exchange(&log->process_cpu, now)));
}

/* The readable lines print thousandths by hand, because %f follows the host's locale. */
#define DECIMAL "%" PRIu64 ".%03" PRIu64
#define SECONDS(ns) (ns) / 1000000000, (ns) / 1000000 % 1000
#define MILLISECONDS(ns) (ns) / 1000000, (ns) / 1000 % 1000
#define SIZE "%" PRIu64 ".%" PRIu64 "M"
#define MEBIBYTES(bytes) (bytes) >> 20, ((bytes) % (1 << 20) * 10) >> 20

/* `pretenure` was released as a flag, so its third value has a field of its own. */
static void put_switch_or_auto(json_line *line, const option_spec *option, switch_or_auto value) {
    static const char *const names[] = {[SWITCH_OFF] = "off", [SWITCH_ON] = "on", [SWITCH_AUTO] = "auto"};
    if (option->offset == offsetof(options, pretenure))
        json_put_flag(line, option->name, value == SWITCH_ON);
    else
        json_put_text(line, option->name, names[value]);
}

static void put_option(json_line *line, const option_spec *option, const void *value) {
    switch (option->kind) {
    case OPTION_SIZE:
        json_put_count(line, option->name, *(const uint64_t *)value);
        break;
    case OPTION_COUNT:
        json_put_count(line, option->name, *(const unsigned *)value);
        break;
    case OPTION_FRACTION:
    case OPTION_RATIO:
        json_put_share(line, option->name, *(const double *)value);
        break;
    case OPTION_SWITCH:
        json_put_flag(line, option->name, *(const bool *)value);
        break;
    case OPTION_AUTO:
        put_switch_or_auto(line, option, *(const switch_or_auto *)value);
        break;
    case OPTION_CHOICE:
        json_put_text(line, option->name, option->choices[*(const unsigned *)value]);
        break;
    case OPTION_PATH:
        json_put_text(line, option->name, value);
        break;
    }
}

static void put_options(json_line *line, const options *settings) {
    json_put_flag(line, "pretenure_auto", settings->pretenure == SWITCH_AUTO);
    json_open_object(line, "options");
    for (const option_spec *option = option_table; option->name; option++)
        if (option->offset != offsetof(options, log))
            put_option(line, option, (const char *)settings + option->offset);
    json_close_object(line);
}

static void make_start(json_line *line, uint64_t time_ns, const options *settings, uint64_t region_size) {
    begin_record(line, "start", time_ns);
    json_put_text(line, "format", LOG_FORMAT);
    json_put_count(line, "version", LOG_VERSION);
    json_put_text(line, "library", TN_VERSION);
    json_put_text(line, "program", program_invocation_short_name);
    json_put_count(line, "pid", (uint64_t)getpid());
    json_put_count(line, "unix_time", (uint64_t)time(NULL) - time_ns / (1000 * MILLISECOND));
    json_put_count(line, "region_size", region_size);
    put_options(line, settings);
    json_line_finish(line);
}

/* Ends the file, if there is one. */
static void replace_file(event_log *log, uint64_t time_ns, const claimed_file *next, const json_line *start) {
    json_line end;
    begin_record(&end, "end", time_ns);
    json_put_count(&end, "lost", log_file_lost(&log->file));
    put_process_cpu(log, &end);
    json_line_finish(&end);
    log_file_replace(&log->file, &end, next, start);
    log->has_file = next != NULL;
}

bool event_log_reopen(event_log *log, uint64_t time_ns, const options *settings, uint64_t region_size,
                      tn_error *error) {
    bool readable = options_log_is_stderr(settings), has_file = settings->log[0] && !readable;
    log_place place = has_file ? log_file_find(&log->file, settings->log) : LOG_ELSEWHERE;
    claimed_file next;
    if (has_file && place == LOG_ELSEWHERE &&
        !log_file_claim(&next, settings->log, settings->log_append ? KEEP_CONTENTS : DISCARD_CONTENTS, error))
        return false;
    json_line start;
    make_start(&start, time_ns, settings, region_size);
    if (place == LOG_ELSEWHERE)
        replace_file(log, time_ns, has_file ? &next : NULL, &start);
    else if (place == LOG_HERE_EMPTIED)
        log_file_write(&log->file, &start);
    log->readable = readable;
    return true;
}

event_log *event_log_open(meta_arena *arena, uint64_t time_ns, const options *settings, uint64_t region_size,
                          tn_error *error) {
    event_log *log = meta_alloc(arena, sizeof *log);
    if (!log) {
        fail(error, TN_ERROR_RESOURCE, "no memory for the log");
        return NULL;
    }
    log->arena = arena;
    log_file_init(&log->file);
    if (event_log_reopen(log, time_ns, settings, region_size, error))
        return log;
    event_log_close(log, time_ns);
    return NULL;
}

void event_log_close(event_log *log, uint64_t time_ns) {
    if (!log)
        return;
    replace_file(log, time_ns, /*next=*/NULL, /*start=*/NULL);
    log_file_close(&log->file);
    meta_free(log->arena, log, sizeof *log);
}

void log_options(event_log *log, uint64_t time_ns, const options *settings) {
    if (!log)
        return;
    if (log->readable) {
        log_to_stderr(DECIMAL "s options changed; max_heap " SIZE ", soft_max_heap " SIZE, SECONDS(time_ns),
                      MEBIBYTES(settings->max_heap), MEBIBYTES(options_soft_limit(settings)));
        return;
    }
    json_line line;
    begin_record(&line, "options", time_ns);
    put_options(&line, settings);
    write_record(log, &line);
}

void event_log_after_fork(event_log *log) {
    if (!log)
        return;
    log_file_after_fork(&log->file);
    log->process_cpu = 0; /* where a child's clock starts */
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
        json_put_share(line, /*key=*/NULL, census_mortality(history, age));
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
    log_to_stderr(DECIMAL "s #%" PRIu64 " %s%s (%s) " SIZE "->" SIZE ", old " SIZE "; took " DECIMAL
                          "ms, paused " DECIMAL "ms, stalled " DECIMAL "ms; copied " SIZE ", promoted " SIZE
                          "; threshold %u (%s)",
                  SECONDS(cycle->start_ns), cycle->id, cycle->degenerated ? "degenerated " : "",
                  cycle_kind_names[cycle->kind], cycle->cause ? cycle->cause : "",
                  MEBIBYTES(cycle->heap.used_before), MEBIBYTES(cycle->heap.used),
                  MEBIBYTES(cycle->heap.old_used), MILLISECONDS(cycle->duration_ns), MILLISECONDS(paused),
                  MILLISECONDS(cycle->stall_ns), MEBIBYTES(cycle->bytes.copied),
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
    put_process_cpu(log, &line);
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

static void put_unless_empty(json_line *line, const char *key, const char *text) {
    if (text && *text)
        json_put_text(line, key, text);
}

/* For a readable line. */
#define IN_CONTEXT(context) (context) && *(context) ? " in " : "", (context) ? (context) : ""

void log_site(event_log *log, uint64_t time_ns, const char *site, const char *type, const char *context,
              site_change change) {
    if (!log)
        return;
    if (log->readable) {
        log_to_stderr(DECIMAL "s site %s (%s)%s%s: %s", SECONDS(time_ns), site, type, IN_CONTEXT(context),
                      site_change_names[change]);
        return;
    }
    json_line line;
    begin_record(&line, "site", time_ns);
    json_put_text(&line, "site", site);
    json_put_text(&line, "type", type);
    put_unless_empty(&line, "context", context);
    json_put_text(&line, "change", site_change_names[change]);
    write_record(log, &line);
}

void log_survival(event_log *log, uint64_t time_ns, const survival_event *survival) {
    if (!log)
        return;
    if (log->readable) {
        log_to_stderr(
            DECIMAL "s site %s (%s)%s%s: %u%% survive; %s %u (%s)", SECONDS(time_ns), survival->site,
            survival->type, IN_CONTEXT(survival->context), (unsigned)(100 * survival->curve.alive[0] + 0.5),
            survival->born_old ? "born old, threshold" : "threshold", survival->threshold, survival->reason);
        return;
    }
    json_line line;
    begin_record(&line, "survival", time_ns);
    json_put_text(&line, "site", survival->site);
    json_put_text(&line, "type", survival->type);
    put_unless_empty(&line, "context", survival->context);
    put_unless_empty(&line, "stack", survival->stack);
    json_put_share(&line, "share", survival->share);
    json_open_array(&line, "alive");
    for (unsigned age = 0; age < survival->curve.known; age++)
        json_put_share(&line, /*key=*/NULL, survival->curve.alive[age]);
    json_close_array(&line);
    json_put_count(&line, "threshold", survival->threshold);
    json_put_flag(&line, "born_old", survival->born_old);
    json_put_text(&line, "reason", survival->reason);
    json_put_count(&line, "saved_ns", survival->saved_ns);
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
    if (!log || !log->has_file) {
        log_to_stderr("warning: %s", message);
        return;
    }
    json_line line;
    begin_record(&line, "warning", time_ns);
    json_put_text(&line, "message", message);
    write_record(log, &line);
}
