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

/* Since 0.2.0, threads share the collector's work as a matter of course, and that counts as stalling. */
static bool is_paced(const run *of) {
    return of->figures[PEAK_LIVE] > 0 || *run_option(of, "headroom");
}

/* Advice must name a policy that the program's own library has. */
static const char *default_policy(const run *of) {
    return of->header->knows_sites ? "sites" : "adaptive";
}

/* A rotated log does not give max_heap. A heap that is short of room has committed all of it. */
static double heap_limit(const run *of) {
    return of->header->is_missing ? of->figures[PEAK_COMMITTED] : run_option_number(of, "max_heap");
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
         SAY(BYTES, heap_limit(of)));
    return true;
}

static bool stopped_the_world(FILE *page, const run *of) {
    const double *figures = of->figures;
    if (figures[DEGENERATED] + figures[FORCED_FULL] == 0)
        return false;
    double max_heap = heap_limit(of);
    bool knows_live = figures[PEAK_LIVE] > 0;
    double held = figures[knows_live ? PEAK_LIVE : USED_AFTER_FALLBACK];
    bool crowded = held > max_heap / 2;
    html(page,
         GRAVE "%s" EVIDENCE
               "Memory ran out during a cycle, so the world was stopped: %s degenerated and %s full, of %s "
               "cycles. The longest pause was %s. Up to %s of %s was %s." CHANGE,
         crowded ? "The heap is too small" : "Allocation outran the collector",
         SAY(COUNT, figures[DEGENERATED]), SAY(COUNT, figures[FORCED_FULL]), SAY(COUNT, figures[CYCLES]),
         SAY(NANOSECONDS, figures[PAUSE_MAX]), SAY(BYTES, held), SAY(BYTES, max_heap),
         knows_live ? "alive" : "still in use afterwards");
    if (crowded)
        html(page, "Raise <code>max_heap</code>: try %s." END, SAY(BYTES, 2 * max_heap));
    else
        html(page, "Raise <code>max_heap</code> to give each cycle more time, or <code>gc_threads</code> if "
                   "cores are idle." END);
    return true;
}

/* Pacing keeps a crowded heap from stopping the world, at the threads' expense. Crowded means that max_heap
 * leaves under two thirds of the headroom. */
static bool is_cramped(const run *of) {
    double headroom = *run_option(of, "headroom") ? fmin(1, run_option_number(of, "headroom")) : 1;
    return share(of->figures[PEAK_LIVE] * (1 + headroom * 2 / 3), run_option_number(of, "max_heap")) > 1 &&
           share(of->figures[STALLED] + of->figures[COLLECTOR_CPU], of->figures[DURATION]) >= 0.1;
}

static bool was_cramped(FILE *page, const run *of) {
    const double *figures = of->figures;
    if (!is_cramped(of) || figures[DEGENERATED] + figures[FORCED_FULL] > 0)
        return false;
    html(page,
         NOTABLE
         "The heap is too small" EVIDENCE
         "Live data reached %s of %s. In a run of %s, the collector used %s of CPU and threads stalled "
         "for %s." CHANGE "Raise <code>max_heap</code> to twice the live data or more: try %s." END,
         SAY(BYTES, figures[PEAK_LIVE]), SAY(BYTES, heap_limit(of)), SAY(NANOSECONDS, figures[DURATION]),
         SAY(NANOSECONDS, figures[COLLECTOR_CPU]), SAY(NANOSECONDS, figures[STALLED]),
         SAY(BYTES, 2 * heap_limit(of)));
    return true;
}

/* Time spent helping is the collector's CPU time too. Far more stalling than that is waiting. */
static bool stalled(FILE *page, const run *of) {
    const double *figures = of->figures;
    if (is_cramped(of) || share(figures[STALLED], figures[DURATION]) < 0.02 ||
        figures[STALLED] < (is_paced(of) ? 20 : 2) * figures[COLLECTOR_CPU])
        return false;
    html(page,
         NOTABLE
         "Threads waited for memory" EVIDENCE
         "Allocation stalled for %s, summed over all threads, in a run of %s. The collector got only %s "
         "of CPU." CHANGE
         "Run fewer threads or give the program more cores. Or raise <code>min_heap</code>, so that each "
         "cycle has more time." END,
         SAY(NANOSECONDS, figures[STALLED]), SAY(NANOSECONDS, figures[DURATION]),
         SAY(NANOSECONDS, figures[COLLECTOR_CPU]));
    return true;
}

/* The scheduler alone makes any thread a little late now and then; and on a loaded machine, as late as
 * it makes the collector. */
static bool is_to_blame(const tally_row *thread, const run *of) {
    if (thread->worst <= 2 * of->figures[LONGEST_IDLE_CYCLE])
        return false;
    bool is_habitual = 2 * (double)thread->count >= of->figures[CYCLES];
    return thread->worst >= 100e6 ||
           (share(thread->sum, of->figures[DURATION]) >= 0.05 && (is_habitual || thread->worst >= 40e6));
}

static bool thread_was_late(FILE *page, const run *of) {
    const tally_row *worst = NULL;
    for (size_t i = 0; i < of->late_threads.length; i++) {
        const tally_row *thread = &of->late_threads.rows[i];
        if (is_to_blame(thread, of) && (!worst || thread->worst > worst->worst))
            worst = thread;
    }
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

/* A program that builds something looks just like one that leaks, until it is done. It gets the benefit of
 * the doubt if it did finish, soon, and with room to have gone on for as long again. Building alone takes few
 * markings, since each lets the heap grow by a share. */
static bool was_building(const run *of, const growth *grown) {
    live_measure last = grown->points[GROWTH_POINTS - 1];
    double later = last.bytes + grown->rate * (2 * of->figures[ALLOCATED] - last.allocated);
    return of->ended && of->figures[DURATION] < 60e9 && of->live.markings < 30 &&
           (of->header->is_missing || later < run_option_number(of, "max_heap"));
}

static bool old_generation_grows(FILE *page, const run *of) {
    growth grown = growth_of(&of->live, of->figures[ALLOCATED]);
    if (!grown.is_sustained || was_building(of, &grown))
        return false;
    html(page, NOTABLE "The old generation keeps growing" EVIDENCE "Live data never fell below ");
    for (unsigned i = 0; i < GROWTH_POINTS; i++)
        html(page, "%s%s after %s", i ? ", or " : "", SAY(BYTES, grown.points[i].bytes),
             SAY(NANOSECONDS, grown.points[i].time_ns));
    html(page,
         ", although the whole heap was marked %s times. It was last growing by %s for each GiB "
         "allocated." CHANGE
         "Unless the program is still loading its data, call <code>tn_histogram</code> twice and see which "
         "type grows." END,
         SAY(COUNT, (double)of->live.markings), SAY(BYTES, grown.rate * (1 << 30)));
    return true;
}

static void note_building(FILE *page, const run *of) {
    growth grown = growth_of(&of->live, of->figures[ALLOCATED]);
    double first = grown.points[0].bytes, last = grown.points[GROWTH_POINTS - 1].bytes;
    if (grown.is_sustained && was_building(of, &grown) && last >= 2.5 * first)
        html(page,
             PLAIN
             "Live data grew until the end" EVIDENCE
             "It went from %s to %s. That is right for a program that builds something and exits. In one "
             "that should level off it is a leak, and two calls of <code>tn_histogram</code> show the "
             "type." END,
             SAY(BYTES, first), SAY(BYTES, last));
}

/* The policies adaptive and sites have weighed this against the cost of keeping survivors young. */
static bool promotes_too_early(FILE *page, const run *of) {
    double promoted = of->figures[PROMOTED] + of->figures[PROMOTED_IN_PLACE];
    double died = promoted - of->figures[PEAK_OLD_USED]; /* not the last: a program may drop all at its end */
    if (of->header->is_missing || option_is(of, "policy", "adaptive") || option_is(of, "policy", "sites") ||
        of->figures[CYCLES] < ENOUGH_CYCLES || share(promoted, of->figures[ALLOCATED]) < 0.1 ||
        share(died, promoted) < 0.75)
        return false;
    html(page,
         NOTABLE "Much of what is promoted dies afterwards" EVIDENCE
                 "%s was promoted, which is %s of all allocation, and at least %s of it died in the old "
                 "generation." CHANGE "Use <code>policy=%s</code>, or raise <code>%s</code>." END,
         SAY(BYTES, promoted), SAY(SHARE, promoted / of->figures[ALLOCATED]), SAY(SHARE, died / promoted),
         default_policy(of), option_is(of, "policy", "fixed") ? "tenuring_age" : "min_age");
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
                 "Use <code>policy=%s</code>, or <code>tenuring_age=%s</code>." END,
         SAY(COUNT, settled), SAY(BYTES, remarked), SAY(SHARE, remarked / of->figures[MARKED]),
         default_policy(of), SAY(COUNT, settled));
    return true;
}

/* A program that does nothing but allocate keeps any collector busy. With room for twice its live data,
 * though, it has little more than a byte marked for each that it allocates. */
static bool collector_is_busy(FILE *page, const run *of) {
    double busy = share(of->figures[COLLECTOR_CPU], of->figures[DURATION]);
    double marked = share(of->figures[MARKED], of->figures[ALLOCATED]);
    if (of->figures[CYCLES] < ENOUGH_CYCLES || is_cramped(of) ||
        (is_paced(of) ? busy < 0.25 || marked < 3 : busy < 0.75))
        return false;
    html(page,
         NOTABLE
         "The collector is busy" EVIDENCE
         "It used %s of a core on average, with a cycle every %s, and marked %s for %s allocated." CHANGE
         "Raise <code>headroom</code> or <code>min_heap</code>, and call <code>tn_collect</code> less: "
         "the work of a cycle depends on the live data, so fewer cycles cost less." END,
         SAY(SHARE, busy), SAY(NANOSECONDS, of->figures[DURATION] / of->figures[CYCLES]),
         SAY(BYTES, of->figures[MARKED]), SAY(BYTES, of->figures[ALLOCATED]));
    return true;
}

/* Regions that are held for a cycle or two cost nothing that lasts. */
static bool much_is_pinned(FILE *page, const run *of) {
    double pinned = share(of->figures[PEAK_PINNED], run_option_number(of, "max_heap"));
    if (of->figures[MUCH_PINNED_CYCLES] < fmax(3, of->figures[CYCLES] / 2))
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

/* Under policy=sites a decision follows the program from phase to phase, and is reversed as a matter of
 * course. It wavers only if it seldom lasts. A rotated log shows the policy by its survival records. */
static double reversals_that_waver(const run *of) {
    bool by_census = of->header->is_missing ? of->survival.count > 0 : option_is(of, "pretenure", "auto");
    return by_census ? fmax(8, of->figures[CYCLES] / 10) : 3;
}

static bool site_wavers(FILE *page, const run *of) {
    for (size_t i = 0; i < of->sites.length; i++) {
        const tally_row *site = &of->sites.rows[i];
        if ((double)site->of_kind[SITE_REVERTED] < reversals_that_waver(of))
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
        ran_out_of_memory,  stopped_the_world,    was_cramped,       was_debugging,
        lost_records,       old_generation_grows, stalled,           thread_was_late,
        promotes_too_early, promotes_too_late,    collector_is_busy, much_is_pinned,
        scopes_are_dirty,   site_wavers,          was_warned,        has_unknown_records,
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
             GOOD
             "Nothing needs changing" EVIDENCE
             "No cycle fell behind. The longest pause was %s, and the collector used %s of a core. Threads "
             "helped it or waited for it for %s in all." END,
             SAY(NANOSECONDS, of->figures[PAUSE_MAX]),
             SAY(SHARE, share(of->figures[COLLECTOR_CPU], of->figures[DURATION])),
             SAY(NANOSECONDS, of->figures[STALLED]));
    note_building(page, of);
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
