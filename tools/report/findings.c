#include "tools/report/findings.h"

#include "tools/report/html.h"
#include "tools/report/room.h"
#include "tools/report/units.h"

#include <math.h>
#include <string.h>

/* A rule writes its finding and returns true, or returns false. A finding is a headline and the evidence. It
 * says what to change only if the log shows that this would help, and tests/tools/remedies_test.c follows
 * each such remedy. */
typedef bool rule(FILE *page, const run *of);

#define GRAVE "<li class=grave><h3>"
#define NOTABLE "<li class=notable><h3>"
#define GOOD "<li class=good><h3>"
#define PLAIN "<li><h3>"
#define EVIDENCE "</h3><p>"
#define CHANGE "</p><p class=change>"
#define SET "<code class=set>%s</code>" /* options to add to the run's own */
#define END "</p></li>\n"

/* A shorter run is all start-up, and its shares say little. */
enum { ENOUGH_CYCLES = 10 };

/* Shares of the process's CPU time: from which the collector is busy, and from which tuning it is worth
 * while. */
#define BUSY 0.2
#define WORTH_TUNING 0.1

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

/* A log from before 0.3.0 does not give the process's CPU time, so one core stands in for it. */
static double collector_share(const run *of) {
    const double *figures = of->figures;
    return figures[PROCESS_CPU] > 0 ? fmin(share(figures[COLLECTOR_CPU], figures[PROCESS_CPU]), 1)
                                    : share(figures[COLLECTOR_CPU], figures[DURATION]);
}

static void write_collector_share(FILE *page, const run *of) {
    html(page, "The collector used %s of %s. ", SAY(SHARE, collector_share(of)),
         of->figures[PROCESS_CPU] > 0 ? "the process's CPU time" : "a core");
}

static const char *debugging_option(const run *of) {
    if (option_is(of, "verify", "on"))
        return "verify=off";
    if (option_is(of, "continuous", "on"))
        return "continuous=off";
    return *run_option(of, "profile") ? "profile=" : NULL;
}

/* In a process that is nearly idle, a large share is still nothing. */
static bool costs_over(const run *of, double least_share) {
    return collector_share(of) >= least_share && !debugging_option(of) &&
           share(of->figures[COLLECTOR_CPU], of->figures[DURATION]) >= 0.01;
}

static bool ran_short(const run *of) {
    return of->figures[DEGENERATED] + of->figures[FORCED_FULL] > 0;
}

static bool ran_out_of_memory(FILE *page, const run *of) {
    if (of->figures[FAILED_ALLOCATIONS] == 0)
        return false;
    html(page,
         GRAVE "The heap ran out of memory" EVIDENCE
               "Allocations that returned NULL: %s. The largest was for %s, in a heap of %s." CHANGE
               "Set " SET ", or call <code>tn_histogram</code> to see which types hold the memory." END,
         SAY(COUNT, of->figures[FAILED_ALLOCATIONS]), SAY(BYTES, of->figures[LARGEST_FAILED_ALLOCATION]),
         SAY(BYTES, run_max_heap(of)), twice_max_heap(of).options);
    return true;
}

static bool stopped_the_world(FILE *page, const run *of) {
    const double *figures = of->figures;
    if (!ran_short(of))
        return false;
    double max_heap = run_max_heap(of);
    bool knows_live = figures[PEAK_LIVE] > 0;
    double held = figures[knows_live ? PEAK_LIVE : USED_AFTER_FALLBACK];
    html(page,
         GRAVE "%s" EVIDENCE
               "Memory ran out during a cycle, so the world was stopped: %s degenerated and %s full, of %s "
               "cycles. The longest pause was %s. Up to %s of %s was %s." CHANGE "Set " SET "." END,
         held > max_heap / 2 ? "The heap is too small" : "Allocation outran the collector",
         SAY(COUNT, figures[DEGENERATED]), SAY(COUNT, figures[FORCED_FULL]), SAY(COUNT, figures[CYCLES]),
         SAY(NANOSECONDS, figures[PAUSE_MAX]), SAY(BYTES, held), SAY(BYTES, max_heap),
         knows_live ? "alive" : "still in use afterwards", twice_max_heap(of).options);
    return true;
}

/* Small objects use the space around pins, so these do harm only where a run of regions is needed. */
static bool pins_split_the_heap(FILE *page, const run *of) {
    double pinned = share(of->figures[PINNED_AT_FALLBACK], run_max_heap(of));
    if (pinned < 0.25 || of->figures[LARGEST_FAILED_ALLOCATION] <= (double)of->header->region_size)
        return false;
    html(page,
         NOTABLE "Pins keep much of the heap from being compacted" EVIDENCE
                 "When a large object found no room, %s, which is %s of the heap, was in regions that a pin "
                 "or a stack pointed into." CHANGE
                 "Keep long-lived references in root slots instead of pins or large local arrays." END,
         SAY(BYTES, of->figures[PINNED_AT_FALLBACK]), SAY(SHARE, pinned));
    return true;
}

/* A cycle costs what is alive, so more room means less work. But a program that keeps most of what it
 * allocates has all of that marked in any heap. */
static bool collector_is_busy(FILE *page, const run *of) {
    const double *figures = of->figures;
    if (!costs_over(of, BUSY))
        return false;
    bool has_settled = figures[CYCLES] >= ENOUGH_CYCLES;
    bool was_asked = has_settled && figures[REQUESTED_CPU] > figures[COLLECTOR_CPU] / 2;
    bool lacks_room = has_settled && !was_asked && figures[ALLOCATED] >= 4 * figures[PEAK_USED];
    room_remedy remedy = more_room(of);
    bool is_cramped = lacks_room && remedy.is_max_heap && !ran_short(of);

    html(page, NOTABLE "%s" EVIDENCE, is_cramped ? "The heap is too small" : "The collector is busy");
    write_collector_share(page, of);
    html(page, "It marked %s for %s allocated, in %s cycles. ", SAY(BYTES, figures[MARKED]),
         SAY(BYTES, figures[ALLOCATED]), SAY(COUNT, figures[CYCLES]));
    if (was_asked)
        html(page,
             "Cycles that the program asked for took %s of that time." CHANGE
             "Call <code>tn_collect</code> less." END,
             SAY(SHARE, figures[REQUESTED_CPU] / figures[COLLECTOR_CPU]));
    else if (lacks_room)
        html(page, "%s" CHANGE "Set " SET ", which trades memory for time." END, remedy.cause,
             remedy.options);
    else
        html(page, "The run made too little garbage to show that any option would help." END);
    return true;
}

/* Time spent helping is the collector's CPU time too. Far more stalling than that is waiting. */
static bool stalled(FILE *page, const run *of) {
    const double *figures = of->figures;
    if (share(figures[STALLED], figures[DURATION]) < 0.02 ||
        figures[STALLED] < (is_paced(of) ? 20 : 2) * figures[COLLECTOR_CPU])
        return false;
    html(page,
         NOTABLE
         "Threads waited for memory" EVIDENCE
         "Allocation stalled for %s, summed over all threads, in a run of %s. The collector got only %s "
         "of CPU, so it was waiting too: for a core, a late thread or a callback." END,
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
                 "core." END,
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

/* A log does not show when old objects die, so it cannot name a better age. The policies adaptive and sites
 * have weighed this against the cost of keeping survivors young. */
static bool promotes_too_early(FILE *page, const run *of) {
    const double *figures = of->figures;
    double promoted = figures[PROMOTED] + figures[PROMOTED_IN_PLACE];
    double died = promoted - figures[PEAK_OLD_USED]; /* not the last: a program may drop all at its end */
    double marked_old = share(figures[MARKED] - figures[MARKED_YOUNG], figures[MARKED]);
    if (of->header->is_missing || option_is(of, "policy", "adaptive") || option_is(of, "policy", "sites") ||
        figures[CYCLES] < ENOUGH_CYCLES || !costs_over(of, WORTH_TUNING) || marked_old < 0.25 ||
        share(promoted, figures[ALLOCATED]) < 0.1 || share(died, promoted) < 0.5)
        return false;
    html(page,
         NOTABLE "Much of what is promoted dies afterwards" EVIDENCE
                 "%s was promoted, which is %s of all allocation, and at least %s of it died in the old "
                 "generation. That generation took %s of all marking." CHANGE
                 "Record a <code>profile</code>, and take the policy that <code>tenure simulate "
                 "--sweep</code> ranks first." END,
         SAY(BYTES, promoted), SAY(SHARE, promoted / figures[ALLOCATED]), SAY(SHARE, died / promoted),
         SAY(SHARE, marked_old));
    return true;
}

/* Bytes without slots are marked almost for free, so the saving is weighed by the time that marking took. */
static double share_of_work(const run *of, double marked) {
    double all_phases = 0;
    for (unsigned step = 0; step < PHASE_COUNT; step++)
        all_phases += of->phase_ns[step];
    return share(marked, of->figures[MARKED]) * share(of->phase_ns[PHASE_MARK], all_phases);
}

static bool promotes_too_late(FILE *page, const run *of) {
    if (of->figures[CYCLES] < ENOUGH_CYCLES || !option_is(of, "policy", "fixed") ||
        !costs_over(of, WORTH_TUNING))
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
    if (settled >= run_option_number(of, "tenuring_age") || share_of_work(of, remarked) < 0.2)
        return false;
    html(page,
         NOTABLE "Survivors are kept young for nothing" EVIDENCE
                 "Over nine tenths of what reaches age %s lives on to be promoted. Marking it again each "
                 "cycle came to %s, which is %s of all marking." CHANGE
                 "Set <code class=set>tenuring_age=%s</code>." END,
         SAY(COUNT, settled), SAY(BYTES, remarked), SAY(SHARE, remarked / of->figures[MARKED]),
         SAY(COUNT, settled));
    return true;
}

static bool scopes_are_dirty(FILE *page, const run *of) {
    double scopes = of->figures[SCOPES_CLEAN] + of->figures[SCOPES_DIRTY];
    double dirty = share(of->figures[SCOPES_DIRTY], scopes);
    if (scopes < 100 || dirty < 0.1)
        return false;
    html(page,
         NOTABLE "Many scopes cannot free their memory" EVIDENCE
                 "%s of %s scopes were dirty, and they wasted %s." CHANGE,
         SAY(SHARE, dirty), SAY(COUNT, scopes), SAY(BYTES, of->figures[SCOPE_WASTED]));
    if (option_is(of, "scope_adapt", "off"))
        html(page, "Set " SET ", so that what escapes is allocated outside them." END, "scope_adapt=on");
    else
        html(page, "Keep each scope under %s, and allocate what escapes outside <code>tn_scoped</code>." END,
             SAY(BYTES, (double)of->header->region_size));
    return true;
}

static bool was_warned(FILE *page, const run *of) {
    if (of->warnings.total == 0)
        return false;
    html(page, NOTABLE "The library gave a warning" EVIDENCE "%s</p><p>Warnings in the table below: %s." END,
         of->warnings.rows[0].name, SAY(COUNT, (double)of->warnings.length));
    return true;
}

static bool was_debugging(FILE *page, const run *of) {
    const char *option = debugging_option(of);
    if (!option)
        return false;
    html(page,
         NOTABLE "A debugging option was on" EVIDENCE
                 "It makes the collector far slower than it usually is." CHANGE "Set " SET
                 " before judging these times." END,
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
                 "Records of a kind that this release does not know: %s. A later release wrote the log." END,
         SAY(COUNT, (double)log_reader_skipped(of->reader)));
    return true;
}

static void note_saving(FILE *page, const run *of) {
    double saved = of->survival.saved_ns;
    if (saved > 0)
        html(page,
             GOOD
             "Learned tenuring saved about %s of collector CPU" EVIDENCE
             "That is %s of what the collector would have used with one threshold for the whole heap, by "
             "the policy's own estimate." END,
             SAY(NANOSECONDS, saved), SAY(SHARE, saved / (saved + of->figures[COLLECTOR_CPU])));
}

/* What a reader must know of the log itself. */
static void note_extent(FILE *page, const run *of) {
    if (of->number > 1 || !of->is_last)
        html(page,
             PLAIN "The log holds several runs" EVIDENCE
                   "This is run %s%s. <code>--run</code> chooses another." END,
             SAY(COUNT, (double)of->number), of->is_last ? ", the last" : "");
    if (of->figures[OPTION_CHANGES] > 0)
        html(page,
             PLAIN "Options changed during the run" EVIDENCE
                   "Changes: %s. The page shows the last options, and judges the whole run by them." END,
             SAY(COUNT, of->figures[OPTION_CHANGES]));
    if (of->header->is_missing || of->header->begins_ns)
        html(page,
             PLAIN "The log has no start" EVIDENCE
                   "It was rotated, most likely. Times count from its first record%s. Join it to the earlier "
                   "parts with <code>cat</code> to see the whole run." END,
             of->header->is_missing ? ", and the options are unknown" : "");
    if (!of->ended)
        html(page,
             PLAIN "The log has no end" EVIDENCE
                   "It stops after %s. The program is still running, crashed, or exited without "
                   "<code>tn_heap_destroy</code>. Every whole record is shown." END,
             SAY(NANOSECONDS, of->figures[DURATION]));
}

static void write_all_clear(FILE *page, const run *of) {
    if (of->figures[CYCLES] == 0) {
        html(page, PLAIN "The collector never ran" EVIDENCE "The log holds no cycle." END);
        return;
    }
    html(page, GOOD "Nothing needs changing" EVIDENCE);
    write_collector_share(page, of);
    html(page, "The longest pause was %s. Threads helped it or waited for it for %s in all." END,
         SAY(NANOSECONDS, of->figures[PAUSE_MAX]), SAY(NANOSECONDS, of->figures[STALLED]));
}

void write_findings(FILE *page, const run *of) {
    static rule *const rules[] = {
        ran_out_of_memory, stopped_the_world,    pins_split_the_heap, was_debugging,
        lost_records,      old_generation_grows, collector_is_busy,   stalled,
        thread_was_late,   promotes_too_early,   promotes_too_late,   scopes_are_dirty,
        was_warned,        has_unknown_records,
    };
    html(page, "<ul class=findings>\n");
    bool found = false;
    for (size_t i = 0; i < sizeof rules / sizeof *rules; i++)
        found |= rules[i](page, of);
    if (!found)
        write_all_clear(page, of);
    note_saving(page, of);
    note_building(page, of);
    note_extent(page, of);
    html(page, "</ul>\n");
}
