#include "policies/pacing.h"

#include "base/system.h"

#include <math.h>

/* The side tables come out of the headroom too, and so does what a cycle takes past its goal. */
#define USABLE_HEADROOM 0.72

/* A cycle has costs that do not shrink with the heap, so every heap may have this much more. */
#define FIXED_ROOM (5.0 * MIB)

/* Memory the size of the live data is worth a third of a processor. To a small heap it is as cheap as it is
 * to one of the least size here, since a process takes some megabytes in any case. */
#define MEMORY_PER_PROCESSOR 3.0
#define LEAST_PRICED (48.0 * MIB)

/* However rare cycles are, memory that is smaller than this is not worth another. */
#define LEAST_EDEN (1.0 * MIB)

/* A heap with less room than this share of its size would do nothing but collect. */
#define LEAST_ROOM 0.0625

/* Estimates can be wrong, so no use of the room gets less of it than the first share. The runway and the
 * reserve each leave most of it to eden, and growth leaves enough for the global cycle that ends it. */
#define LEAST_SHARE 0.125
#define MOST_SHARE 0.33
#define MOST_GROWTH 0.6

/* Room is set aside for this many times what is expected. */
#define MARGIN 1.5

/* Marking in the background starts this many young cycles early. That is pointless if it is no longer than
 * they are, and wasteful if they are most of the time between two markings. */
#define LEAST_BACKGROUND_CYCLES 2

/* The longest that a byte holds up its thread. With one slice more, 64 KiB stay under a millisecond. */
#define MOST_NS_PER_BYTE 10.0

/* The share of a leg that threads may owe between them, of the processors that workers may always use, and
 * of the heap that earns room outside it. */
#define QUARTER 0.25

/* The weight of the latest sample. About three cycles make an average. */
#define RESPONSE 0.3

/* Memory outside the heap comes in large pieces, and a cycle should find several. */
#define LEAST_EXTERNAL_ROOM (16.0 * MIB)

/* Longer than a callback that does I/O mostly takes. */
#define CALLBACK_NS (50.0 * MILLISECOND)

/* `high` prevails. */
static double clamp(double value, double low, double high) {
    return fmin(fmax(value, low), high);
}

static double above(double a, double b) {
    return fmax(a - b, 0);
}

double pacing_smooth(double average, double latest) {
    return average > 0 ? average + RESPONSE * (latest - average) : latest;
}

/* Rises at once and falls slowly, for estimates where too low is the costly error. */
static double recent_peak(double peak, double latest) {
    return fmax(latest, pacing_smooth(peak, latest));
}

void pacing_learn(pacing_forecast *forecast, const pacing_sample *sample) {
    const pacing_forecast old = *forecast;
    *forecast = (pacing_forecast){
        .allocation_rate = recent_peak(old.allocation_rate, sample->allocated / sample->running_ns),
        .growth_rate =
            pacing_smooth(old.growth_rate, (sample->growth + sample->hidden_growth) / sample->running_ns),
        .growth = sample->growth,
        .cpu_ns = fmin(pacing_smooth(old.cpu_ns, sample->cpu_ns), MARGIN * sample->cpu_ns),
        .elapsed_ns = recent_peak(old.elapsed_ns, sample->elapsed_ns),
        .work = recent_peak(old.work, sample->work),
        .copied = recent_peak(old.copied, sample->copied),
        .passed_over = fmax(sample->passed_over, (1 - RESPONSE * RESPONSE) * old.passed_over)};
}

unsigned pacing_workers(const pacing_limits *limits, unsigned threads) {
    double idle = above(limits->processors, threads), least = ceil(QUARTER * limits->processors);
    return limits->uses_all_workers ? limits->most_workers
                                    : (unsigned)clamp(idle, least, limits->most_workers);
}

/* With room E for eden and G for growth, collection takes young² / E + old² / G processors. For a given sum
 * that is least when E and G are in proportion to `young` and `old`. */
typedef struct demand {
    double young, old;
} demand;

static demand demand_of(const pacing_input *in) {
    return (demand){sqrt(in->young.cpu_ns * in->young.allocation_rate),
                    sqrt(in->old_cpu_ns * in->young.growth_rate)};
}

/* Past this room, a byte saves less time than it is worth (Kirisame, Shenoy and Panchekha). */
static double worthwhile_room(const pacing_input *in, double its_demand) {
    double own = (double)(excess(in->live, in->shared) + in->stacks + in->roots);
    return its_demand * sqrt(MEMORY_PER_PROCESSOR * fmax(own, LEAST_PRICED));
}

static double least_room(const pacing_input *in) {
    return fmax(LEAST_ROOM * (double)in->retained, (double)in->limits.least_room);
}

static double bounded(const pacing_input *in, double size) {
    return clamp(size, (double)in->limits.min_heap, (double)in->limits.max_heap);
}

static double earned_size(const pacing_input *in) {
    return (double)in->live +
           USABLE_HEADROOM * in->limits.headroom * (double)(in->live + in->stacks + in->roots);
}

/* The soft maximum gives way to the room in which collection takes as much time as the threads do, once the
 * runway and the reserve have had their shares. */
static double ceiling_of(const pacing_input *in, demand d) {
    double busy = clamp(in->threads, 1, in->limits.processors);
    double break_even = (d.young + d.old) * (d.young + d.old) / busy / (1 - MOST_SHARE - LEAST_SHARE);
    double soft = fmax((double)in->limits.soft_max_heap, (double)in->base + break_even);
    return bounded(in, fmin(earned_size(in) + FIXED_ROOM, soft));
}

static double growth_within(const pacing_input *in, demand d, double ceiling) {
    double room = above(bounded(in, fmax(ceiling, (double)in->base + least_room(in))), (double)in->base);
    double share = d.old > 0 ? clamp(d.old / (d.old + d.young), LEAST_SHARE, MOST_GROWTH) : MOST_GROWTH;
    double least = fmax(MOST_GROWTH * above((double)in->limits.min_heap, (double)in->base),
                        LEAST_SHARE * fmax((double)in->live, LEAST_PRICED));
    return clamp(worthwhile_room(in, d.old), least, share * room);
}

/* Marking a big heap is dear, so a share of that earns room too. */
static double external_room_of(const pacing_input *in) {
    double earning = (double)in->external_live + QUARTER * (double)in->survivors;
    return clamp(in->limits.headroom * earning, LEAST_EXTERNAL_ROOM, 0x1p60);
}

static double elapsed_ns_of(const pacing_input *in, const pacing_plan *plan, bool global) {
    return in->young.elapsed_ns + (global ? in->old_cpu_ns / plan->workers : 0);
}

/* Lays out the room for the next cycle. */
static void lay_out(const pacing_input *in, demand d, bool global, pacing_plan *plan) {
    double retained = (double)(in->retained - plan->lent), occupied = retained + (double)in->fresh;
    double work = in->young.work + (global ? in->old_work : 0), ceiling = (double)plan->ceiling;

    /* A young cycle may find that everything survived, so it leaves a runway for the global one after it. */
    double spared =
        global ? 0 : fmin(in->old_cpu_ns / MOST_NS_PER_BYTE, LEAST_ROOM * above(ceiling, retained));
    double passed_over = fmin(in->young.passed_over, MOST_SHARE * above(ceiling, retained));
    double top = bounded(in, fmax(ceiling - spared - passed_over, occupied + least_room(in)));
    double room = above(top, retained);
    double reserve = clamp(MARGIN * in->young.copied + (double)in->old_to_copy, 0, MOST_SHARE * room);
    room -= reserve;

    /* Memory under min_heap costs nothing. */
    double given = above((double)in->limits.min_heap, retained + reserve);
    double least_eden = fmax(LEAST_EDEN, LEAST_ROOM * (double)in->live + (double)in->stacks);
    double eden = clamp(worthwhile_room(in, d.young), least_eden, room);

    /* What is allocated during a cycle outlives it, so the runway comes out of eden. That pays only as far
     * as idle processors can do the work meanwhile. The least runway is for the threads to do it all. */
    double during = in->young.allocation_rate * elapsed_ns_of(in, plan, global);
    bool overlaps = in->threads < in->limits.processors || in->limits.uses_all_workers;
    double least = fmax(LEAST_SHARE * clamp(given, eden, room), work * in->ns_per_work / MOST_NS_PER_BYTE);
    double runway = clamp(overlaps ? fmin(MARGIN * during, room - during) : 0, least, MOST_SHARE * room);

    eden = clamp(given - runway, eden, room - runway);
    if (in->limits.most_eden)
        eden = fmin(eden, (double)(in->fresh + in->limits.most_eden));
    double trigger = retained + reserve + eden;
    double goal = fmin(top, fmax(trigger, occupied + reserve) + fmax(eden / 2, 2 * runway));
    plan->reserve = (uint64_t)reserve;
    plan->runway = (uint64_t)runway;
    plan->commit_goal = (uint64_t)bounded(in, clamp(earned_size(in), goal + passed_over, fmax(top, ceiling)));
    plan->cycle = (pacing_leg){(uint64_t)trigger, (uint64_t)goal, work, .is_estimate = true};
    plan->old_marking = (pacing_leg){.from = (uint64_t)(occupied + reserve), .to = (uint64_t)trigger};
}

/* How much further the survivors may grow. The weight of callbacks uses up the same share as of its room. */
static double growth_left(const pacing_input *in, const pacing_plan *plan) {
    double external_share = (double)in->external_growth / ((double)plan->external_room / 2);
    return (double)in->base + (double)plan->growth * (1 - external_share) - (double)in->survivors;
}

/* A global cycle does least work, and no dead old object can keep a young one alive through it. But nothing
 * is freed while it marks. So if it would outlast its runway, the old generation is marked in the background
 * instead, early enough for the survivors to go on growing meanwhile. */
static next_cycle kind_of(const pacing_input *in, const pacing_plan *as_global) {
    double left = growth_left(in, as_global), step = in->young.growth;
    bool is_full = (double)excess(as_global->ceiling + as_global->lent, in->retained) < least_room(in) ||
                   in->external_growth > as_global->external_room;
    if (in->marking_old || !in->has_old) /* young cycles wait for that marking only if they have no room */
        return in->has_old && left <= 0 && is_full ? NEXT_GLOBAL : NEXT_YOUNG;
    double elapsed = elapsed_ns_of(in, as_global, /*global=*/true);
    bool background = in->young.allocation_rate * elapsed > (double)as_global->runway && left > step &&
                      (double)as_global->growth > 2 * LEAST_BACKGROUND_CYCLES * step &&
                      in->old_cpu_ns > LEAST_BACKGROUND_CYCLES * in->young.cpu_ns;
    double meanwhile = fmin(MARGIN * in->young.growth_rate * elapsed, MOST_SHARE * (double)as_global->growth);
    if (!in->must_mark_old && left > (background ? LEAST_BACKGROUND_CYCLES * step + meanwhile : step / 2))
        return NEXT_YOUNG;
    return background ? NEXT_BOOTSTRAP : NEXT_GLOBAL;
}

/* A marking in the background must end before the growth does, so each eden sees to its share. */
static double old_work_due(const pacing_input *in, const pacing_plan *plan) {
    double work_left = fmax(in->old_work - in->old_work_done, LEAST_SHARE * in->old_work_done);
    return work_left * clamp(in->young.growth / fmax(growth_left(in, plan), 1), LEAST_ROOM, 1);
}

/* Promotion fills old free runs, so as many are left alone as the growth will take, with the usual margin.
 * Young runs that eden will not reach, with that margin, pile up around objects that cannot move, since each
 * sweep sends the threads to a free region. */
static void set_runs_aside(const pacing_input *in, pacing_plan *plan) {
    double growth = (double)plan->growth, room = (double)excess(plan->ceiling, in->base);
    plan->wanted_runs =
        (uint64_t)fmin(MARGIN * growth * above(1, in->large_share), fmax(growth, MOST_GROWTH * room));
    plan->kept_young_runs = (uint64_t)(MARGIN * (double)excess(plan->commit_goal + plan->lent, in->retained));
    plan->kept_old_runs = (uint64_t)(clamp(growth_left(in, plan), 0, growth) + (MARGIN - 1) * growth);
}

/* Old free runs are kept for promotion, unless they leave eden no room. Even then, only an old marking frees
 * what is allocated in them, so the least eden is better while it is cheaper and the user's limits allow it.
 */
static bool lends_runs(const pacing_input *in, double ceiling) {
    double least = least_room(in), needed = (double)in->retained + least, runs = (double)in->old_runs;
    bool is_at_limit = needed > (double)lesser(in->limits.soft_max_heap, in->limits.max_heap);
    return needed > ceiling && runs > least &&
           (is_at_limit || in->old_cpu_ns / runs < in->young.cpu_ns / least);
}

pacing_plan pacing_decide(const pacing_input *in) {
    demand d = demand_of(in);
    double ceiling = ceiling_of(in, d);
    pacing_plan plan = {.workers = pacing_workers(&in->limits, in->threads),
                        .ceiling = (uint64_t)ceiling,
                        .growth = (uint64_t)growth_within(in, d, ceiling),
                        .lent = lends_runs(in, ceiling) ? lesser(in->old_runs, in->retained) : 0,
                        .external_room = (uint64_t)external_room_of(in)};
    lay_out(in, d, /*global=*/true, &plan);
    plan.kind = in->must_be_global ? NEXT_GLOBAL : kind_of(in, &plan);
    if (plan.kind != NEXT_GLOBAL)
        lay_out(in, d, /*global=*/false, &plan);
    set_runs_aside(in, &plan);
    if (in->marking_old)
        plan.old_marking.work = old_work_due(in, &plan);
    return plan;
}

double pacing_longest_assist(double ns_per_work) {
    return PACING_LARGEST_STEP * MOST_NS_PER_BYTE / ns_per_work;
}

/* The work that is left is spread over the bytes that are left. An estimate is never taken to be used up: the
 * more work turns out to be needed, the more is expected, so that the leg lasts until it is done. */
pacing_terms pacing_terms_at(const pacing_leg *leg, uint64_t position, double work_done, double ns_per_work,
                             unsigned threads) {
    double bytes_left = (double)excess(leg->to, position), each = QUARTER / fmax(threads, 1);
    double work_left =
        leg->is_estimate ? fmax(leg->work - work_done / 2, work_done / 2) + 1 : above(leg->work, work_done);
    double most = MOST_NS_PER_BYTE / ns_per_work;
    return (pacing_terms){.ratio = work_left > 0 ? fmin(work_left / fmax(bytes_left, 0x1p-20), most) : 0,
                          .allowance = each * bytes_left,
                          .slack = each * (double)excess(leg->to, leg->from)};
}

void pacing_charge(pacing_account *account, uint64_t bytes) {
    account->debt += (double)bytes;
    account->time_ns = fmin(account->time_ns, 0) + MOST_NS_PER_BYTE * (double)bytes;
}

void pacing_put_off(pacing_account *account, uint64_t bytes) {
    account->time_ns = -MOST_NS_PER_BYTE * (double)bytes;
}

double pacing_work_owed(const pacing_account *account, const pacing_terms *terms) {
    return above(account->debt, terms->allowance) * terms->ratio;
}

void pacing_pay(pacing_account *account, const pacing_terms *terms, double work, double ns) {
    account->debt = above(account->debt, work / terms->ratio);
    account->time_ns -= ns;
}

/* The price doubles with each further room, so a backlog is logarithmic in the slowness of its callbacks. */
double pacing_backlog_wait_ns(uint64_t weight, uint64_t backlog, uint64_t room) {
    return CALLBACK_NS * (double)weight / LEAST_EDEN * exp2(fmin((double)backlog / (double)room - 1, 64));
}

/* The thread may hold a lock that the callback wants, so each room of backlog costs it a bounded time. */
double pacing_backlog_patience_ns(uint64_t backlog, uint64_t room) {
    return CALLBACK_NS * (double)backlog / (double)room;
}
