#include "policies/costs.h"

#include <math.h>

/* An object costs as much to mark or to copy as this many more bytes of it would. */
static const double OBJECT_OVERHEAD = 64;

/* Until they are measured, in markings. */
static const double ASSUMED_COPY = 2, ASSUMED_PROMOTION = 1;
static const object_mix ASSUMED_SURVIVORS = {.size = 64, .with_slots = 1};

/* What the program's threads pay, in markings of an empty object: to enter one in the old generation's bitmap
 * and dirty its cards, and to pass one test on its way to a buffer. */
static const double BIRTH = 0.3, DISPATCH = 0.15;

/* What is born old goes into free runs, among strangers, and so is compacted this much more often. */
static const double MINGLING = 0.1;

/* Any curve may be out of date, so each cycle of waiting is taken to spare this share from promotion. That
 * decides only where waiting is nearly free. */
static const double DOUBT = 0.05;

static const double NEARLY_FREE = 0.0625; /* of a copy */

static const double LEAST_WITH_SLOTS = 0.005; /* of the survivors, which bear all the blame for nepotism */
static const double NEPOTISM_RESPONSE = 0.3;

tenuring_work tenuring_work_of(const survival_curve *curve, tenuring_choice choice) {
    if (choice == BORN_OLD)
        return (tenuring_work){.copied = curve->compacted + MINGLING,
                               .promoted = 1,
                               .premature = 1 - curve->alive[TN_AGES - 1],
                               .born_old = 1};
    double later = 0, promoted = curve->alive[choice];
    for (int age = 1; age <= choice; age++) {
        later += curve->alive[age];
        promoted *= 1 - DOUBT;
    }
    return (tenuring_work){.marked = curve->alive[0] + later,
                           .copied = curve->scattered * curve->alive[0] + curve->rescattered * later +
                                     curve->compacted * promoted,
                           .promoted = promoted,
                           .premature = curve->alive[choice] - curve->alive[TN_AGES - 1]};
}

/* Marking never reads the body of an object without slots. */
static double marking_effort(object_mix objects) {
    return objects.with_slots + OBJECT_OVERHEAD / objects.size;
}

static double copying_effort(object_mix objects) {
    return 1 + OBJECT_OVERHEAD / objects.size;
}

object_mix usual_objects(const tenuring_budget *budget) {
    return budget->survivors.size > 0 ? budget->survivors : ASSUMED_SURVIVORS;
}

static double usual_marking(const tenuring_budget *budget) {
    return budget->mark_cost > 0 ? budget->mark_cost : 1;
}

static double marking_an_object(const tenuring_budget *budget) {
    return usual_marking(budget) / marking_effort(usual_objects(budget)) * OBJECT_OVERHEAD;
}

tenuring_work tenuring_prices(const tenuring_budget *budget, object_mix objects) {
    object_mix usual = usual_objects(budget);
    double marking = usual_marking(budget);
    double copying = budget->mark_cost > 0 && budget->copy_cost > 0
                         ? budget->copy_cost
                         : ASSUMED_COPY * marking * copying_effort(usual) / marking_effort(usual);
    double promotion = budget->promote_cost > 0 ? budget->promote_cost : ASSUMED_PROMOTION * marking;
    /* Each byte with slots is taken to own its share of the survivors, and to keep them on once it is dead.
     */
    double holding = objects.with_slots / fmax(usual.with_slots, LEAST_WITH_SLOTS) * (marking + promotion);
    return (tenuring_work){.marked = marking * marking_effort(objects) / marking_effort(usual),
                           .copied = copying * copying_effort(objects) / copying_effort(usual),
                           .promoted = promotion * (1 + objects.outside / objects.size) +
                                       holding * fmax(budget->nepotism, 0),
                           .premature = holding * budget->waiting_leaves,
                           .born_old = BIRTH * marking_an_object(budget) / objects.size};
}

double dispatch_price(const tenuring_budget *budget) {
    return DISPATCH * marking_an_object(budget);
}

unsigned free_waiting(object_mix objects) {
    return (unsigned)fmin(NEARLY_FREE * copying_effort(objects) / marking_effort(objects), TN_AGES - 1);
}

tenuring_choice cheapest_threshold(const survival_curve *curve, const tenuring_work *prices,
                                   tenuring_choice least, tenuring_choice most) {
    tenuring_choice best = least;
    double best_cost = cost_of_choice(curve, prices, best);
    for (tenuring_choice age = least + 1; age <= most && age <= (int)curve->known; age++) {
        double cost = cost_of_choice(curve, prices, age);
        if (cost < best_cost) {
            best = age;
            best_cost = cost;
        }
    }
    return best;
}

void nepotism_learn(nepotism_meter *meter, bool global, double allocated, double survived, double made_old) {
    if (global && meter->allocated > 0) {
        double expected = meter->survived * fmin(1, allocated / meter->allocated);
        double held = (expected - survived) / (fmax(meter->made_old, fmax(expected, survived)) + 1);
        meter->estimate += NEPOTISM_RESPONSE * (held - meter->estimate);
    }
    *meter = (nepotism_meter){global ? 0 : allocated, survived, made_old, meter->estimate};
}
