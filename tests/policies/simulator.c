/* A unit of work takes a nanosecond, and marks one byte. What survives a cycle is promoted at once. */
#include "simulator.h"

#include "base/system.h"

#include <math.h>

#define FIXED_WORK 100e3 /* of any cycle */
#define LIGHT_SHARE 0.02

enum { TICKS_PER_EDEN = 128 };

pacing_limits default_limits(void) {
    return (pacing_limits){.min_heap = 256 * KIB,
                           .soft_max_heap = MIB * MIB,
                           .max_heap = MIB * MIB,
                           .headroom = 1,
                           .least_room = 6 * 256 * KIB,
                           .processors = 4,
                           .most_workers = 4};
}

static double position(const simulation *sim) {
    return sim->old + sim->collected + sim->eden + (double)sim->plan.reserve;
}

static void begin_leg(simulation *sim) {
    sim->leg_work = sim->credit = 0;
    for (unsigned i = 0; i < MOST_SIMULATED_THREADS; i++)
        sim->threads[i].account = (pacing_account){0};
}

static void plan(simulation *sim) {
    pacing_input *in = &sim->in;
    in->survivors = in->retained = (uint64_t)sim->old;
    in->fresh = (uint64_t)sim->eden;
    in->old_work = in->old_cpu_ns = (double)in->live + (double)excess(in->survivors, in->base) / 2;
    in->has_old = sim->old > 0;
    in->marking_old = sim->background.active;
    in->old_work_done = sim->background.done;
    sim->plan = pacing_decide(in);
    begin_leg(sim);
}

void simulation_start(simulation *sim, pacing_limits limits) {
    *sim = (simulation){.in = {.limits = limits, .ns_per_work = 1}};
    plan(sim);
}

static void end_whole_marking(simulation *sim, const struct marking_state *m, outcome *out) {
    sim->old -= m->old - m->live;
    sim->in.live = (uint64_t)m->live;
    sim->in.base = (uint64_t)sim->old;
    out->whole_markings++;
}

static void begin_cycle(simulation *sim, const act *a) {
    sim->collected = sim->eden;
    sim->surviving = sim->newly_live + sim->promoted;
    sim->sample.cpu_ns = sim->sample.work = FIXED_WORK + a->stacks + sim->surviving;
    struct marking_state whole = {true, sim->live, 0, sim->old + sim->surviving, sim->live};
    sim->cycle = whole;
    sim->cycle.work = sim->sample.work + (sim->plan.kind == NEXT_GLOBAL ? sim->live - sim->newly_live : 0);
    if (sim->plan.kind == NEXT_BOOTSTRAP)
        sim->background = whole;
    sim->eden = sim->newly_live = sim->promoted = 0;
    sim->started_at = sim->now;
    begin_leg(sim);
}

static void end_cycle(simulation *sim, const act *a, outcome *out) {
    sim->old += sim->surviving;
    sim->collected = 0;
    sim->cycle.active = false;
    if (sim->plan.kind == NEXT_GLOBAL || !sim->in.has_old)
        end_whole_marking(sim, &sim->cycle, out);
    sim->sample.growth = sim->surviving;
    sim->sample.elapsed_ns = (sim->now - sim->started_at) * sim->sample.work / sim->cycle.work;
    sim->sample.running_ns += 1;
    pacing_learn(&sim->in.young, &sim->sample);
    sim->sample = (pacing_sample){0};
    sim->in.threads = a->threads;
    sim->in.stacks = (uint64_t)a->stacks;
    plan(sim);
    out->cycles++;
    out->least_trigger = fmin(out->least_trigger, (double)sim->plan.cycle.from);
    out->most_trigger = fmax(out->most_trigger, (double)sim->plan.cycle.from);
}

static struct marking_state *open_job(simulation *sim) {
    return sim->cycle.active ? &sim->cycle : sim->background.active ? &sim->background : NULL;
}

static double do_work(simulation *sim, double most) {
    struct marking_state *job = open_job(sim);
    double work = job ? fmin(most, job->work - job->done) : 0;
    if (job)
        job->done += work;
    sim->leg_work += work;
    return work;
}

/* As the driver does. An old marking that has run out of room is finished first. */
static void drive(simulation *sim, const act *a, outcome *out) {
    if (sim->cycle.active && sim->cycle.done >= sim->cycle.work)
        end_cycle(sim, a, out);
    if (!sim->cycle.active && sim->background.active && sim->background.done >= sim->background.work) {
        sim->background.active = false;
        end_whole_marking(sim, &sim->background, out);
        out->background_markings++;
        plan(sim);
    }
    bool must_finish_old = sim->background.active && sim->plan.kind == NEXT_GLOBAL;
    if (!sim->cycle.active && position(sim) >= (double)sim->plan.cycle.from && !must_finish_old)
        begin_cycle(sim, a);
}

/* As the pacer does. Returns the time for which the thread is held up, and adds its work to `*worked`. */
static double settle(simulation *sim, const act *a, pacing_account *account, double bytes, double *worked) {
    bool is_due = position(sim) >= (double)sim->plan.cycle.from;
    if (!open_job(sim))
        return 0;
    pacing_charge(account, (uint64_t)bytes);
    pacing_terms terms = pacing_terms_at(is_due ? &sim->plan.cycle : &sim->plan.old_marking,
                                         (uint64_t)position(sim), sim->leg_work, 1, a->threads);
    double owed = pacing_work_owed(account, &terms), credit = fmin(owed, sim->credit);
    if (owed <= 0)
        return 0;
    sim->credit -= credit;
    pacing_pay(account, &terms, credit, 0);
    double work = a->serial ? 0 : do_work(sim, fmin(owed - credit, account->time_ns));
    double held = a->serial && pacing_should_wait(account, &terms) ? account->time_ns : work;
    pacing_pay(account, &terms, work, held);
    *worked += work;
    return held;
}

static void allocate(simulation *sim, const act *a, double bytes, double bytes_left) {
    double kept = fmin(bytes, (a->live - sim->live) * (a->ramps ? fmin(bytes / bytes_left, 1) : 1));
    sim->eden += bytes;
    sim->live += kept;
    sim->newly_live += kept;
    sim->promoted += a->promoted * (bytes - kept);
    sim->sample.allocated += bytes;
}

outcome simulation_run(simulation *sim, act a) {
    outcome out = {.least_trigger = INFINITY};
    double allocated[2] = {0}, total = 0, worked = 0, ran = 0, processors = sim->in.limits.processors;
    sim->live = fmin(sim->live, a.live);
    sim->newly_live = fmin(sim->newly_live, sim->live);
    while (total < a.bytes) {
        double speed = a.end_speed > 0 ? a.speed + (a.end_speed - a.speed) * total / a.bytes : a.speed;
        double workers = open_job(sim) ? sim->plan.workers : 0, heavy = a.threads - a.light_threads;
        double eden = fmax((double)sim->plan.cycle.from - sim->old, 256 * KIB);
        double tick = eden / TICKS_PER_EDEN / speed / fmin(heavy, processors);
        if (sim->cycle.active)
            tick = fmin(tick, fmax(sim->cycle.work / 16, tick / 16));
        double each = tick * fmin(processors / (heavy + workers), 1),
               background = do_work(sim, each * workers);
        sim->credit += background;
        worked += background;

        double running = 0;
        for (unsigned i = 0; i < a.threads; i++) {
            simulated_thread *t = &sim->threads[i];
            bool light = i < a.light_threads;
            double served = fmin(t->held_ns, each), busy = (each - served) * (light ? LIGHT_SHARE : 1);
            double bytes = busy * speed;
            t->held_ns -= served;
            if (open_job(sim) && position(sim) + bytes > (double)sim->in.limits.max_heap) {
                worked += do_work(sim, each);
                out.full_heap_waits++;
            } else if (bytes >= 1) {
                allocate(sim, &a, bytes, a.bytes - total);
                double held = settle(sim, &a, &t->account, bytes, &worked);
                t->held_ns += held;
                out.held_ns[light] += held;
                out.most_held_ns = fmax(out.most_held_ns, held / bytes);
                allocated[light] += bytes;
                total += bytes;
                ran += busy;
                running += (each - served) / each / a.threads;
            }
        }
        sim->now += tick / (1 - a.frozen);
        sim->sample.running_ns += running * tick / (1 - a.frozen);
        out.peak = fmax(out.peak, position(sim));
        out.overshoot = fmax(out.overshoot, position(sim) / (double)sim->plan.cycle.to - 1);
        drive(sim, &a, &out);
    }
    for (unsigned light = 0; light < 2; light++)
        out.held_ns[light] /= fmax(allocated[light], 1);
    out.cpu_per_byte = worked / total;
    out.cpu_share = worked / (worked + ran);
    return out;
}
