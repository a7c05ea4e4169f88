#include "commands/demo_sites.h"

#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum { AGES_SHOWN = 6 };

static const char *text_of(const json_t *record, const char *field) {
    const char *text = json_string_value(json_object_get(record, field));
    return text ? text : "";
}

static int site_order(const json_t *left, const json_t *right) {
    int by_place = strverscmp(text_of(left, "site"), text_of(right, "site"));
    int by_type = strcmp(text_of(left, "type"), text_of(right, "type"));
    return by_place  ? by_place
           : by_type ? by_type
                     : strcmp(text_of(left, "context"), text_of(right, "context"));
}

/* An array of each site's latest record, in order of place. */
static json_t *read_sites(FILE *log) {
    json_t *sites = json_array();
    for (json_t *record; (record = json_loadf(log, JSON_DISABLE_EOF_CHECK, NULL)); json_decref(record)) {
        if (strcmp(text_of(record, "record"), "survival") != 0)
            continue;
        size_t i = 0;
        while (i < json_array_size(sites) && site_order(json_array_get(sites, i), record) < 0)
            i++;
        if (i < json_array_size(sites) && site_order(json_array_get(sites, i), record) == 0)
            json_array_remove(sites, i);
        json_array_insert(sites, i, record);
    }
    return sites;
}

/* The outermost function of the context is the one that tells it apart. */
static const char *caller_of(const json_t *site) {
    const char *last = strrchr(text_of(site, "context"), ' ');
    return last ? last + 1 : "any other";
}

static void print_site(const json_t *site) {
    printf("  %-17s %-6s %-18s %4.0f%% ", basename(text_of(site, "site")), text_of(site, "type"),
           caller_of(site), 100 * json_number_value(json_object_get(site, "share")));
    for (unsigned age = 0; age < AGES_SHOWN; age++) {
        const json_t *alive = json_array_get(json_object_get(site, "alive"), age);
        if (alive)
            printf("%4.0f", 100 * json_number_value(alive));
        else
            printf("%4s", "-");
    }
    if (json_is_true(json_object_get(site, "born_old")))
        printf("   born old: %s\n", text_of(site, "reason"));
    else
        printf("   threshold %lld: %s\n", json_integer_value(json_object_get(site, "threshold")),
               text_of(site, "reason"));
}

static void print_sites(const json_t *sites) {
    printf("\nEach large site at default options, with the %% of its bytes that is alive at each age\n");
    printf("  %-17s %-6s %-18s %5s ", "line", "type", "caller", "bytes");
    for (unsigned age = 0; age < AGES_SHOWN; age++)
        printf("%4u", age);
    printf("   decision\n");
    for (size_t i = 0; i < json_array_size(sites); i++)
        print_site(json_array_get(sites, i));
}

void print_logged_sites(const char *log) {
    struct stat status;
    FILE *file = stat(log, &status) == 0 && S_ISREG(status.st_mode) ? fopen(log, "r") : NULL;
    if (!file) {
        printf("\nThe sites are not shown, since %s is not a file that can be read back.\n", log);
        return;
    }
    json_t *sites = read_sites(file);
    (void)fclose(file);
    if (json_array_size(sites))
        print_sites(sites);
    else
        printf("\nNo site was given a threshold of its own in this run.\n");
    json_decref(sites);
}
