#include "tools/advise/rows.h"

#include "tools/command.h"
#include "tools/trace/context.h"

#include <stdlib.h>

/* Every name that would also pretenure a population whose objects were seen to die young. */
static site_table harmful_names(const site_table *sites, const site_tally *tallies) {
    site_table harmful = {0};
    for (const site_tally *tally = tallies; tally < tallies + sites->count; tally++) {
        if (tally->verdict != LIFETIME_SHORT || tally->bytes[LIFETIME_SHORT] == tally->cut_short)
            continue;
        const site_name *name = &sites->names[tally->site];
        context_text context = context_copy(name->context);
        do {
            site_table_add(&harmful, (site_name){name->place, name->type, context.text});
            site_table_add(&harmful, (site_name){"", name->type, context.text});
        } while (context_drop_caller(&context));
    }
    return harmful;
}

static bool is_safe(const site_table *harmful, site_name name) {
    return (*name.place || *name.context) && site_table_find(harmful, name) == NO_SITE;
}

/* Adds the name with as few callers as are safe. Returns its number, or NO_SITE if none is. */
static uint32_t add_shortest(site_table *names, const site_table *harmful, site_name name) {
    if (!is_safe(harmful, name))
        return NO_SITE;
    context_text kept = context_copy(name.context), shorter = kept;
    while (context_drop_caller(&shorter) &&
           is_safe(harmful, (site_name){name.place, name.type, shorter.text}))
        kept = shorter;
    return site_table_add(names, (site_name){name.place, name.type, kept.text});
}

static void add_population(advice_rows *made, const site_table *harmful, site_name name, site_tally *tally) {
    uint32_t count = made->names.count;
    uint32_t row = add_shortest(&made->names, harmful, (site_name){"", name.type, name.context});
    if (row == NO_SITE)
        row = add_shortest(&made->names, harmful, name);
    if (row == NO_SITE) {
        tally->verdict = LIFETIME_SHORT;
        return;
    }
    if (row == count) {
        made->rows = must_grow(made->rows, count, sizeof *made->rows);
        made->rows[row] = (advice_row){made->names.names[row], name.place, .verdict = tally->verdict};
    }
    made->rows[row].bytes += site_bytes(tally);
    if (tally->verdict == LIFETIME_LONG)
        made->rows[row].verdict = LIFETIME_LONG;
}

advice_rows advice_rows_for(const site_table *sites, site_tally *tallies) {
    advice_rows made = {0};
    site_table harmful = harmful_names(sites, tallies);
    for (site_tally *tally = tallies; tally < tallies + sites->count; tally++) {
        made.has_contexts |= *sites->names[tally->site].context != '\0';
        if (tally->verdict != LIFETIME_SHORT)
            add_population(&made, &harmful, sites->names[tally->site], tally);
    }
    site_table_free(&harmful);
    return made;
}

void advice_rows_free(advice_rows *made) {
    site_table_free(&made->names);
    free(made->rows);
}
