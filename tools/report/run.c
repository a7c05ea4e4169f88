#include "tools/report/run.h"

#include "base/histogram.h"
#include "tools/command.h"
#include "tools/input.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

_Static_assert((int)SITE_CHANGES <= (int)TALLY_KINDS, "a site's row counts each change");

/* What is needed only while the log is read. */
typedef struct loader {
    run *out;
    uint64_t stayed_young[TN_AGES]; /* after the latest census, by the age that comes next */
    histogram pauses;
    bool was_held_up; /* by a late thread, since the last cycle that was not an old one */
} loader;

static void raise_to(double *most, double value) {
    *most = fmax(*most, value);
}

/* Unlike the policy's M(a), this leaves out what was promoted, which would otherwise look like deaths. */
static void follow_cohorts(loader *load, const census *taken) {
    for (unsigned age = 1; age < TN_AGES; age++) {
        load->out->at_risk[age] += (double)load->stayed_young[age];
        load->out->survived[age] += fmin((double)taken->bytes[age], (double)load->stayed_young[age]);
        load->stayed_young[age] = 0;
    }
    for (unsigned age = 0; age < TN_AGES; age++)
        load->stayed_young[age < MAX_AGE ? age + 1 : MAX_AGE] += census_stayed(taken, age);
}

static bool is_forced_full(const cycle_event *cycle) {
    return cycle->kind == CYCLE_FULL && strcasecmp(cycle->cause, "allocation failure") == 0;
}

/* Only a marking of the whole heap measures the live data. Where a log does not give it, the old generation's
 * size stands in: its low points come near. */
static void follow_live_data(run *out, const cycle_event *cycle, uint64_t end_ns) {
    bool is_whole = cycle->kind == CYCLE_OLD || cycle->kind == CYCLE_GLOBAL || cycle->kind == CYCLE_FULL;
    double allocated = out->figures[ALLOCATED];
    uint64_t bytes = cycle->heap.live ? cycle->heap.live : cycle->heap.old_used;
    if (is_whole || !cycle->heap.live)
        live_history_add(&out->live, (live_measure){allocated, (double)end_ns, (double)bytes});
    if (is_whole) {
        out->live.markings++;
        out->live.last_marking = allocated;
    }
}

static void add_to_figures(run *out, const cycle_event *cycle) {
    double *figures = out->figures;
    figures[CYCLES]++;
    figures[CYCLES_OF_KIND + cycle->kind]++;
    figures[DEGENERATED] += cycle->degenerated;
    figures[FORCED_FULL] += is_forced_full(cycle);
    figures[COLLECTOR_CPU] += (double)cycle->cpu_ns;
    figures[REQUESTED_CPU] += strcasecmp(cycle->cause, "requested") == 0 ? (double)cycle->cpu_ns : 0;
    figures[HEAP_TARGETS] += (double)cycle->heap.target;
    figures[STALLED] += (double)cycle->stall_ns;
    figures[ALLOCATED] += (double)cycle->bytes.allocated;
    figures[MARKED] += (double)cycle->bytes.marked;
    figures[COPIED] += (double)cycle->bytes.copied;
    figures[PROMOTED] += (double)cycle->bytes.promoted;
    figures[PROMOTED_IN_PLACE] += (double)cycle->bytes.promoted_in_place;
    figures[PRETENURED] += (double)cycle->bytes.pretenured;
    figures[SCOPES_CLEAN] += (double)cycle->scopes.clean;
    figures[SCOPES_DIRTY] += (double)cycle->scopes.dirty;
    figures[SCOPE_RECLAIMED] += (double)cycle->scopes.reclaimed;
    figures[SCOPE_WASTED] += (double)cycle->scopes.wasted;
    figures[LAST_OLD_USED] = (double)cycle->heap.old_used;
    raise_to(&figures[PEAK_LIVE], (double)cycle->heap.live);
    raise_to(&figures[PEAK_USED], fmax((double)cycle->heap.used_before, (double)cycle->heap.used));
    raise_to(&figures[PEAK_OLD_USED], (double)cycle->heap.old_used);
    raise_to(&figures[PEAK_COMMITTED], (double)cycle->heap.committed);
    if (is_forced_full(cycle))
        raise_to(&figures[PINNED_AT_FALLBACK],
                 (double)cycle->heap.pinned_regions * (double)out->header->region_size);
    if (cycle->degenerated || is_forced_full(cycle))
        raise_to(&figures[USED_AFTER_FALLBACK], (double)cycle->heap.used);
    for (unsigned step = 0; step < PHASE_COUNT; step++)
        out->phase_ns[step] += (double)cycle->phase_ns[step];
}

static void add_cycle(loader *load, const log_record *record) {
    const cycle_event *cycle = &record->cycle;
    uint64_t end_ns = record->time_ns + cycle->duration_ns;
    add_to_figures(load->out, cycle);
    raise_to(&load->out->figures[DURATION], (double)end_ns);
    follow_live_data(load->out, cycle, end_ns);
    if (cycle->kind != CYCLE_OLD) { /* which lasts for several others */
        if (!load->was_held_up)
            raise_to(&load->out->figures[LONGEST_IDLE_CYCLE],
                     (double)cycle->duration_ns - (double)cycle->cpu_ns);
        load->was_held_up = false;
    }

    slice event = {
        .sum = {[SUM_CYCLES] = 1,
                [SUM_END_NS] = (double)end_ns,
                [SUM_USED_BEFORE] = (double)cycle->heap.used_before,
                [SUM_USED] = (double)cycle->heap.used,
                [SUM_OLD_USED] = (double)cycle->heap.old_used,
                [SUM_TARGET] = (double)cycle->heap.target,
                [SUM_PROMOTED] = (double)cycle->bytes.promoted,
                [SUM_PROMOTED_IN_PLACE] = (double)cycle->bytes.promoted_in_place,
                [SUM_PRETENURED] = (double)cycle->bytes.pretenured},
        .peak = {[PEAK_STALL] = (double)cycle->stall_ns},
    };
    bool stops_world = cycle->degenerated || cycle->kind == CYCLE_FULL;
    for (unsigned i = 0; i < cycle->pause_count; i++) {
        raise_to(&event.peak[stops_world ? PEAK_FALLBACK_PAUSE : PEAK_PAUSE], (double)cycle->pause_ns[i]);
        histogram_record(&load->pauses, cycle->pause_ns[i]);
    }
    if (record->has_census) {
        event.sum[SUM_CENSUSES] = 1;
        event.sum[SUM_THRESHOLD] = cycle->threshold;
        for (unsigned age = 0; age < TN_AGES; age++) {
            event.sum[SUM_COHORT + age] = (double)record->census.bytes[age];
            load->out->figures[MARKED_YOUNG] += (double)record->census.bytes[age];
        }
        load->out->figures[MARKED_YOUNG] -= (double)record->census.tams;
        follow_cohorts(load, &record->census);
        tally_add(&load->out->reasons, cycle->reason, "");
    }
    if (cycle->kind == CYCLE_FULL) /* it leaves everything old */
        memset(load->stayed_young, 0, sizeof load->stayed_young);
    timeline_add(&load->out->line, end_ns, &event);
}

static void add_late_thread(run *out, const log_record *record) {
    char id[24];
    snprintf(id, sizeof id, "%" PRIu64, record->late.tid);
    tally_row *row = tally_add(&out->late_threads, record->late.name, id);
    raise_to(&row->worst, (double)record->late.late_ns);
    row->sum += (double)record->late.late_ns;
    timeline_add(&out->line, record->time_ns, &(slice){.peak[PEAK_LATE] = (double)record->late.late_ns});
}

static void add_site(run *out, const log_record *record) {
    const char *context = record->site.context;
    char *place = must_format("%s%s%s", record->site.place, *context ? " in " : "", context);
    tally_row *row = tally_add(&out->sites, place, record->site.type);
    free(place);
    row->of_kind[record->site.change]++;
    row->latest_kind = record->site.change;
    row->latest_ns = (double)record->time_ns;
}

static void add_record(loader *load, const log_record *record) {
    run *out = load->out;
    raise_to(&out->figures[DURATION], (double)record->time_ns);
    out->figures[PROCESS_CPU] += (double)record->process_cpu_ns;
    switch (record->kind) {
    case RECORD_START:
        out->ended = false;
        break;
    case RECORD_OPTIONS:
        out->figures[OPTION_CHANGES]++;
        break;
    case RECORD_CYCLE:
        add_cycle(load, record);
        break;
    case RECORD_LATE_THREAD:
        add_late_thread(out, record);
        load->was_held_up = true;
        break;
    case RECORD_SITE:
        add_site(out, record);
        break;
    case RECORD_SURVIVAL:
        survival_table_add(&out->survival, (double)record->time_ns, &record->survival);
        break;
    case RECORD_WARNING:
        tally_add(&out->warnings, record->warning, "");
        break;
    case RECORD_OUT_OF_MEMORY:
        out->figures[FAILED_ALLOCATIONS]++;
        raise_to(&out->figures[LARGEST_FAILED_ALLOCATION], (double)record->bytes_wanted);
        break;
    case RECORD_END:
        out->ended = true;
        out->figures[LOST_RECORDS] += (double)record->lost_records;
        break;
    }
}

static void read_records(run *out) {
    loader load = {.out = out};
    log_record record;
    uint64_t origin_ns = out->header->is_missing ? UINT64_MAX : out->header->begins_ns;
    while (log_reader_next(out->reader, &record)) {
        if (origin_ns == UINT64_MAX) /* the run, as far as is known, starts with its first record */
            origin_ns = record.time_ns;
        record.time_ns = record.time_ns > origin_ns ? record.time_ns - origin_ns : 0;
        add_record(&load, &record);
    }
    out->figures[PAUSE_MEDIAN] = (double)histogram_percentile(&load.pauses, 50);
    out->figures[PAUSE_P99] = (double)histogram_percentile(&load.pauses, 99);
    out->figures[PAUSE_MAX] = (double)load.pauses.max;
    survival_table_finish(&out->survival);
    tally_finish(&out->sites);
    tally_finish(&out->late_threads);
    tally_finish(&out->reasons);
    tally_finish(&out->warnings);
}

static run *read_run(line_reader *in, uint64_t number) {
    run *out = must_allocate(1, sizeof *out);
    out->path = in->name;
    out->number = number;
    out->reader = log_reader_from(in);
    if (out->reader) {
        out->header = log_reader_header(out->reader);
        read_records(out);
    }
    out->is_last = !out->reader || !log_reader_run_follows(out->reader);
    return out;
}

run *run_load(const char *path, uint64_t number, tn_error *error) {
    line_reader *in = input_open(path, error);
    if (!in)
        return NULL;
    run *out = read_run(in, 1);
    while (!out->is_last && out->number != number) {
        uint64_t next = out->number + 1;
        run_free(out);
        out = read_run(in, next);
    }
    if (out->number < number)
        lines_fail(in, "the log ends with run %" PRIu64 ", so it has no run %" PRIu64, out->number, number);
    if (input_close(in))
        return out;
    run_free(out);
    return NULL;
}

void run_free(run *loaded) {
    if (!loaded)
        return;
    survival_table_free(&loaded->survival);
    tally_free(&loaded->sites);
    tally_free(&loaded->late_threads);
    tally_free(&loaded->reasons);
    tally_free(&loaded->warnings);
    log_reader_close(loaded->reader);
    free(loaded);
}

const char *run_option(const run *loaded, const char *name) {
    return log_header_option(loaded->header, name);
}

double run_option_number(const run *loaded, const char *name) {
    double value = strtod(run_option(loaded, name), NULL);
    return isfinite(value) ? value : 0;
}

double run_max_heap(const run *loaded) {
    return loaded->header->is_missing ? loaded->figures[PEAK_COMMITTED]
                                      : run_option_number(loaded, "max_heap");
}

double run_mortality(const run *loaded, unsigned age) {
    enum { LEAST_EVIDENCE = 32 * 1024 };
    if (loaded->at_risk[age] < LEAST_EVIDENCE)
        return NAN;
    return 1 - loaded->survived[age] / loaded->at_risk[age];
}
