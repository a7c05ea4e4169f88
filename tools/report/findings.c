#include "tools/report/findings.h"

#include "tools/report/html.h"
#include "tools/report/units.h"

#include <math.h>
#include <string.h>

/* A rule writes its finding and returns true, or returns false. Each finding is a headline, the evidence,
 * and what to change. */
typedef bool rule(FILE *page, const run *of);

#define GRAVE "<li class=grave><h3>"
#define NOTABLE "<li class=notable><h3>"
#define GOOD "<li class=good><h3>"
#define PLAIN "<li><h3>"
#define EVIDENCE "</h3><p>"
#define CHANGE "</p><p class=change>"
#define END "</p></li>\n"

/* A shorter run is all start-up, and its shares say little. */
enum { ENOUGH_CYCLES = 10 };

static double share(double part, double whole) {
    return whole > 0 ? part / whole : 0;
}

static bool option_is(const run *of, const char *name, const char *value) {
    return strcasecmp(run_option(of, name), value) == 0;
}

static bool ran_out_of_memory(FILE *page, const run *of) {
    if (of->figures[FAILED_ALLOCATIONS] == 0)
        return false;
    html(page,
         GRAVE "The heap ran out of memory" EVIDENCE
               "Allocations that returned NULL: %s. The largest was for %s, in a heap of %s." CHANGE
               "Raise <code>max_heap</code>, or call <code>tn_histogram</code> to see which types hold the "
               "memory." END,
         SAY(COUNT, of->figures[FAILED_ALLOCATIONS]), SAY(BYTES, of->figures[LARGEST_FAILED_ALLOCATION]),
         SAY(BYTES, run_option_number(of, "max_heap")));
    return true;
}

static bool stopped_the_world(FILE *page, const run *of) {
    const double *figures = of->figures;
    if (figures[DEGENERATED] + figures[FORCED_FULL] == 0)
        return false;
    double max_heap = run_option_number(of, "max_heap");
    double left = figures[USED_AFTER_FALLBACK];
    bool crowded = left > max_heap / 2;
    html(page,
         GRAVE "%s" EVIDENCE
               "Memory ran out during a cycle, so the world was stopped: %s degenerated and %s full, of %s "
               "cycles. The longest pause was %s. Up to %s of %s was still in use afterwards." CHANGE,
         crowded ? "The heap is too small" : "Allocation outran the collector",
         SAY(COUNT, figures[DEGENERATED]), SAY(COUNT, figures[FORCED_FULL]), SAY(COUNT, figures[CYCLES]),
         SAY(NANOSECONDS, figures[PAUSE_MAX]), SAY(BYTES, left), SAY(BYTES, max_heap));
    if (crowded)
        html(page, "Raise <code>max_heap</code>: try %s." END, SAY(BYTES, 2 * max_heap));
    else
        html(page,
             "Raise <code>max_heap</code> to give each cycle more time, or <code>gc_threads</code> (now %s) "
             "if cores are idle." END,
             run_option(of, "gc_threads"));
    return true;
}

static bool stalled(FILE *page, const run *of) {
    double lost = share(of->figures[STALLED], of->figures[DURATION]);
    if (lost < 0.02)
        return false;
    html(page,
         NOTABLE "Threads waited for memory" EVIDENCE
                 "Allocation stalled for %s, summed over all threads, in a run of %s." CHANGE
                 "Raise <code>max_heap</code> (now %s) and <code>min_heap</code>, or <code>gc_threads</code> "
                 "(now %s) if cores are idle." END,
         SAY(NANOSECONDS, of->figures[STALLED]), SAY(NANOSECONDS, of->figures[DURATION]),
         SAY(BYTES, run_option_number(of, "max_heap")), run_option(of, "gc_threads"));
    return true;
}

static bool thread_was_late(FILE *page, const run *of) {
    const tally_row *worst = NULL;
    for (size_t i = 0; i < of->late_threads.length; i++)
        if (!worst || of->late_threads.rows[i].worst > worst->worst)
            worst = &of->late_threads.rows[i];
    if (!worst)
        return false;
    html(page,
         NOTABLE "A thread was late for a safepoint" EVIDENCE
                 "Thread <code>%s</code> (id %s) held up the collector for %s. Delays by any thread: %s, in "
                 "%s cycles. The other threads kept running." CHANGE
                 "Put <code>tn_blocking_begin</code> and <code>tn_blocking_end</code> around its blocking "
                 "calls, and <code>tn_poll</code> in its long loops. If it has both, it was waiting for a "
                 "core: run fewer threads." END,
         worst->name, worst->detail, SAY(NANOSECONDS, worst->worst),
         SAY(COUNT, (double)of->late_threads.total), SAY(COUNT, of->figures[CYCLES]));
    return true;
}

/* Garbage makes the old generation rise and fall. Only live data lifts its low points. */
static bool old_generation_grows(FILE *page, const run *of) {
    enum { PARTS = 4 };
    double old_cycles = of->figures[CYCLES_OF_KIND + CYCLE_OLD] + of->figures[CYCLES_OF_KIND + CYCLE_GLOBAL] +
                        of->figures[CYCLES_OF_KIND + CYCLE_FULL];
    if (old_cycles < 3)
        return false;
    double slices = fmin(SLICES, floor(of->figures[DURATION] / timeline_slice_ns(&of->line)) + 1);
    double low[PARTS];
    for (unsigned i = 0; i < PARTS; i++) {
        slice part =
            timeline_merge(&of->line, (unsigned)(slices * i / PARTS), (unsigned)(slices * (i + 1) / PARTS));
        low[i] = part.least_old_used;
        if (part.sum[SUM_CYCLES] == 0 || (i > 0 && low[i] <= 1.2 * low[i - 1]))
            return false;
    }
    if (low[PARTS - 1] < 0.1 * run_option_number(of, "max_heap"))
        return false;
    html(page,
         NOTABLE "The old generation keeps growing" EVIDENCE
                 "Its low point in each quarter of the run was %s, %s, %s and %s, although it was collected "
                 "%s times." CHANGE
                 "Unless the program is still loading its data, call <code>tn_histogram</code> twice and see "
                 "which type grows." END,
         SAY(BYTES, low[0]), SAY(BYTES, low[1]), SAY(BYTES, low[2]), SAY(BYTES, low[3]),
         SAY(COUNT, old_cycles));
    return true;
}

static bool promotes_too_early(FILE *page, const run *of) {
    double promoted = of->figures[PROMOTED] + of->figures[PROMOTED_IN_PLACE];
    double died = promoted - of->figures[PEAK_OLD_USED]; /* not the last: a program may drop all at its end */
    if (of->figures[CYCLES] < ENOUGH_CYCLES || share(promoted, of->figures[ALLOCATED]) < 0.1 ||
        share(died, promoted) < 0.75)
        return false;
    html(page,
         NOTABLE "Much of what is promoted dies afterwards" EVIDENCE
                 "%s was promoted, which is %s of all allocation, and at least %s of it died in the old "
                 "generation." CHANGE,
         SAY(BYTES, promoted), SAY(SHARE, promoted / of->figures[ALLOCATED]), SAY(SHARE, died / promoted));
    if (option_is(of, "policy", "adaptive"))
        html(page, "Raise <code>min_heap</code> and <code>max_heap</code>, so that cycles are further apart "
                   "and more dies young." END);
    else
        html(page, "Use <code>policy=adaptive</code>, or raise <code>%s</code>." END,
             option_is(of, "policy", "fixed") ? "tenuring_age" : "min_age");
    return true;
}

static bool promotes_too_late(FILE *page, const run *of) {
    if (of->figures[CYCLES] < ENOUGH_CYCLES || !option_is(of, "policy", "fixed"))
        return false;
    /* The youngest age past which almost nothing dies, even over all the later ages together. */
    unsigned settled = MAX_AGE;
    double survival = 1;
    double remarked = 0;
    for (; settled > 1; settled--) {
        double mortality = run_mortality(of, settled);
        survival *= isnan(mortality) ? 1 : 1 - mortality;
        if (survival < 0.9)
            break;
        remarked += of->survived[settled];
    }
    if (settled >= run_option_number(of, "tenuring_age") || share(remarked, of->figures[MARKED]) < 0.25)
        return false;
    html(page,
         NOTABLE "Survivors are kept young for nothing" EVIDENCE
                 "Over nine tenths of what reaches age %s lives on to be promoted. Marking it again each "
                 "cycle came to %s, which is %s of all marking." CHANGE
                 "Use <code>policy=adaptive</code>, or <code>tenuring_age=%s</code>." END,
         SAY(COUNT, settled), SAY(BYTES, remarked), SAY(SHARE, remarked / of->figures[MARKED]),
         SAY(COUNT, settled));
    return true;
}

static bool collector_is_busy(FILE *page, const run *of) {
    double busy = share(of->figures[COLLECTOR_CPU], of->figures[DURATION]);
    if (of->figures[CYCLES] < ENOUGH_CYCLES || busy < 0.5)
        return false;
    html(page,
         NOTABLE "The collector is busy" EVIDENCE
                 "It used %s of a core on average, with a cycle every %s." CHANGE
                 "Raise <code>min_heap</code> and <code>max_heap</code>: its work for each cycle depends on "
                 "the live data, so fewer cycles cost less." END,
         SAY(SHARE, busy), SAY(NANOSECONDS, of->figures[DURATION] / of->figures[CYCLES]));
    return true;
}

static bool much_is_pinned(FILE *page, const run *of) {
    double pinned = share(of->figures[PEAK_PINNED], run_option_number(of, "max_heap"));
    if (pinned < 0.25)
        return false;
    html(page,
         NOTABLE
         "Pins keep much of the heap from being compacted" EVIDENCE
         "Up to %s, which is %s of the heap, was in regions that a pin or a stack pointed into." CHANGE
         "Unpin sooner, and keep long-lived references in root slots instead of pins or large local "
         "arrays." END,
         SAY(BYTES, of->figures[PEAK_PINNED]), SAY(SHARE, pinned));
    return true;
}

static bool scopes_are_dirty(FILE *page, const run *of) {
    double scopes = of->figures[SCOPES_CLEAN] + of->figures[SCOPES_DIRTY];
    double dirty = share(of->figures[SCOPES_DIRTY], scopes);
    if (scopes < 100 || dirty < 0.1)
        return false;
    html(page,
         NOTABLE "Many scopes cannot free their memory" EVIDENCE
                 "%s of %s scopes were dirty, and they wasted %s." CHANGE
                 "%s outside <code>tn_scoped</code>, and keep each scope under %s." END,
         SAY(SHARE, dirty), SAY(COUNT, scopes), SAY(BYTES, of->figures[SCOPE_WASTED]),
         option_is(of, "scope_adapt", "off") ? "Set scope_adapt=on, or allocate what escapes"
                                             : "Allocate at the escaping sites below",
         SAY(BYTES, (double)of->header->region_size));
    return true;
}

static bool site_wavers(FILE *page, const run *of) {
    for (size_t i = 0; i < of->sites.length; i++) {
        const tally_row *site = &of->sites.rows[i];
        if (site->of_kind[SITE_REVERTED] < 3)
            continue;
        html(page,
             NOTABLE "Pretenuring keeps changing its mind" EVIDENCE
                     "The decision for <code>%s</code> at <code>%s</code> was reversed %s times." CHANGE
                     "Allocate its long-lived and its short-lived objects on different lines, or set "
                     "<code>pretenure=off</code>." END,
             site->detail, site->name, SAY(COUNT, (double)site->of_kind[SITE_REVERTED]));
        return true;
    }
    return false;
}

static bool was_warned(FILE *page, const run *of) {
    if (of->warnings.total == 0)
        return false;
    html(page,
         NOTABLE "The library gave a warning" EVIDENCE "%s" CHANGE
                 "Mend its cause. Warnings in the table below: %s." END,
         of->warnings.rows[0].name, SAY(COUNT, (double)of->warnings.length));
    return true;
}

static bool was_debugging(FILE *page, const run *of) {
    const char *option = *run_option(of, "profile") ? "profile" : NULL;
    if (option_is(of, "continuous", "on"))
        option = "continuous";
    if (option_is(of, "verify", "on"))
        option = "verify";
    if (!option)
        return false;
    html(page,
         NOTABLE "A debugging option was on" EVIDENCE
                 "It makes the collector far slower than it usually is." CHANGE
                 "Run without <code>%s</code> before judging these times." END,
         option);
    return true;
}

static bool lost_records(FILE *page, const run *of) {
    if (of->figures[LOST_RECORDS] == 0)
        return false;
    html(page,
         NOTABLE "The log has gaps" EVIDENCE
                 "Records that could not be written: %s. The totals are too low." CHANGE
                 "Log to a file on a disk with room." END,
         SAY(COUNT, of->figures[LOST_RECORDS]));
    return true;
}

static bool has_unknown_records(FILE *page, const run *of) {
    if (log_reader_skipped(of->reader) == 0)
        return false;
    html(page,
         NOTABLE "Some records are not shown" EVIDENCE
                 "Records of a kind that this release does not know: %s." CHANGE
                 "Make the report with the release that wrote the log." END,
         SAY(COUNT, (double)log_reader_skipped(of->reader)));
    return true;
}

void write_findings(FILE *page, const run *of) {
    static rule *const rules[] = {
        ran_out_of_memory, stopped_the_world, was_debugging,      lost_records,      old_generation_grows,
        stalled,           thread_was_late,   promotes_too_early, promotes_too_late, collector_is_busy,
        much_is_pinned,    scopes_are_dirty,  site_wavers,        was_warned,        has_unknown_records,
    };
    html(page, "<ul class=findings>\n");
    bool found = false;
    for (size_t i = 0; i < sizeof rules / sizeof *rules; i++)
        found |= rules[i](page, of);
    if (!found && of->figures[CYCLES] == 0)
        html(page, PLAIN "The collector never ran" EVIDENCE "The log holds no cycle." CHANGE
                         "Run for longer, or lower <code>max_heap</code>, to see it work." END);
    else if (!found)
        html(page,
             GOOD "Nothing needs changing" EVIDENCE
                  "No cycle fell behind and no thread was late. The longest pause was %s, and the collector "
                  "used %s of a core." END,
             SAY(NANOSECONDS, of->figures[PAUSE_MAX]),
             SAY(SHARE, share(of->figures[COLLECTOR_CPU], of->figures[DURATION])));
    if (of->header->is_missing)
        html(page,
             PLAIN "The log has no start" EVIDENCE
                   "It was rotated, most likely. Times count from its first record, and the options are "
                   "unknown. Join it to the earlier parts with <code>cat</code> to see the whole run." END);
    if (!of->ended)
        html(page,
             PLAIN "The log has no end" EVIDENCE
                   "It stops after %s. The program is still running, crashed, or exited without "
                   "<code>tn_heap_destroy</code>. Every whole record is shown." END,
             SAY(NANOSECONDS, of->figures[DURATION]));
    html(page, "</ul>\n");
}
