#include "tools/simulate/site_summary.h"

#include "base/options/number.h"
#include "formats/utf8.h"
#include "tools/command.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static const double LARGE_SHARE = 0.01; /* of the bytes allocated or of those that survive, as in a log */

enum { CHOICES_PRINTED = 4 };

typedef struct large_site {
    const site_name *name;
    const site_history *history;
    double share;
} large_site;

static int by_share(const void *left, const void *right) {
    const large_site *a = left, *b = right;
    if (a->share != b->share)
        return a->share > b->share ? -1 : 1;
    int by_place = strverscmp(a->name->place, b->name->place);
    return by_place ? by_place : strverscmp(a->name->type, b->name->type);
}

/* The list ends with a NULL name. The caller frees it. */
static large_site *find_large(const populations *all) {
    uint32_t sites = all->recorded->sites.count;
    large_site *found = must_allocate((size_t)sites + 1, sizeof *found);
    size_t count = 0;
    for (const traced_population *p = all->sites; p < all->sites + sites; p++) {
        double share = p->history ? p->bytes / (double)all->recorded->bytes : 0;
        if (p->history && (share > LARGE_SHARE || p->survived > LARGE_SHARE * all->survived))
            found[count++] = (large_site){p->name, p->history, share};
    }
    qsort(found, count, sizeof *found, by_share);
    return found;
}

/* A trace's names are any bytes. JSON takes only UTF-8, and a terminal would obey control characters. */
static char *printable(const char *name) {
    char *clean = must_allocate(strlen(name) + 1, strlen(UTF8_REPLACEMENT));
    for (char *end = clean; *name;) {
        size_t length = utf8_character_length(name);
        end = length && (unsigned char)*name >= ' ' ? mempcpy(end, name, length)
                                                    : stpcpy(end, UTF8_REPLACEMENT);
        name += length ? length : 1;
    }
    return clean;
}

static json_t *describe_choice(const site_choice *choice) {
    return json_pack("{sI si sb ss}", "since", (json_int_t)choice->since, "threshold", (int)choice->threshold,
                     "born_old", choice->born_old, "reason", choice->reason);
}

static json_t *describe_site(const large_site *site) {
    const site_history *history = site->history;
    json_t *alive = json_array(), *decisions = json_array();
    for (unsigned age = 0; age < history->curve.known; age++)
        json_array_append_new(alive, json_real(history->curve.alive[age]));
    for (unsigned back = site_history_depth(history, CHOICES_KEPT); back-- > 0;)
        json_array_append_new(decisions, describe_choice(site_history_at(history, back)));
    char *place = printable(site->name->place), *type = printable(site->name->type);
    json_t *object =
        json_pack("{ss ss sf so}", "site", place, "type", type, "share", site->share, "alive", alive);
    json_object_update_new(object, describe_choice(site_history_at(history, 0)));
    json_object_update_new(
        object, json_pack("{sI so}", "decision_count", (json_int_t)history->made, "decisions", decisions));
    free(place);
    free(type);
    return object;
}

json_t *site_summary_json(const populations *all) {
    json_t *array = json_array();
    large_site *sites = find_large(all);
    for (const large_site *site = sites; site->name; site++)
        json_array_append_new(array, describe_site(site));
    free(sites);
    return array;
}

static void print_site(const large_site *site) {
    const site_history *history = site->history;
    char *place = printable(site->name->place), *type = printable(site->name->type);
    printf("\n%s%s%s: %.1f%% of the bytes\n  %% alive from age 0:", place, *type ? ", " : "", type,
           100 * site->share);
    free(place);
    free(type);
    for (unsigned age = 0; age < history->curve.known; age++)
        printf(" %.0f", 100 * history->curve.alive[age]);
    putchar('\n');
    unsigned shown = site_history_depth(history, CHOICES_PRINTED);
    if (shown < history->made)
        printf("  earlier decisions: %" PRIu64 "\n", history->made - shown);
    while (shown-- > 0) {
        const site_choice *choice = site_history_at(history, shown);
        char since[SIZE_TEXT_MAX];
        printf("  from %s: %s (%s)\n", format_size(since, (uint64_t)choice->since),
               site_choice_name(choice).text, choice->reason);
    }
}

void site_summary_print(const populations *all) {
    large_site *sites = find_large(all);
    for (const large_site *site = sites; site->name; site++)
        print_site(site);
    free(sites);
}
