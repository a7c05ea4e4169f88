/* The pictures are a few rectangles each, so they are drawn here and not by gnuplot. No text from the log
 * goes into them. */
#include "tools/report/site_curves.h"

#include "tools/report/html.h"
#include "tools/report/units.h"

#include <math.h>
#include <string.h>

enum { MOST_SITES = 50, CHOICES_LISTED = 8 };

/* In pixels. */
enum { AGE_WIDTH = 22, BAR_HEIGHT = 26, LABEL_HEIGHT = 11, STRIP_WIDTH = 150, STRIP_HEIGHT = 18 };

/* As in the charts. */
#define YOUNG "#8ecbf0"
#define PROMOTED "#0072b2"
#define PRETENURED "#009e73"

const char site_curves_caption[] =
    "Each bar is the percentage of a population's bytes that is alive at that age, as last logged, for the "
    "ages that have enough samples. It is light while they are young, dark once they are promoted, and green "
    "if they are born old. The frames in bold tell it from the other populations of its line. The strip is "
    "the whole run, with each threshold as a number. The saving is the policy's own estimate of collector "
    "CPU, against the heap's threshold, which the charts below show.";

static void open_picture(FILE *page, const char *label, int width, int height) {
    fprintf(page,
            "<svg role=img aria-label='%s' viewBox='0 0 %d %d' style='width: %dpx' font-size='10' "
            "text-anchor='middle'>",
            label, width, height, width);
}

static void draw_box(FILE *page, double x, double y, double width, double height, const char *colour) {
    fprintf(page, "<rect x='%.1f' y='%.1f' width='%.1f' height='%.1f' fill='%s'/>", x, y, width, height,
            colour);
}

static void draw_number(FILE *page, double x, double y, double number, const char *colour) {
    fprintf(page, "<text x='%.1f' y='%.1f' fill='%s'>%.0f</text>", x, y, colour, number);
}

static void draw_ages(FILE *page) {
    open_picture(page, "ages", TN_AGES * AGE_WIDTH, LABEL_HEIGHT);
    for (unsigned age = 0; age < TN_AGES; age++)
        draw_number(page, (age + 0.5) * AGE_WIDTH, LABEL_HEIGHT - 1, age, "#55606c");
    fputs("</svg>", page);
}

static void draw_curve(FILE *page, const survival_curve *curve, const site_choice *choice) {
    int foot = LABEL_HEIGHT + BAR_HEIGHT;
    open_picture(page, "survival by age", TN_AGES * AGE_WIDTH, foot + 1);
    draw_box(page, 0, foot, TN_AGES * AGE_WIDTH, 1, "#d5dbe1");
    for (unsigned age = 0; age < curve->known; age++) {
        double height = BAR_HEIGHT * curve->alive[age];
        const char *colour = age <= choice->threshold ? YOUNG : PROMOTED;
        draw_box(page, age * AGE_WIDTH + 1, foot - height, AGE_WIDTH - 2, height,
                 choice->born_old ? PRETENURED : colour);
        draw_number(page, (age + 0.5) * AGE_WIDTH, foot - height - 2, 100 * curve->alive[age], "#1c2530");
    }
    fputs("</svg>", page);
}

static void draw_strip(FILE *page, const site_history *history, double duration_ns) {
    open_picture(page, "decisions over the run", STRIP_WIDTH, STRIP_HEIGHT);
    draw_box(page, 0, 0, STRIP_WIDTH, STRIP_HEIGHT, "#f4f6f8");
    double right = STRIP_WIDTH;
    for (unsigned back = 0; back < site_history_depth(history, CHOICES_KEPT); back++) {
        const site_choice *choice = site_history_at(history, back);
        double left = fmin(right, STRIP_WIDTH * choice->since / fmax(duration_ns, 1));
        draw_box(page, left, 0, fmax(right - left - 1, 0.5), STRIP_HEIGHT,
                 choice->born_old ? PRETENURED : YOUNG);
        if (!choice->born_old && right - left > LABEL_HEIGHT)
            draw_number(page, (left + right) / 2, STRIP_HEIGHT - 5, choice->threshold, "#1c2530");
        right = left;
    }
    fputs("</svg>", page);
}

static void list_choices(FILE *page, const site_history *history) {
    unsigned listed = site_history_depth(history, CHOICES_LISTED);
    html(page, "<details class=note><summary>%s %s</summary>", SAY(COUNT, (double)history->made),
         history->made == 1 ? "decision" : "decisions");
    if (listed < history->made)
        html(page, "<p>The last %s:</p>", SAY(COUNT, listed));
    while (listed-- > 0) {
        const site_choice *choice = site_history_at(history, listed);
        html(page, "<p>%s: %s (%s)</p>", SAY(NANOSECONDS, choice->since), site_choice_name(choice).text,
             choice->reason);
    }
    html(page, "</details>");
}

/* The frames that tell the population from the others of its line are in bold. */
static void write_stack(FILE *page, const logged_site *site) {
    size_t telling = strlen(site->name.context);
    const char *rest = strncmp(site->stack, site->name.context, telling) == 0 ? site->stack + telling : "";
    if (telling || *rest)
        html(page, "<p class=note><code><b>%s</b>%s</code></p>", site->name.context, rest);
}

static void write_site(FILE *page, const logged_site *site, double duration_ns) {
    const site_choice *latest = site_history_at(&site->history, 0);
    html(page, "<tr><td><code>%s</code>", site->name.place);
    write_stack(page, site);
    html(page, "</td><td><code>%s</code></td><td class=n>%s</td><td>", site->name.type,
         SAY(SHARE, site->share));
    draw_curve(page, &site->history.curve, latest);
    html(page, "</td><td><b class=word>%s</b> <p class=note>%s</p></td><td>", site_choice_name(latest).text,
         latest->reason);
    draw_strip(page, &site->history, duration_ns);
    list_choices(page, &site->history);
    html(page, "</td><td class=n>%s</td></tr>\n",
         site->saved_ns > 0 ? SAY(NANOSECONDS, site->saved_ns) : "–");
}

void write_site_curves(FILE *page, const survival_table *sites, double duration_ns) {
    if (!sites->count) {
        html(page, "<p class=empty>No site had a threshold of its own.</p>\n");
        return;
    }
    html(page, "<div style='overflow-x: auto'><table style='min-width: 1000px'>"
               "<tr><th style='width: 300px'>Site and call stack</th><th style='width: 70px'>Type</th>"
               "<th class=n>Allocation</th><th>Alive at each age (&#37;)");
    draw_ages(page);
    fprintf(
        page,
        "</th><th>Latest decision</th><th style='width: %dpx'>Over the run</th><th class=n>Saved</th></tr>\n",
        STRIP_WIDTH);
    for (size_t i = 0; i < sites->count && i < MOST_SITES; i++)
        write_site(page, &sites->rows[i], duration_ns);
    html(page, "</table></div>\n");
    if (sites->count > MOST_SITES)
        html(page, "<p class=note>The log has %s more, each no larger than these.</p>\n",
             SAY(COUNT, (double)(sites->count - MOST_SITES)));
}
