#include "collector/tenuring/site_tenuring.h"

#include "policies/pretenuring.h"

#include <math.h>

static const double LARGE_SHARE = 0.01; /* of the bytes allocated, or of those that survive */

enum {
    CYCLES_BETWEEN_RECORDS = 32,
    BIRTHS_TO_FORGET = 1024 /* of other samples: a choice lapses once its population has become so rare */
};

/* The judging of one bucket. */
typedef struct bucket_review {
    site_tenuring *sites;
    uint64_t cycle;
    const context *root;
    bool needs_dispatch;
} bucket_review;

static context_text spell(const site_tenuring *sites, const sampled_stack *stack, unsigned depth) {
    return sites->journal->log ? spell_context(sites->names, stack->frames, depth) : (context_text){""};
}

/* `inherited` is its parent's. A root's threshold needs no dispatch. */
static void place(bucket_review *review, context *c, bool apart, tenuring_choice choice,
                  tenuring_choice inherited) {
    site_tenuring *sites = review->sites;
    bool was_old = c->apart && c->choice == BORN_OLD, is_old = apart && choice == BORN_OLD;
    bool leaves_old = apart && !c->apart && inherited == BORN_OLD;
    review->needs_dispatch |=
        c->parent ? apart != c->apart || (apart && choice != c->choice)
                  : choice != c->choice && bucket_dispatch(context_type(c), context_bucket(c));
    if (apart && !c->apart) /* what the rest of its chain has heard was of this population */
        for (context *above = c; above != context_top(c);)
            (above = above->parent)->population.census = (site_census){0};
    c->apart = apart;
    c->choice = choice;
    if (!c->parent)
        context_type(c)->promoted[context_bucket(c)] = apart ? ages_from((unsigned)choice) : 0;
    if (leaves_old || (was_old != is_old && (is_old || choice != BORN_OLD))) {
        add_relaxed(is_old ? &sites->sites_pretenured : &sites->sites_reverted, 1);
        log_site(sites->journal->log, journal_time(sites->journal), c->stack->site->name,
                 context_type(c)->name, spell(sites, c->stack, context_top(c)->depth).text,
                 is_old ? SITE_PRETENURED : SITE_REVERTED);
    }
}

static double own_bytes(const bucket_review *review, context *c, bool is_top) {
    traffic_age(&c->population.traffic, review->cycle);
    if (!is_top && c->apart)
        return -c->population.traffic.bytes;
    double bytes = is_top ? c->population.traffic.bytes : 0;
    for (context *child = c->children; child; child = child->sibling)
        bytes += child->holds_apart ? own_bytes(review, child, /*is_top=*/false) : 0;
    return bytes;
}

static void record(const bucket_review *review, context *c, const site_input *in, double share) {
    const site_tenuring *sites = review->sites;
    const population *p = &c->population;
    const sampled_stack *usual = p->usual_stack ? p->usual_stack : c->stack;
    c->population.logged_in = review->cycle;
    log_survival(sites->journal->log, journal_time(sites->journal),
                 &(survival_event){
                     .site = c->stack->site->name,
                     .type = context_type(c)->name,
                     .context = spell(sites, c->stack, context_top(c)->depth).text,
                     .stack = spell(sites, usual, (unsigned)lesser(usual->depth, CONTEXT_DEPTH)).text,
                     .share = fmin(share, 1),
                     .curve = in->curve,
                     .threshold = c->choice == BORN_OLD ? 0 : (unsigned)c->choice,
                     .born_old = c->choice == BORN_OLD,
                     .reason = !c->apart && review->root->apart ? review->root->population.decision.reason
                                                                : p->decision.reason,
                     .saved_ns = (uint64_t)fmax(p->saved_ns, 0)});
}

/* A line is always a population of its own, and a caller only while it stands apart. */
static void note_decision(const bucket_review *review, context *c, const site_input *in, bool changed) {
    site_tenuring *sites = review->sites;
    const populations *all = sites->populations;
    if (!c->parent || (context_top(c)->depth > 1 && !c->apart) || !c->population.decision.reason)
        return;
    double bytes = own_bytes(review, c, /*is_top=*/true), share = bytes / (all->allocated.bytes + 1);
    tenuring_choice heaps = (tenuring_choice)sites->demography->decision.threshold;
    if (sites->demography->budget.mark_cost > 0) /* or the prices are in no unit of time */
        c->population.saved_ns += share * (double)all->interval *
                                  (cost_of_choice(&in->curve, &in->prices, heaps) -
                                   cost_of_choice(&in->curve, &in->prices, c->choice));
    if (share <= LARGE_SHARE && bytes * in->curve.alive[0] <= LARGE_SHARE * all->survivors.bytes)
        return;
    if (changed)
        sites->quiet_cycles = 0;
    uint64_t logged_in = c->population.logged_in;
    if (sites->journal->log && (changed || !logged_in || review->cycle >= logged_in + CYCLES_BETWEEN_RECORDS))
        record(review, c, in, share);
}

/* Among many callers that are alike, some would seem to differ by chance. */
static survival_curve curve_of(const context *c) {
    const site_census *own = &c->population.census;
    return c->parent && !c->apart ? site_census_curve_within(own, &context_top(c)->parent->population.census)
                                  : site_census_curve(own);
}

/* To tell a context's objects apart, all those of its bucket must be tested. */
static site_input input_for(const bucket_review *review, context *c, site_limits limits,
                            tenuring_choice inherited) {
    population *p = &c->population;
    const tenuring_budget *budget = &review->sites->demography->budget;
    traffic_age(&p->traffic, review->cycle);
    if (site_census_close(&p->census) && c->apart && c->parent)
        review->sites->quiet_cycles = 0;
    if (!c->parent && limits.least == BORN_OLD) /* that would take lines that have never been seen along */
        limits.least = 0;
    double tests = c->parent ? review->root->population.traffic.objects : 0;
    return (site_input){.curve = curve_of(c),
                        .prices = tenuring_prices(budget, population_objects(c)),
                        .free_waiting = free_waiting(population_objects(c)),
                        .nepotism = budget->nepotism,
                        .limits = limits,
                        .inherited = inherited,
                        .dispatch_cost = dispatch_price(budget) * tests / (p->traffic.bytes + 1)};
}

static void judge(bucket_review *review, context *c, site_limits limits, tenuring_choice inherited) {
    const populations *all = review->sites->populations;
    population *p = &c->population;
    tenuring_choice before = c->apart ? c->choice : inherited, last_judged = p->decision.choice;
    tenuring_choice choice = inherited;
    /* A root's threshold is free, so once it has one, it has no reason to follow the heap's. */
    site_input in = input_for(review, c, limits, c->parent ? inherited : before);
    if (all->by_cost) {
        p->decision.choice = before;
        p->decision = site_policy(&in, p->decision);
        choice = p->decision.choice;
    }
    if (all->by_shares && c->parent) {
        bool is_old = pretenuring_decide(review->sites->settings, &p->samples, before == BORN_OLD);
        choice = is_old ? BORN_OLD : choice == BORN_OLD ? review->root->choice : choice;
    }
    place(review, c, c->parent ? choice != inherited : all->by_cost && in.curve.known, choice, inherited);
    note_decision(review, c, &in, p->decision.choice != last_judged);
}

static void forget(bucket_review *review, context *c, tenuring_choice inherited) {
    place(review, c, /*apart=*/false, inherited, inherited);
    c->population.decision = (site_decision){0};
}

/* A chain of only callers has one population, which one node speaks for. The policy's is the last, so that a
 * caller that turns up later does not inherit a birth in the old generation, where it would be seen late. The
 * rule of pretenure=on is about whole sites, so its is the first. */
static bool speaks_for_its_chain(const bucket_review *review, const context *c) {
    return !c->parent || (review->sites->populations->by_shares ? context_top(c) == c : c->child_count != 1);
}

static void visit(bucket_review *review, context *c, site_limits limits, tenuring_choice inherited) {
    population *p = &c->population;
    bool has_news = p->has_news;
    p->has_news = false;
    if (c->advised || (!has_news && !c->holds_apart))
        return;
    if (review->sites->populations->births - p->last_birth > BIRTHS_TO_FORGET && (c->parent || !has_news))
        forget(review, c, inherited);
    else if (has_news && speaks_for_its_chain(review, c))
        judge(review, c, limits, inherited);
    else if (!c->apart || (c->parent && c->choice == inherited))
        place(review, c, /*apart=*/false, inherited, inherited);
    c->holds_apart = c->apart;
    for (context *child = c->children; child; child = child->sibling) {
        visit(review, child, site_limits_within(limits, &p->decision), c->choice);
        c->holds_apart |= child->holds_apart;
    }
}

static void finish(const bucket_review *review) {
    if (review->needs_dispatch)
        contexts_update_dispatch(review->sites->tree, context_type(review->root),
                                 context_bucket(review->root),
                                 /*asks=*/false);
}

void site_tenuring_decide(site_tenuring *sites, uint64_t cycle) {
    site_tenuring_prepare(sites); /* a policy may have been registered during the marking */
    const demography *heaps = sites->demography;
    if (!sites->populations->by_cost && !sites->populations->by_shares)
        return;
    site_limits limits = site_limits_after(sites->settings, &heaps->history, &heaps->budget);
    sites->quiet_cycles++;
    pthread_mutex_lock(&sites->tree->lock);
    for (context *root = sites->tree->roots; root; root = root->sibling) {
        bucket_review review = {sites, cycle, root, root->has_forked && root->holds_apart};
        root->has_forked = false;
        traffic_age(&root->population.traffic, cycle);
        visit(&review, root, limits, (tenuring_choice)heaps->decision.threshold);
        for (unsigned age = 0; root->holds_apart && age < TN_AGES; age++)
            context_type(root)->promoted[bucket_of_threshold(age)] =
                ages_from((unsigned)lesser(age, (unsigned)limits.most));
        finish(&review);
    }
    pthread_mutex_unlock(&sites->tree->lock);
}

static void forget_all(site_tenuring *sites) {
    pthread_mutex_lock(&sites->tree->lock);
    for (context *root = sites->tree->roots; root; root = root->sibling) {
        bucket_review review = {sites, 0, root, false};
        for (context *c = root; c; c = context_next(c)) {
            forget(&review, c, 0);
            c->holds_apart = false;
        }
        for (unsigned age = 0; age < TN_AGES; age++)
            context_type(root)->promoted[bucket_of_threshold(age)] = 0;
        finish(&review);
    }
    pthread_mutex_unlock(&sites->tree->lock);
}

/* A policy of the user's, a profile and continuous=on each want every object to take the same way. */
void site_tenuring_prepare(site_tenuring *sites) {
    const options *settings = sites->settings;
    populations *all = sites->populations;
    bool by_cost = settings->policy == POLICY_SITES && !demography_has_own_policy(sites->demography) &&
                   settings->census == CENSUS_AT_MARK && !settings->profile[0] && !settings->continuous;
    bool by_shares = settings->pretenure == SWITCH_ON && !settings->profile[0];
    if (by_cost != all->by_cost || by_shares != all->by_shares || settings->pretenure != sites->pretenure) {
        forget_all(sites);
        sites->quiet_cycles = 0;
    }
    all->by_cost = by_cost;
    all->by_shares = by_shares;
    sites->pretenure = settings->pretenure;
}
