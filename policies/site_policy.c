#include "policies/site_policy.h"

#include "base/system.h"

#include <math.h>

static const double CLEAR_SAVING = 1.0 / 3; /* of the cost that can be avoided */
static const double CLEARLY_DEARER = 1.5, EVIDENT_NEPOTISM = 0.1;
static const double LEAST_RECOPIED = 0.25, MOSTLY = 0.5;

/* Below this, a site makes too much scratch for the old generation, however cheap that is to mark. */
static const double LEAST_PRETENURED_SURVIVAL = 0.5, LEAST_SURVIVAL_TO_PRETENURE = 0.8;

enum { TRIAL = 4, FIRST_BAR = 4, MOST_BAR_DOUBLINGS = 6 }; /* in judgments */

#define LEAST_SAMPLE_INTERVAL (64 * KIB)
enum { SAMPLES_PER_HEAP = 2048, SURVIVORS_PER_SAMPLE = 256, QUIET_CYCLES = 8, MOST_DOUBLINGS = 3 };

/* What a program builds as it starts is mostly there to stay, and no curve can show that before a second
 * census has marked it all again. If it is not, the old generation must have room for the mistake. */
static bool is_start_up(const census_history *history, const tenuring_budget *budget) {
    const census *latest = census_at(history, 0);
    return census_depth(history) == 1 && latest->bytes[0] - latest->tams <= budget->survivor_room / 2;
}

/* Promotion frees nothing, so unless the user has set a budget, only survivors that need room for a copy
 * count.
 */
static uint64_t room_to_wait(const options *settings, const tenuring_budget *budget) {
    double copied = budget->sampled.known ? fmax(budget->sampled.rescattered, LEAST_RECOPIED) : 1;
    return settings->survivor_budget ? settings->survivor_budget
                                     : (uint64_t)((double)budget->survivor_room / copied);
}

site_limits site_limits_after(const options *settings, const census_history *history,
                              const tenuring_budget *budget) {
    unsigned least = settings->min_age_given ? settings->min_age : 0;
    unsigned fitting = census_overflow_age(census_at(history, 0), room_to_wait(settings, budget));
    return (site_limits){.least = settings->pretenure == SWITCH_AUTO && !least ? BORN_OLD : (int)least,
                         .most = (int)greater(least, lesser(fitting, settings->max_age)),
                         .at_start_up = is_start_up(history, budget)};
}

static tenuring_choice clamped(tenuring_choice choice, const site_limits *limits) {
    return choice < limits->least ? limits->least : choice > limits->most ? limits->most : choice;
}

site_limits site_limits_within(site_limits limits, const site_decision *decision) {
    if (decision->bar.left && decision->bar.failed < decision->bar.restored)
        limits.least = clamped(decision->bar.failed + 1, &limits);
    else if (decision->bar.left)
        limits.most = clamped(decision->bar.failed > 1 ? decision->bar.failed - 1 : 0, &limits);
    return limits;
}

static double cost_with_toll(const site_input *in, tenuring_choice choice) {
    double dispatch_cost = choice == in->inherited ? 0 : in->dispatch_cost;
    return cost_of_choice(&in->curve, &in->prices, choice) + dispatch_cost;
}

/* The margin is on the work that the two do not have in common. Waiting rests on deaths that are still to
 * come, so it needs a margin to begin, and none to end. */
static bool is_clearly_cheaper(const site_input *in, tenuring_choice choice, tenuring_choice than) {
    tenuring_work a = tenuring_work_of(&in->curve, choice), b = tenuring_work_of(&in->curve, than);
    tenuring_work common = {.marked = fmin(a.marked, b.marked),
                            .copied = fmin(a.copied, b.copied),
                            .promoted = fmin(a.promoted, b.promoted),
                            .premature = fmin(a.premature, b.premature)};
    double either_way = cost_of_work(common, &in->prices),
           margin = choice == 0 && than > 0 ? 0 : CLEAR_SAVING;
    return cost_with_toll(in, choice) - either_way < (1 - margin) * (cost_with_toll(in, than) - either_way);
}

static tenuring_choice cheapest(const site_input *in, const site_limits *limits) {
    tenuring_choice soonest = clamped(0, limits);
    if (in->curve.alive[0] <= 0) /* any that survive after all are few, and may as well show what they do */
        return clamped(1, limits);
    tenuring_choice best =
        limits->at_start_up ? soonest : cheapest_threshold(&in->curve, &in->prices, soonest, limits->most);
    return limits->least == BORN_OLD && is_clearly_cheaper(in, BORN_OLD, best) ? BORN_OLD : best;
}

static tenuring_choice choose(const site_input *in, site_limits limits, tenuring_choice incumbent) {
    bool may_be_born_old = incumbent == BORN_OLD
                               ? in->curve.alive[0] >= LEAST_PRETENURED_SURVIVAL
                               : fmin(in->curve.alive[0], in->curve.record) >= LEAST_SURVIVAL_TO_PRETENURE;
    if (in->free_waiting && in->curve.scattered < MOSTLY) /* they may yet die by whole regions */
        limits.least = clamped((tenuring_choice)in->free_waiting, &limits);
    if (limits.least == BORN_OLD && !may_be_born_old)
        limits.least = 0;
    tenuring_choice best = cheapest(in, &limits), inherited = in->inherited;
    if (limits.at_start_up)
        return in->dispatch_cost > 0 && best != BORN_OLD && inherited != BORN_OLD ? inherited : best;
    if (incumbent == clamped(incumbent, &limits) && !is_clearly_cheaper(in, best, incumbent))
        best = incumbent;
    bool stands_apart = best == incumbent ? cost_with_toll(in, best) < cost_with_toll(in, inherited)
                                          : is_clearly_cheaper(in, best, inherited);
    return stands_apart || inherited != clamped(inherited, &limits) ? best : inherited;
}

static const char *reason_for(const site_input *in, tenuring_choice choice) {
    return choice == BORN_OLD                                 ? "most would be promoted anyway"
           : in->curve.alive[0] <= 0                          ? "none survive"
           : in->limits.at_start_up                           ? "made at start-up"
           : choice == in->inherited && in->dispatch_cost > 0 ? "no other choice is clearly cheaper"
           : choice <= clamped(0, &in->limits)                ? "waiting does not pay"
           : choice >= (int)in->curve.known                   ? "waiting may pay"
                                                              : "waiting pays";
}

/* A change can make more survive only by promoting sooner what then dies and holds them. Otherwise they are
 * the program's doing, and the earlier choice would have had them too. */
static bool fails_trial(const site_input *in, const site_decision *decision) {
    if (!decision->trial.left)
        return false;
    bool is_to_blame = decision->choice < decision->trial.replaced && in->nepotism > EVIDENT_NEPOTISM;
    double growth = is_to_blame ? 1 : fmax(in->curve.alive[0] / decision->trial.survival, 1);
    return cost_of_choice(&in->curve, &in->prices, decision->choice) >
           CLEARLY_DEARER * growth * cost_of_work(decision->trial.before, &in->prices);
}

static site_decision undone(const site_input *in, const site_decision *failed) {
    unsigned failures = failed->bar.failures;
    return (site_decision){.reason = "the change turned out dearer",
                           .choice = clamped(failed->trial.replaced, &in->limits),
                           .bar = {.left = (unsigned)FIRST_BAR << lesser(failures, MOST_BAR_DOUBLINGS),
                                   .failures = failures + 1,
                                   .failed = failed->choice,
                                   .restored = failed->trial.replaced}};
}

site_decision site_policy(const site_input *in, site_decision previous) {
    if (!in->curve.known)
        return (site_decision){.choice = in->inherited};
    if (fails_trial(in, &previous))
        return undone(in, &previous);
    tenuring_choice incumbent = previous.reason ? previous.choice : in->inherited;
    site_decision next = previous;
    next.choice = choose(in, site_limits_within(in->limits, &previous), incumbent);
    next.reason = reason_for(in, next.choice);
    next.bar.left -= next.bar.left > 0;
    next.trial.left -= next.trial.left > 0;
    if (next.choice != incumbent) {
        /* A site that leaves the old generation has been seen to die there, so that is never undone. */
        bool is_tried = next.choice != in->inherited && incumbent != BORN_OLD && !in->limits.at_start_up &&
                        in->curve.alive[0] > 0;
        next.trial.left = is_tried ? TRIAL : 0;
        next.trial.survival = in->curve.alive[0];
        next.trial.replaced = incumbent;
        next.trial.before = tenuring_work_of(&in->curve, incumbent);
    }
    return next;
}

/* Following a sample costs what marking a dozen objects does, which tells where survivors are large and few.
 */
size_t site_sample_interval(size_t heap_size, const tenuring_budget *budget, uint64_t quiet_cycles) {
    size_t least = greater(LEAST_SAMPLE_INTERVAL, heap_size / SAMPLES_PER_HEAP);
    size_t affordable = (size_t)(SURVIVORS_PER_SAMPLE * budget->survivors.size);
    return greater(least << lesser(quiet_cycles / QUIET_CYCLES, MOST_DOUBLINGS),
                   lesser(affordable, least << MOST_DOUBLINGS));
}
