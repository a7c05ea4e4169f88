#include "tools/report/charts.h"

#include "tools/gnuplot.h"
#include "tools/report/units.h"

#include <math.h>

/* Okabe and Ito's colours, which people with any common colour blindness can tell apart. */
#define BLUE " lc rgb '#0072b2'"
#define SKY " lc rgb '#8ecbf0'"
#define GREEN " lc rgb '#009e73'"
#define ORANGE " lc rgb '#e69f00'"
#define RED " lc rgb '#d55e00'"
#define PINK " lc rgb '#cc79a7'"
#define GREY " lc rgb '#444444'"

/* At a fixed place, since wide numbers would push gnuplot's own label off the chart. */
#define Y_LABEL(text) "set label '" text "' at screen 0.018,0.53 center rotate by 90\n"

static const char style[] =
    "set encoding utf8\n"
    "set terminal svg size 620,340 dynamic noenhanced font 'sans-serif,13'\n"
    "set border 3 lc rgb '#777777'\n"
    "set tics nomirror out scale 0.5 textcolor rgb '#333333'\n"
    "set grid ytics lt 1 lw 0.6 lc rgb '#dddddd'\n"
    "set key at screen 0.5,0.99 center top Left reverse samplen 1.5 maxrows 1 width -2\n"
    "set lmargin at screen 0.125\n"
    "set rmargin at screen 0.97\n"
    "set tmargin at screen 0.88\n"
    "set bmargin at screen 0.18\n"
    "set xtics offset 0,0.3\n"
    "set xlabel offset 0,0.5\n"
    "set style fill solid noborder\n";

static double mean(const slice *of, slice_sum what, slice_sum over) {
    return of->sum[over] > 0 ? of->sum[what] / of->sum[over] : 0;
}

static void widen_to_slice(chart_scales *scales, const slice *each) {
    for (unsigned age = 0; age < TN_AGES; age++)
        scales->cohort_bytes = fmax(scales->cohort_bytes, mean(each, SUM_COHORT + age, SUM_CENSUSES));
    for (slice_sum what = SUM_USED_BEFORE; what <= SUM_TARGET; what++)
        scales->heap_bytes = fmax(scales->heap_bytes, mean(each, what, SUM_CYCLES));
    for (unsigned kind = 0; kind < PEAK_COUNT; kind++) {
        scales->longest_delay_ns = fmax(scales->longest_delay_ns, each->peak[kind]);
        if (each->peak[kind] > 0)
            scales->shortest_delay_ns = fmin(scales->shortest_delay_ns, each->peak[kind]);
    }
}

chart_scales chart_scales_for(const run *const *runs, size_t count) {
    /* No axis is ever empty. */
    chart_scales scales = {.duration_ns = 1e3,
                           .cohort_bytes = 0x1p20,
                           .heap_bytes = 1,
                           .phase_ns = 1,
                           .shortest_delay_ns = 1e4,
                           .longest_delay_ns = 1e6};
    for (size_t i = 0; i < count; i++) {
        const double *figures = runs[i]->figures;
        scales.duration_ns = fmax(scales.duration_ns, figures[DURATION]);
        scales.promoted_bytes =
            fmax(scales.promoted_bytes, figures[PROMOTED] + figures[PROMOTED_IN_PLACE] + figures[PRETENURED]);
        for (unsigned step = 0; step < PHASE_COUNT; step++)
            scales.phase_ns = fmax(scales.phase_ns, runs[i]->phase_ns[step]);
        for (unsigned at = 0; at < SLICES; at++)
            widen_to_slice(&scales, &runs[i]->line.slices[at]);
    }
    return scales;
}

/* A linear axis from 0, in a unit that its end fills several times. Returns the size of that unit. */
static double set_axis(FILE *script, char axis, const char *label, measure what, double end) {
    unit in = unit_for(what, end / 4);
    fprintf(script, axis == 'x' ? "set xlabel '%s (%s)'\n" : Y_LABEL("%s (%s)"), label, in.name);
    fprintf(script, "set %crange [0:%g]\n", axis, end / in.size);
    return in.size;
}

static double set_time_axis(FILE *script, const chart_scales *scales) {
    return set_axis(script, 'x', "time since the heap was created", NANOSECONDS, scales->duration_ns);
}

/* For a logarithmic axis: a labelled tic at `first`, and at each multiple by `factor` up to `last`. */
static void set_named_tics(FILE *script, const char *axis, measure what, double first, double factor,
                           double last) {
    fprintf(script, "set %stics (", axis);
    for (int step = 0; first * pow(factor, step) <= last; step++) {
        double value = first * pow(factor, step);
        unit in = unit_for(what, value);
        fprintf(script, "%s'%.3g %s' %.10g", step ? ", " : "", value / in.size, in.name, value);
    }
    fputs(")\n", script);
}

static unsigned next_census(const timeline *line, unsigned at) {
    while (at < SLICES && line->slices[at].sum[SUM_CENSUSES] == 0)
        at++;
    return at;
}

/* A census is drawn from the one before it, since that is when its cohorts lived. */
static bool plot_cohorts(FILE *script, const run *of, const chart_scales *scales) {
    const timeline *line = &of->line;
    if (next_census(line, 0) == SLICES)
        return false;
    double time_unit = set_time_axis(script, scales);
    double faintest = exp2(2 * ceil(log2(scales->cohort_bytes) / 2) - 12);
    double from = 0;
    fputs("$censuses << END\n", script);
    for (unsigned at = next_census(line, 0); at < SLICES; at = next_census(line, at + 1)) {
        const slice *each = &line->slices[at];
        double to = fmin((at + 1) * timeline_slice_ns(line), of->figures[DURATION]) / time_unit;
        fprintf(script, "%g %g %g", from, to, mean(each, SUM_THRESHOLD, SUM_CENSUSES));
        for (unsigned age = 0; age < TN_AGES; age++)
            fprintf(script, " %g", mean(each, SUM_COHORT + age, SUM_CENSUSES));
        fputc('\n', script);
        from = to;
    }
    fprintf(script, "END\nset logscale cb\nset cbrange [%.10g:%.10g]\n", faintest, 4096 * faintest);
    set_named_tics(script, "cb", BYTES, faintest, 16, 4096 * faintest);
    fputs("set palette defined (0 '#f0f6fb', 1 '#a9cfe8', 2 '#3f8fc5', 3 '#08306b') maxcolors 24\n"
          "set rmargin at screen 0.82\n"
          "set colorbox user origin 0.835,0.18 size 0.02,0.70 noborder\n"
          "set label 'live bytes' at screen 0.835,0.95\n",
          script);
    fputs(Y_LABEL("age (cycles survived)"), script);
    fputs("set yrange [-0.6:15.5]\n"
          "set ytics 0,3,15\n"
          "unset grid\n"
          "plot for [age=0:15] $censuses"
          " using 1:(column(4+age) > 0 ? age : NaN):1:2:(age-0.5):(age+0.5):4+age"
          " with boxxyerror lc palette notitle,"
          " $censuses using 1:($3-0.5) with steps lw 1.7" RED " title 'tenuring threshold',"
          " $censuses using 1:($3-0.5):($2-$1):(0) with vectors nohead lw 1.7" RED " notitle\n",
          script);
    return true;
}

static bool plot_mortality(FILE *script, const run *of, const chart_scales *scales) {
    (void)scales;
    bool any = false;
    fputs("$mortality << END\n", script);
    for (unsigned age = 1; age < TN_AGES; age++) {
        double mortality = run_mortality(of, age);
        if (!isnan(mortality))
            fprintf(script, "%u %g\n", age, 100 * mortality);
        any |= !isnan(mortality);
    }
    fputs("END\n" Y_LABEL("bytes that died (%)"), script);
    fprintf(script,
            "set xlabel 'age (cycles survived)'\n"
            "set xrange [0.5:15.5]\n"
            "set xtics 1,1,15\n"
            "set yrange [0:112]\n"
            "set ytics 0,25,100\n"
            "plot %g with lines dt 2" GREY " title 'the mortality option',"
            " $mortality with linespoints lw 2 pt 7 ps 0.7" BLUE " title 'mortality',"
            " $mortality using 1:(108):(sprintf('%%.0f%%%%', $2)) with labels"
            " tc rgb '#0072b2' font ',11' notitle\n",
            100 * run_option_number(of, "mortality"));
    return any;
}

static bool plot_occupancy(FILE *script, const run *of, const chart_scales *scales) {
    double time_unit = set_time_axis(script, scales);
    double byte_unit = set_axis(script, 'y', "memory", BYTES, 1.05 * scales->heap_bytes);
    fputs("$heap << END\n0 0 0 0 NaN\n", script);
    for (const slice *each = of->line.slices; each < of->line.slices + SLICES; each++) {
        if (each->sum[SUM_CYCLES] == 0)
            continue;
        fprintf(script, "%g", mean(each, SUM_END_NS, SUM_CYCLES) / time_unit);
        for (slice_sum what = SUM_USED_BEFORE; what <= SUM_TARGET; what++)
            fprintf(script, " %g", mean(each, what, SUM_CYCLES) / byte_unit);
        fputc('\n', script);
    }
    fputs("END\n"
          "plot $heap using 1:3 with filledcurves x1" SKY " title 'young',"
          " $heap using 1:4 with filledcurves x1" BLUE " title 'old',"
          " $heap using 1:2 with lines lw 1.5" ORANGE " title 'at cycle start',"
          " $heap using 1:5 with lines dt 2" GREY " title 'target'\n",
          script);
    return of->figures[CYCLES] > 0;
}

static bool plot_delays(FILE *script, const run *of, const chart_scales *scales) {
    static const char *const looks[PEAK_COUNT] = {
        [PEAK_PAUSE] = "pt 7 ps 0.45" BLUE " title 'pause'",
        [PEAK_FALLBACK_PAUSE] = "pt 5 ps 0.7" RED " title 'world stopped'",
        [PEAK_STALL] = "pt 9 ps 0.7" ORANGE " title 'stall'",
        [PEAK_LATE] = "pt 13 ps 0.7" PINK " title 'late thread'",
    };
    double time_unit = set_time_axis(script, scales);
    double low = pow(10, floor(log10(scales->shortest_delay_ns)));
    double high = pow(10, floor(log10(scales->longest_delay_ns)) + 1);
    fprintf(script, "set logscale y\nset yrange [%g:%g]\n" Y_LABEL("duration (log scale)"), 0.99 * low,
            1.01 * high);
    set_named_tics(script, "y", NANOSECONDS, low, 10, high);

    bool seen[PEAK_COUNT] = {false};
    fputs("$delays << END\n", script);
    for (unsigned at = 0; at < SLICES; at++) {
        double time_ns = fmin((at + 0.5) * timeline_slice_ns(&of->line), of->figures[DURATION]);
        for (unsigned kind = 0; kind < PEAK_COUNT; kind++) {
            double peak = of->line.slices[at].peak[kind];
            if (peak > 0)
                fprintf(script, "%g %g %u\n", time_ns / time_unit, peak, kind);
            seen[kind] |= peak > 0;
        }
    }
    fputs("END\nplot ", script);
    bool any = false;
    for (unsigned kind = PEAK_COUNT; kind-- > 0;) { /* the smallest marks last, on top */
        if (seen[kind])
            fprintf(script, "%s$delays using 1:($3 == %u ? $2 : NaN) with points %s", any ? ", " : "", kind,
                    looks[kind]);
        any |= seen[kind];
    }
    fputc('\n', script);
    return any;
}

static bool plot_promotion(FILE *script, const run *of, const chart_scales *scales) {
    double time_unit = set_time_axis(script, scales);
    double byte_unit = set_axis(script, 'y', "running total", BYTES, 1.05 * scales->promoted_bytes);
    double copied = 0;
    double in_place = 0;
    double pretenured = 0;
    fputs("$promoted << END\n0 0 0 0\n", script);
    for (const slice *each = of->line.slices; each < of->line.slices + SLICES; each++) {
        copied += each->sum[SUM_PROMOTED] / byte_unit;
        in_place += each->sum[SUM_PROMOTED_IN_PLACE] / byte_unit;
        pretenured += each->sum[SUM_PRETENURED] / byte_unit;
        if (each->sum[SUM_CYCLES] > 0)
            fprintf(script, "%g %g %g %g\n", mean(each, SUM_END_NS, SUM_CYCLES) / time_unit, copied, in_place,
                    pretenured);
    }
    fputs("END\n"
          "plot $promoted using 1:($2+$3+$4) with filledcurves x1" GREEN " title 'pretenured',"
          " $promoted using 1:($2+$3) with filledcurves x1" SKY " title 'in place',"
          " $promoted using 1:2 with filledcurves x1" BLUE " title 'by copying'\n",
          script);
    return copied + in_place + pretenured > 0;
}

static bool plot_phases(FILE *script, const run *of, const chart_scales *scales) {
    double time_unit =
        set_axis(script, 'x', "elapsed time, over all cycles", NANOSECONDS, 1.2 * scales->phase_ns);
    fputs("$phases << END\n", script);
    for (unsigned step = 0; step < PHASE_COUNT; step++)
        fprintf(script, "%u %g %s \"%s\"\n", step, of->phase_ns[step] / time_unit, phase_names[step],
                SAY(NANOSECONDS, of->phase_ns[step]));
    fprintf(script,
            "END\n"
            "set yrange [%d-0.4:-0.6]\n"
            "set tmargin at screen 0.96\n"
            "set lmargin at screen 0.14\n"
            "set grid xtics noytics\n"
            "plot $phases using 2:1:(0):2:($1-0.35):($1+0.35):ytic(3) with boxxyerror" BLUE " notitle,"
            " $phases using 2:1:4 with labels left offset 0.6,0 notitle\n",
            PHASE_COUNT);
    return of->figures[CYCLES] > 0;
}

const chart charts[] = {
    {"Cohorts by age",
     "Live young bytes at each census; darker is more. Cohorts above the line are old enough to be promoted, "
     "though some are left behind.",
     "No cycle took a census.", plot_cohorts},
    {"Mortality",
     "Of the bytes that stayed young at the age before, the share that died before reaching this one, over "
     "the whole run. Promotion pays from where the curve stays low.",
     "Too little stayed young from one census to the next to measure it.", plot_mortality},
    {"Young and old occupancy",
     "Regions in use as each cycle ended, young on top of old. The target is the size that the heap aims "
     "for.",
     "No cycle ran.", plot_occupancy},
    {"Pauses and stalls",
     "The worst of each kind at each moment. A stall is the time that all threads spent helping the "
     "collector "
     "or waiting for memory in one cycle. A late thread delays only the collector.",
     "Nothing paused or stalled.", plot_delays},
    {"Promotion by kind", "Bytes that entered the old generation, stacked by the way they came.",
     "Nothing entered the old generation.", plot_promotion},
    {"Time by phase", "Where the cycles spent their time, most of it while the program ran.", "No cycle ran.",
     plot_phases},
    {NULL, NULL, NULL, NULL},
};

bool chart_draw(const chart *which, const run *of, const chart_scales *scales, char **svg, tn_error *error) {
    *svg = NULL;
    FILE *script = gnuplot_script(error);
    if (!script)
        return false;
    fputs(style, script);
    if (!which->write_script(script, of, scales)) {
        fclose(script);
        return true;
    }
    *svg = gnuplot_run(script, NULL, error);
    return *svg != NULL;
}
