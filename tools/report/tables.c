#include "tools/report/tables.h"

#include "base/options/option_table.h"
#include "tools/report/html.h"
#include "tools/report/units.h"

#include <string.h>

enum { MOST_ROWS = 100 };

typedef struct total {
    const char *label;
    figure which;
    measure what;
} total;

static void start_table(FILE *page, const char *heading, size_t runs, bool with_ratio) {
    html(page, "<table><tr><th>%s</th>", heading);
    if (runs == 1)
        html(page, "<th></th>");
    else
        html(page, "<th class=n>A</th><th class=n>B</th>");
    if (runs > 1 && with_ratio)
        html(page, "<th class=n>B ÷ A</th>");
    html(page, "</tr>\n");
}

static void write_total(FILE *page, const total *row, const run *const *runs, size_t count) {
    html(page, "<tr><td>%s</td>", row->label);
    for (size_t i = 0; i < count; i++)
        html(page, "<td class=n>%s</td>", SAY(row->what, runs[i]->figures[row->which]));
    if (count > 1 && runs[0]->figures[row->which] > 0)
        fprintf(page, "<td class=n>%.2f</td>", runs[1]->figures[row->which] / runs[0]->figures[row->which]);
    else if (count > 1)
        html(page, "<td class=n>–</td>");
    html(page, "</tr>\n");
}

void write_totals(FILE *page, const run *const *runs, size_t count) {
    enum { MOST_TOTALS = 7 };
    static const struct {
        const char *heading;
        total rows[MOST_TOTALS];
    } groups[] = {
        {"Time",
         {{"Run", DURATION, NANOSECONDS},
          {"Process CPU", PROCESS_CPU, NANOSECONDS},
          {"Collector CPU", COLLECTOR_CPU, NANOSECONDS},
          {"Stalls", STALLED, NANOSECONDS},
          {"Median pause", PAUSE_MEDIAN, NANOSECONDS},
          {"99th percentile", PAUSE_P99, NANOSECONDS},
          {"Longest pause", PAUSE_MAX, NANOSECONDS}}},
        {"Cycles",
         {{"Young", CYCLES_OF_KIND + CYCLE_YOUNG, COUNT},
          {"Mixed", CYCLES_OF_KIND + CYCLE_MIXED, COUNT},
          {"Old", CYCLES_OF_KIND + CYCLE_OLD, COUNT},
          {"Global", CYCLES_OF_KIND + CYCLE_GLOBAL, COUNT},
          {"Full", CYCLES_OF_KIND + CYCLE_FULL, COUNT},
          {"Of all these, degenerated", DEGENERATED, COUNT}}},
        {"Work",
         {{"Allocated", ALLOCATED, BYTES},
          {"Marked", MARKED, BYTES},
          {"Copied", COPIED, BYTES},
          {"Promoted by copying", PROMOTED, BYTES},
          {"Promoted in place", PROMOTED_IN_PLACE, BYTES},
          {"Pretenured", PRETENURED, BYTES}}},
        {"Memory",
         {{"Most in use", PEAK_USED, BYTES},
          {"Most committed", PEAK_COMMITTED, BYTES},
          {"Old at the end", LAST_OLD_USED, BYTES},
          {"Freed by scopes", SCOPE_RECLAIMED, BYTES},
          {"Clean scopes", SCOPES_CLEAN, COUNT},
          {"Dirty scopes", SCOPES_DIRTY, COUNT}}},
    };
    for (size_t group = 0; group < sizeof groups / sizeof *groups; group++) {
        start_table(page, groups[group].heading, count, /*with_ratio=*/true);
        for (size_t row = 0; row < MOST_TOTALS && groups[group].rows[row].label; row++)
            write_total(page, &groups[group].rows[row], runs, count);
        html(page, "</table>\n");
    }
}

static bool is_size_option(const char *name) {
    for (const option_spec *option = option_table; option->name; option++)
        if (strcmp(name, option->name) == 0)
            return option->kind == OPTION_SIZE;
    return false;
}

static void write_option(FILE *page, const char *name, const run *const *runs, size_t count) {
    bool differs = strcmp(run_option(runs[0], name), run_option(runs[count - 1], name)) != 0;
    html(page, "<tr class=%s><td><code>%s</code></td>", differs ? "differs" : "same", name);
    for (size_t i = 0; i < count; i++) {
        quantity size = quantity_of(BYTES, run_option_number(runs[i], name));
        html(page, "<td class=value>%s</td>", is_size_option(name) ? size.text : run_option(runs[i], name));
    }
    html(page, "</tr>\n");
}

void write_options(FILE *page, const run *const *runs, size_t count) {
    start_table(page, "Option", count, /*with_ratio=*/false);
    for (size_t i = 0; i < count; i++) {
        for (size_t option = 0; option < runs[i]->header->option_count; option++) {
            const log_option *each = &runs[i]->header->options[option];
            bool shown = i > 0 && *run_option(runs[0], each->name);
            if (*each->value && !shown)
                write_option(page, each->name, runs, count);
        }
    }
    html(page, "</table>\n");
}

typedef void row_writer(FILE *page, const tally_row *row);

/* `headings` is markup. */
static void write_tally(FILE *page, const tally *events, const char *headings, row_writer *write_cells) {
    if (events->length == 0) {
        html(page, "<p class=empty>None.</p>\n");
        return;
    }
    fprintf(page, "<table><tr>%s</tr>\n", headings);
    for (size_t i = 0; i < events->length && i < MOST_ROWS; i++) {
        html(page, "<tr>");
        write_cells(page, &events->rows[i]);
        html(page, "<td class=n>%s</td></tr>\n", SAY(COUNT, (double)events->rows[i].count));
    }
    html(page, "</table>\n");
    if (events->length > MOST_ROWS)
        html(page, "<p class=note>The log has %s more, each no more frequent than these.</p>\n",
             SAY(COUNT, (double)(events->length - MOST_ROWS)));
}

static void site_cells(FILE *page, const tally_row *row) {
    html(page, "<td><code>%s</code></td><td><code>%s</code></td><td class=word>%s</td><td class=n>%s</td>",
         row->name, row->detail, site_change_names[row->latest_kind], SAY(NANOSECONDS, row->latest_ns));
}

static void thread_cells(FILE *page, const tally_row *row) {
    html(page, "<td><code>%s</code></td><td class=n>%s</td><td class=n>%s</td>", row->name, row->detail,
         SAY(NANOSECONDS, row->worst));
}

static void name_cell(FILE *page, const tally_row *row) {
    html(page, "<td>%s</td>", row->name);
}

void write_sites(FILE *page, const run *of) {
    write_tally(
        page, &of->sites,
        "<th>Site</th><th>Type</th><th>Latest decision</th><th class=n>At</th><th class=n>Decisions</th>",
        site_cells);
}

void write_reasons(FILE *page, const run *of) {
    write_tally(page, &of->reasons, "<th>Reason</th><th class=n>Censuses</th>", name_cell);
}

void write_late_threads(FILE *page, const run *of) {
    write_tally(page, &of->late_threads,
                "<th>Thread</th><th class=n>Id</th><th class=n>Longest delay</th><th class=n>Delays</th>",
                thread_cells);
}

void write_warnings(FILE *page, const run *of) {
    write_tally(page, &of->warnings, "<th>Warning</th><th class=n>Times</th>", name_cell);
}
