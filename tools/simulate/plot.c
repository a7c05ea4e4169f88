#include "tools/simulate/plot.h"

#include "base/options/number.h"
#include "base/options/parse.h"
#include "base/words.h"
#include "tools/command.h"
#include "tools/gnuplot.h"

#include <stdlib.h>
#include <string.h>

enum { DOUBLINGS = 64, DOUBLINGS_SHOWN = 24, LABEL_EVERY = 2 };

static const double MEBIBYTE = 1 << 20;

const char *plot_terminal(const char *path) {
    const char *suffix = strrchr(path, '.');
    if (suffix && same_word(suffix, ".svg"))
        return "svg background 'white'";
    return suffix && same_word(suffix, ".png") ? "pngcairo" : NULL;
}

static void put_bar(FILE *script, int place, const char *label, uint64_t bytes, const trace *recorded) {
    double share = recorded->bytes ? 100 * (double)bytes / (double)recorded->bytes : 0;
    fprintf(script, "%d \"%s\" %g\n", place, label, share);
}

/* Lifetimes span many orders of magnitude, so each bar is twice as wide as the one before. */
static void put_density(FILE *script, const trace *recorded) {
    uint64_t bytes[DOUBLINGS] = {0}; /* [k]: lifetimes from 2^(k-1) up to 2^k */
    uint64_t lasting = 0;
    int last = 0;
    for (size_t i = 0; i < recorded->count; i++) {
        const trace_object *object = &recorded->objects[i];
        if (!object_dies(object)) {
            lasting += object->size;
            continue;
        }
        uint64_t age = object->death - object->birth;
        int bar = age ? DOUBLINGS - __builtin_clzll(age) : 0;
        bytes[bar] += object->size;
        last = bar > last ? bar : last;
    }
    int first = 0;
    for (; first < last && (!bytes[first] || last - first >= DOUBLINGS_SHOWN); first++)
        bytes[first + 1] += bytes[first];

    char bound[SIZE_TEXT_MAX];
    fputs("$density << END\n", script);
    for (int bar = first; bar <= last; bar++) {
        bool labelled = (last - bar) % LABEL_EVERY == 0;
        put_bar(script, bar, labelled ? format_size(bound, UINT64_C(1) << bar) : "", bytes[bar], recorded);
    }
    put_bar(script, last + 2, "never dies", lasting, recorded);
    fprintf(script, "END\nset xrange [%d:%d]\n", first - 1, last + 3);
}

static void put_point(FILE *script, const outcome *result, const char *label) {
    fprintf(script, "%g %g %g \"%s\"\n", (double)result->tenured_garbage / MEBIBYTE,
            (double)result->pause_p90 / MEBIBYTE, (double)result->pause_max / MEBIBYTE, label);
}

/* Points crowd where the curve is steep, so only the ages 0, 1, 3, 7 and 15 are labelled. */
static void put_series(FILE *script, const sweep *swept, policy_choice policy) {
    fprintf(script, "$%s << END\n", options_policy_name(policy));
    for (const sweep_point *point = swept->points; point < swept->points + swept->count; point++) {
        char label[SIZE_TEXT_MAX];
        bool labelled = policy == POLICY_FIXED && !(point->setting & (point->setting + 1));
        if (point->policy == policy)
            put_point(script, &point->result, labelled ? format_size(label, point->setting) : "");
    }
    fputs("END\n", script);
}

static void put_pause_chart(FILE *script, const summary *run, const char *measure, int column, double left) {
    char least[SIZE_TEXT_MAX];
    char most[SIZE_TEXT_MAX];
    const sweep *swept = run->swept;
    fprintf(script,
            "set origin %g,0; set title '%s pause against tenured garbage'\n"
            "plot $fixed using 1:%d with linespoints lc rgb '#0072b2' lw 2 pt 7 ps 0.6"
            " title 'fixed ages 0 to 15',"
            " $fixed using 1:%d:4 with labels offset 1,0.7 tc rgb '#0072b2' notitle,",
            left, measure, column, column);
    if (swept->count > TN_AGES)
        fprintf(script,
                " $feedback using 1:%d with linespoints lc rgb '#d55e00' lw 2 dt 2 pt 4 ps 0.8"
                " title 'feedback budgets %s to %s',",
                column, format_size(least, swept->points[TN_AGES].setting),
                format_size(most, swept->points[swept->count - 1].setting));
    fprintf(script, " $chosen using 1:%d with points lc rgb 'black' lw 2 pt 12 ps 2 title 'this run (%s)'\n",
            column, options_policy_name(run->settings->policy));
}

static void put_script(FILE *script, const summary *run, const char *terminal, const char *trace_path) {
    fprintf(script, "set encoding utf8; set terminal %s size 1100,820 noenhanced font 'sans,11'\n", terminal);
    put_series(script, run->swept, POLICY_FIXED);
    put_series(script, run->swept, POLICY_FEEDBACK);
    fputs("$chosen << END\n", script);
    put_point(script, &run->result, "");
    fputs("END\n", script);
    put_density(script, run->placed->recorded);

    fputs("set multiplot; set border 3; set tics nomirror; set grid ytics lc rgb '#cccccc'\n"
          "set title 'Lifetime density of '.",
          script);
    gnuplot_quote(script, basename(trace_path));
    fputs(
        "\nset origin 0,0.58; set size 1,0.42; set yrange [0:1e-3<*]; set boxwidth 0.85\n"
        "set style fill solid\n"
        "set xlabel 'Lifetime, in bytes allocated (each bar ends at its label)'\n"
        "set ylabel 'Share of bytes (%)'\n"
        "plot $density using 1:3:xtic(2) with boxes lc rgb '#0072b2' notitle\n"
        "set size 0.5,0.58; set xtics autofreq; set xrange [0:1e-3<*]\n"
        "set offsets 0, graph 0.05, graph 0.2, 0\n"
        "set key top right; set xlabel 'Tenured garbage (MiB)'; set ylabel 'Copied in one scavenge (MiB)'\n",
        script);
    put_pause_chart(script, run, "90th percentile", 2, 0);
    put_pause_chart(script, run, "Maximum", 3, 0.5);
    fputs("unset multiplot\n", script);
}

bool plot_write(const summary *run, const char *path, const char *trace_path, tn_error *error) {
    FILE *script = gnuplot_script(error);
    if (!script)
        return false;
    put_script(script, run, plot_terminal(path), trace_path);
    size_t length = 0;
    char *picture = gnuplot_run(script, &length, error);
    bool written = picture && command_write_file(path, trace_path, picture, length, error);
    free(picture);
    return written;
}
