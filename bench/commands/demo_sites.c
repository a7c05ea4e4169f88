/* The log is this process's own and its names need no escapes, so a field is found by its key alone. */
#include "commands/demo_sites.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum { MOST_SITES = 32, AGES_SHOWN = 6, TEXT_MAX = 128, LOG_LINE_MAX = 4096 };

typedef struct site {
    char place[TEXT_MAX], type[TEXT_MAX], reason[TEXT_MAX];
    double share, alive[AGES_SHOWN];
    unsigned ages;
    long threshold; /* -1 if it is born old */
} site;

/* What follows `key`, or nothing. */
static const char *after(const char *line, const char *key) {
    const char *found = strstr(line, key);
    return found ? found + strlen(key) : "";
}

static void copy_string(char out[TEXT_MAX], const char *value) {
    (void)snprintf(out, TEXT_MAX, "%.*s", (int)strcspn(value, "\""), value);
}

static site read_site(const char *line) {
    site s = {.share = strtod(after(line, "\"share\":"), NULL),
              .threshold =
                  *after(line, "\"born_old\":true") ? -1 : strtol(after(line, "\"threshold\":"), NULL, 10)};
    copy_string(s.place, after(line, "\"site\":\""));
    copy_string(s.type, after(line, "\"type\":\""));
    copy_string(s.reason, after(line, "\"reason\":\""));
    const char *next = after(line, "\"alive\":");
    for (char *end; s.ages < AGES_SHOWN && (*next == '[' || *next == ','); next = end)
        s.alive[s.ages++] = strtod(next + 1, &end);
    return s;
}

/* Keeps each site's latest record. */
static size_t read_sites(FILE *log, site sites[MOST_SITES]) {
    size_t count = 0;
    for (char line[LOG_LINE_MAX + 1]; fgets(line, sizeof line, log);) {
        if (!strstr(line, "\"record\":\"survival\""))
            continue;
        site latest = read_site(line);
        size_t i = 0;
        while (i < count &&
               (strcmp(sites[i].place, latest.place) != 0 || strcmp(sites[i].type, latest.type) != 0))
            i++;
        if (i == MOST_SITES)
            continue;
        sites[i] = latest;
        count += i == count;
    }
    return count;
}

static int by_place(const void *left, const void *right) {
    return strverscmp(((const site *)left)->place, ((const site *)right)->place);
}

static void print_site(const site *s) {
    printf("  %-18s %-7s %4.0f%% ", basename(s->place), s->type, 100 * s->share);
    for (unsigned age = 0; age < AGES_SHOWN; age++) {
        if (age < s->ages)
            printf("%4.0f", 100 * s->alive[age]);
        else
            printf("%4s", "-");
    }
    if (s->threshold < 0)
        printf("   born old: %s\n", s->reason);
    else
        printf("   threshold %ld: %s\n", s->threshold, s->reason);
}

void print_logged_sites(const char *log) {
    struct stat status;
    FILE *file = stat(log, &status) == 0 && S_ISREG(status.st_mode) ? fopen(log, "r") : NULL;
    if (!file) {
        printf("\nThe sites are not shown, since %s is not a file that can be read back.\n", log);
        return;
    }
    site sites[MOST_SITES];
    size_t count = read_sites(file, sites);
    (void)fclose(file);
    if (!count) {
        printf("\nNo site was given a threshold of its own in this run.\n");
        return;
    }
    printf("\nEach large site at default options, with the %% of its bytes that is alive at each age\n");
    printf("  %-18s %-7s %5s ", "site", "type", "bytes");
    for (unsigned age = 0; age < AGES_SHOWN; age++)
        printf("%4u", age);
    printf("   decision\n");
    qsort(sites, count, sizeof *sites, by_place);
    for (size_t i = 0; i < count; i++)
        print_site(&sites[i]);
}
