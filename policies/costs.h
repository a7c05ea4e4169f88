/* The cost model, by which the heap's threshold and each site's are chosen.
 *
 * A choice brings on work, which follows from the population's survival curve; work has prices, which follow
 * from what the collector has measured and from the kind of object. With S(a) the share that is alive at age
 * a, a byte that is allocated brings on:
 *
 *                 threshold T                                                        born old
 *     marked      S(0) + ... + S(T)
 *     copied      the scattered part of that, and later compaction of the promoted   later compaction
 *     promoted    S(T)                                                               1
 *     premature   S(T) - S(15)                                                       1 - S(15)
 *     born old                                                                       1
 *
 * What lies in dense regions is never copied, so promotion in place costs only what any old byte does: it
 * brings the next old marking nearer, it may be compacted, and once dead it keeps alive what it points to and
 * what it owns. That is measured afterwards, but one case is foreseen: objects without slots that are left
 * young to die cannot do so if their owners have been promoted, and die before the last age. */
#pragma once

#include "census/site_census.h"

/* A threshold, or this, which is one sooner than the soonest. */
typedef int tenuring_choice;
enum { BORN_OLD = -1 };

/* The objects of a population, by their means. */
typedef struct object_mix {
    double size;
    double with_slots; /* the share of the bytes */
    double outside;    /* the bytes that each owns outside the heap */
} object_mix;

/* What the heap can afford and what its work has cost, for a byte. A field that is not known is 0. */
typedef struct tenuring_budget {
    uint64_t survivor_room; /* young survivors beyond this leave too little room to allocate */
    double mark_cost;       /* collector nanoseconds to mark it while it is young, cards included */
    double copy_cost;       /* to copy it, and update what points to it */
    double promote_cost;    /* old-generation nanoseconds that promoting it causes */
    double nepotism;        /* the young bytes that survive only because it is old and dead */
    double waiting_leaves;  /* the share of the survivors that have no slots, and stay young */
    object_mix survivors;   /* on which the costs were measured */
    survival_curve sampled; /* of all that is born young; it sees past the threshold */
} tenuring_budget;

/* Both work, in bytes for each byte allocated, and its prices, for a byte. */
typedef struct tenuring_work {
    double marked, copied, promoted, premature, born_old;
} tenuring_work;

tenuring_work tenuring_work_of(const survival_curve *curve, tenuring_choice choice);

object_mix usual_objects(const tenuring_budget *budget); /* its survivors, or a guess */

/* In nanoseconds; or, until marking has been timed, in what it takes to mark a byte. */
tenuring_work tenuring_prices(const tenuring_budget *budget, object_mix objects);

/* In the same unit: what one test of where an allocation comes from costs the program's thread. */
double dispatch_price(const tenuring_budget *budget);

/* For how many cycles marking them is nearly free, beside one copy. If for any, they are best left in the
 * order of their birth, and out of free runs, so that they die by whole regions. */
unsigned free_waiting(object_mix objects);

static inline double cost_of_work(tenuring_work work, const tenuring_work *prices) {
    return work.marked * prices->marked + work.copied * prices->copied + work.promoted * prices->promoted +
           work.premature * prices->premature + work.born_old * prices->born_old;
}

static inline double cost_of_choice(const survival_curve *curve, const tenuring_work *prices,
                                    tenuring_choice choice) {
    return cost_of_work(tenuring_work_of(curve, choice), prices);
}

/* The minimum over every threshold, rather than the first dip, finds the queue whose items all live three
 * cycles. It steps at most one age past what the curve knows. */
tenuring_choice cheapest_threshold(const survival_curve *curve, const tenuring_work *prices,
                                   tenuring_choice least, tenuring_choice most);

/* A young cycle takes dead old objects for roots, and a global one does not. So the newborn that the one
 * finds alive, beyond those that the other does, were held by the dead. All zero is the initial state. */
typedef struct nepotism_meter {
    double allocated, survived, made_old; /* by the latest cycle, if that was a young one */
    double estimate;                      /* for the budget; noise may take it below 0 */
} nepotism_meter;

/* The bytes are those since the cycle before. */
void nepotism_learn(nepotism_meter *meter, bool global, double allocated, double survived, double made_old);
