#include "tools/advise/advise.h"

#include "base/error.h"
#include "base/options/number.h"
#include "formats/csv.h"
#include "formats/utf8.h"
#include "tools/advise/rows.h"
#include "tools/command.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

static const char HELP[] =
    "Usage: tenure advise TRACE [-o FILE] [--short-age SHARE] [--immortal-gap SHARE]\n"
    "\n"
    "Classes the objects and allocation sites of a lifetime trace as short, long or immortal, and\n"
    "shows how well each site's class fits its objects. A SHARE is of the most bytes alive at once.\n"
    "\n"
    "  -o, --output FILE      Write advice, for the option advice=FILE\n"
    "  --short-age SHARE      An object that lives less than this is short (default 0.5)\n"
    "  --immortal-gap SHARE   Any other that dies this close to the end is immortal (default 0.1)\n"
    "\n"
    "Example:\n"
    "  TENURE_OPTIONS=profile=profile.csv ./server\n"
    "  tenure advise profile.csv -o advice.csv\n"
    "  TENURE_OPTIONS=advice=advice.csv ./server\n";

enum { SITES_SHOWN = 20, SHARE_MAX = 100 };

/* A profiling heap notices a death up to two cycles late, and in a small heap they are 4M apart. In a larger
 * one they are a quarter of the live bytes apart, which the default share covers. */
static const uint64_t PROFILE_RESOLUTION = 8 << 20;

typedef struct request {
    const char *path, *output;
    double short_age, immortal_gap;
    bool short_age_given;
} request;

typedef enum quality { GOOD, NEUTRAL, BAD, QUALITIES } quality;

/* Against not pretenuring at all. */
static quality judge(lifetime object, lifetime site) {
    if (site == LIFETIME_SHORT)
        return NEUTRAL;
    return object >= site ? GOOD : BAD;
}

static double percent(uint64_t part, uint64_t whole) {
    return whole ? 100 * (double)part / (double)whole : 0;
}

static void print_decisions(const trace *recorded, const site_tally *tallies) {
    static const char *const quality_names[QUALITIES] = {"good", "neutral", "bad"};
    uint64_t totals[QUALITIES] = {0};
    printf("\nShare of bytes    %-18s%-18s%s\n", "short site", "long site", "immortal site");
    for (lifetime object = LIFETIME_SHORT; object <= LIFETIME_IMMORTAL; object++) {
        printf("%8s object", lifetime_name(object));
        for (lifetime verdict = LIFETIME_SHORT; verdict <= LIFETIME_IMMORTAL; verdict++) {
            uint64_t bytes = 0;
            for (uint32_t i = 0; i < recorded->sites.count; i++)
                bytes += tallies[i].verdict == verdict ? tallies[i].bytes[object] : 0;
            quality fit = judge(object, verdict);
            totals[fit] += bytes;
            printf("  %6.2f%% %-*s", percent(bytes, recorded->bytes), verdict == LIFETIME_IMMORTAL ? 0 : 8,
                   quality_names[fit]);
        }
        putchar('\n');
    }
    printf("\nDecisions: %.2f%% good, %.2f%% neutral, %.2f%% bad\n", percent(totals[GOOD], recorded->bytes),
           percent(totals[NEUTRAL], recorded->bytes), percent(totals[BAD], recorded->bytes));
}

static void print_name(const char *name) {
    for (putchar(' '); *name; name++)
        putchar((unsigned char)*name < ' ' ? '?' : *name);
}

static void print_sites(const trace *recorded, const site_tally *tallies) {
    uint32_t advised = 0;
    for (uint32_t i = 0; i < recorded->sites.count; i++) {
        if (tallies[i].verdict == LIFETIME_SHORT || ++advised > SITES_SHOWN)
            continue;
        if (advised == 1)
            printf("\n%-8s %14s  %s\n", "Advice", "Bytes", "Site");
        printf("%-8s %14" PRIu64 " ", lifetime_name(tallies[i].verdict), site_bytes(&tallies[i]));
        const site_name *name = &recorded->sites.names[tallies[i].site];
        print_name(name->place);
        if (*name->type)
            print_name(name->type);
        if (*name->context) {
            print_name("in");
            print_name(name->context);
        }
        putchar('\n');
    }
    printf("\nSites to pretenure: %" PRIu32 " of %" PRIu32 "%s\n", advised, recorded->sites.count,
           advised > SITES_SHOWN ? " (the largest are shown)" : "");
}

static void put(char c, void *file) {
    fputc(c, file);
}

static void print_cell(FILE *out, const char *text) {
    csv_write_text(text, put, out);
    fputc(',', out);
}

/* Version 1 says all that a trace without contexts can, and earlier releases read it. */
static void print_advice(FILE *out, const advice_rows *made) {
    fputs("# Pretenuring advice for Tenure's option advice=FILE. Sites not named here allocate as usual.\n",
          out);
    fprintf(out, "lifetime,%s,bytes,advice_version\n",
            made->has_contexts ? "context,site,type,line" : "site,type");
    for (uint32_t i = 0; i < made->names.count; i++) {
        const advice_row *row = &made->rows[i];
        print_cell(out, lifetime_name(row->verdict));
        if (made->has_contexts)
            print_cell(out, row->name.context);
        print_cell(out, row->name.place);
        print_cell(out, row->name.type);
        if (made->has_contexts)
            print_cell(out, row->line);
        fprintf(out, "%" PRIu64 ",%d\n", row->bytes, made->has_contexts ? ADVICE_VERSION : 1);
    }
}

static bool write_advice(const request *asked, const advice_rows *made, tn_error *error) {
    char *text = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&text, &length);
    if (out)
        print_advice(out, made);
    bool written = out && fclose(out) == 0
                       ? command_write_file(asked->output, asked->path, text, length, error)
                       : fail(error, TN_ERROR_RESOURCE, "out of memory");
    free(text);
    return written;
}

static bool is_utf8(const char *text) {
    for (size_t length; *text; text += length)
        if (!(length = utf8_character_length(text)))
            return false;
    return true;
}

/* A spreadsheet that saved the trace in a legacy code page has changed the names' bytes. */
static void warn_of_encoding(const site_table *sites) {
    for (const site_name *name = sites->names; name < sites->names + sites->count; name++) {
        if (!is_utf8(name->place) || !is_utf8(name->type)) {
            command_warn(
                "the site %s %s is not in UTF-8, so its advice may not match; save the trace as UTF-8",
                name->place, name->type);
            return;
        }
    }
}

static bool advise(const request *asked, const trace *recorded, tn_error *error) {
    if (!recorded->has_sites)
        return fail(error, TN_ERROR_FILE, "%.160s has no column 'site' or 'context', which advice needs",
                    asked->path);
    warn_of_encoding(&recorded->sites);
    uint64_t peak = peak_live_bytes(recorded->objects, recorded->count);
    lifetime_limits limits = {(uint64_t)(asked->short_age * (double)peak),
                              (uint64_t)(asked->immortal_gap * (double)peak)};
    if (recorded->from_collector && !asked->short_age_given && limits.short_age < PROFILE_RESOLUTION)
        limits.short_age = PROFILE_RESOLUTION;

    site_tally *tallies = classify_sites(recorded, limits);
    advice_rows made = advice_rows_for(&recorded->sites, tallies);
    bool done = !asked->output || write_advice(asked, &made, error);
    if (done) {
        printf("%zu rows, %" PRIu64 " bytes, at most %" PRIu64 " alive at once.\n"
               "Short: lives under %" PRIu64 " bytes. Immortal: dies within %" PRIu64 " bytes of the end.\n",
               recorded->count, recorded->bytes, peak, limits.short_age, limits.immortal_gap);
        print_decisions(recorded, tallies);
        print_sites(recorded, tallies);
    }
    advice_rows_free(&made);
    free(tallies);
    return done;
}

static bool read_share(const char *flag, const char *text, double *out) {
    if (!text || (parse_real(text, out) && *out <= SHARE_MAX))
        return true;
    command_usage_error("--%s takes a number from 0 to %d, not '%s'", flag, SHARE_MAX, text);
    return false;
}

int advise_command(int argc, char **argv) {
    request asked = {.short_age = 0.5, .immortal_gap = 0.1};
    const char *short_age = NULL;
    const char *immortal_gap = NULL;
    command_flag flags[] = {
        {"output", 'o', .value = &asked.output},
        {"short-age", .value = &short_age},
        {"immortal-gap", .value = &immortal_gap},
        {0},
    };
    int status = command_parse(argc, argv, HELP, flags, &asked.path);
    if (status != COMMAND_PROCEED)
        return status;
    if (!read_share("short-age", short_age, &asked.short_age) ||
        !read_share("immortal-gap", immortal_gap, &asked.immortal_gap))
        return EXIT_USAGE;
    asked.short_age_given = short_age;

    tn_error error;
    trace recorded;
    bool done = trace_read(&recorded, asked.path, &error) && advise(&asked, &recorded, &error);
    trace_free(&recorded);
    return done ? EXIT_SUCCESS : command_failure(&error);
}
