#include "tools/report/page.h"

#include "tools/report/charts.h"
#include "tools/report/findings.h"
#include "tools/report/html.h"
#include "tools/report/site_curves.h"
#include "tools/report/tables.h"
#include "tools/report/units.h"

#include <stdlib.h>
#include <time.h>

/* The security policy makes the browser hold the page to its promise: no script, and no network. */
static const char head[] =
    "<!DOCTYPE html>\n<html lang=en>\n<meta charset=utf-8>\n"
    "<meta name=viewport content='width=device-width, initial-scale=1'>\n"
    "<meta http-equiv=Content-Security-Policy content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
    "<style>\n"
    "body { font: 15px/1.45 system-ui, sans-serif; color: #1c2530; background: #fff;\n"
    "       max-width: 1280px; margin: 0 auto; padding: 8px 24px 48px; overflow-wrap: anywhere }\n"
    "h1 { font-size: 26px; margin: 20px 0 8px }\n"
    "h2 { font-size: 19px; margin: 28px 0 6px; padding-top: 10px; border-top: 1px solid #d5dbe1 }\n"
    "h3 { font-size: 15px; margin: 0 }\n"
    "p { margin: 3px 0 }\n"
    "code { font: 0.92em ui-monospace, monospace }\n"
    ".pair, .totals { display: grid; gap: 8px 36px; align-items: start }\n"
    ".pair { grid-template-columns: repeat(2, minmax(0, 1fr)) }\n"
    ".totals { grid-template-columns: repeat(auto-fit, minmax(240px, 1fr)); row-gap: 18px }\n"
    "@media (max-width: 860px) { .pair { grid-template-columns: minmax(0, 1fr) } }\n"
    ".note, .empty, .run { color: #55606c }\n"
    ".tag { color: #fff; background: #1c2530; border-radius: 3px; padding: 0 6px; margin-right: 4px }\n"
    ".findings { list-style: none; margin: 0; padding: 0 }\n"
    ".findings li { margin: 8px 0; padding: 8px 14px; background: #f4f6f8; border-left: 4px solid #8a96a3 }\n"
    ".findings .grave { border-color: #d55e00; background: #fdf0e8 }\n"
    ".findings .notable { border-color: #e69f00; background: #fdf8ec }\n"
    ".findings .good { border-color: #009e73; background: #ecf8f4 }\n"
    ".change::before { content: 'What to change: '; font-weight: 600 }\n"
    "table { border-collapse: collapse; width: 100% }\n"
    "th, td { text-align: left; padding: 3px 8px; border-bottom: 1px solid #e6eaee }\n"
    "th { border-color: #8a96a3 }\n"
    "th, .n, .word { white-space: nowrap }\n"
    ".n, .value { text-align: right; font-variant-numeric: tabular-nums }\n"
    ".differs { background: #fdf8ec; font-weight: 600 }\n"
    "figure { margin: 4px 0; break-inside: avoid }\n"
    "svg { display: block; width: 100%; height: auto }\n"
    "svg polygon { shape-rendering: crispEdges }\n"
    "</style>\n";

/* With two runs, everything about A is on the left and everything about B on the right. With one, the
 * sections themselves go two abreast. */
typedef struct layout {
    FILE *page;
    const run *const *runs;
    size_t count;
} layout;

static void write_tag(const layout *at, size_t index) {
    if (at->count > 1)
        html(at->page, "<p class=run><b class=tag>%s</b> %s</p>\n", index == 0 ? "A" : "B",
             at->runs[index]->path);
}

static void open_section(const layout *at, const char *title) {
    html(at->page, "<section><h2>%s</h2>\n", title);
    html(at->page, "<div class=%s>\n", at->count > 1 ? "pair" : "alone");
}

static void close_section(const layout *at) {
    html(at->page, "</div></section>\n");
}

static void write_section(const layout *at, const char *title, void (*write_body)(FILE *, const run *)) {
    open_section(at, title);
    for (size_t i = 0; i < at->count; i++) {
        html(at->page, "<div>");
        write_tag(at, i);
        write_body(at->page, at->runs[i]);
        html(at->page, "</div>\n");
    }
    close_section(at);
}

static bool write_chart(const layout *at, const chart *which, const chart_scales *scales, tn_error *error) {
    open_section(at, which->title);
    for (size_t i = 0; i < at->count; i++) {
        char *svg;
        if (!chart_draw(which, at->runs[i], scales, &svg, error))
            return false;
        html(at->page, "<figure aria-label='%s'>", which->title);
        write_tag(at, i);
        char prefix[48];
        snprintf(prefix, sizeof prefix, "chart%td-%zu-", which - charts, i);
        if (svg)
            html_inline_svg(at->page, svg, prefix);
        else
            html(at->page, "<p class=empty>%s</p>", which->when_empty);
        html(at->page, "</figure>\n");
        free(svg);
    }
    html(at->page, "</div><p class=note>%s</p></section>\n", which->caption);
    return true;
}

/* The table is too wide to go two abreast. */
static void write_survival(const layout *at) {
    if (!at->runs[0]->survival.count && !at->runs[at->count - 1]->survival.count)
        return;
    html(at->page, "<section><h2>Survival by site</h2>\n");
    for (size_t i = 0; i < at->count; i++) {
        write_tag(at, i);
        write_site_curves(at->page, &at->runs[i]->survival, at->runs[i]->figures[DURATION]);
    }
    html(at->page, "<p class=note>%s</p></section>\n", site_curves_caption);
}

static void write_heading(const layout *at) {
    html(at->page, "<title>Tenure report: %s</title>\n<h1>Tenure report</h1>\n<div class=%s>\n",
         at->runs[0]->path, at->count > 1 ? "pair" : "alone");
    for (size_t i = 0; i < at->count; i++) {
        const run *of = at->runs[i];
        char started[64] = "at an unknown time";
        time_t seconds = (time_t)of->header->unix_time;
        struct tm date;
        if (seconds > 0 && gmtime_r(&seconds, &date))
            strftime(started, sizeof started, "%Y-%m-%d %H:%M UTC", &date);
        html(at->page, "<div><p>");
        if (at->count > 1)
            html(at->page, "<b class=tag>%s</b> ", i == 0 ? "A" : "B");
        html(at->page, "<b>%s</b></p>", of->path);
        if (!of->header->is_missing)
            html(at->page,
                 "<p class=note><code>%s</code>, started %s, on Tenure %s. Heap of up to %s, with the "
                 "<code>%s</code> policy.</p>",
                 of->header->program, started, of->header->library,
                 SAY(BYTES, run_option_number(of, "max_heap")), run_option(of, "policy"));
        html(at->page, "</div>\n");
    }
    html(at->page, "</div>\n");
}

bool write_page(FILE *page, const run *const *runs, size_t count, tn_error *error) {
    const layout *at = &(layout){page, runs, count};
    fputs(head, page);
    write_heading(at);
    write_section(at, "Findings", write_findings);
    html(page, "<section><h2>Totals</h2><div class=%s>\n", count > 1 ? "pair" : "totals");
    write_totals(page, runs, count);
    close_section(at);
    write_survival(at);

    html(page, "<div class=%s>\n", count > 1 ? "alone" : "pair");
    chart_scales scales = chart_scales_for(runs, count);
    for (const chart *each = charts; each->title; each++)
        if (!write_chart(at, each, &scales, error))
            return false;
    write_section(at, "Pretenured and escaping sites", write_sites);
    write_section(at, "Why the threshold was chosen", write_reasons);
    write_section(at, "Late threads", write_late_threads);
    write_section(at, "Warnings", write_warnings);
    html(page, "</div>\n<section><h2>Options</h2><div class=pair>\n");
    write_options(page, runs, count);
    close_section(at);
    html(page, "</html>\n");
    return true;
}
