/* Dating the deaths of a profile, and spreading and scheduling its rows for the player. */
#include "tests/policies/support.h"
#include "tools/simulate/schedule.h"
#include "tools/simulate/spreading.h"
#include "tools/trace/dating.h"

#include <stdlib.h>

enum { ROWS = 20000, STEP = 1000, CYCLES = 40, INTERVAL = ROWS * STEP / CYCLES };

static trace_object objects[ROWS];
static uint64_t cycles[CYCLES];

/* The sites take turns, and a death is noticed at the next cycle. */
static trace profile_of(const uint64_t *lifetimes, uint32_t sites) {
    for (size_t i = 0; i < CYCLES; i++)
        cycles[i] = (i + 1) * INTERVAL;
    for (uint32_t i = 0; i < ROWS; i++) {
        uint64_t birth = (uint64_t)i * STEP, cycle = (birth + lifetimes[i % sites] - 1) / INTERVAL;
        objects[i] =
            (trace_object){birth, cycle < CYCLES ? cycles[cycle] : PROFILE_ALIVE, STEP, .site = i % sites};
    }
    return (trace){.objects = objects, .count = ROWS, .cycles = cycles, .cycle_count = CYCLES};
}

static void lifetimes_shorter_and_longer_than_a_cycle_are_recovered(void **state) {
    (void)state;
    const uint64_t lifetimes[] = {1, INTERVAL / 10, INTERVAL * 2 / 3, INTERVAL * 7 / 2};
    trace recorded = profile_of(lifetimes, COUNT_OF(lifetimes));
    date_deaths(&recorded);
    for (const trace_object *each = objects + ROWS / 4; each < objects + ROWS * 3 / 4; each++) {
        uint64_t dated = each->death - each->birth, truth = lifetimes[each->site];
        /* Few of the third site's samples meet a cycle, and they fill only a part of the time since. */
        uint64_t slack = each->site == 1 || each->site == 2 ? INTERVAL : INTERVAL / 50;
        if (each->birth % INTERVAL + truth <= INTERVAL)
            slack = INTERVAL / 50;
        assert_in_range(dated + slack, truth, truth + 2 * slack);
    }
}

static void no_death_contradicts_what_a_cycle_saw(void **state) {
    (void)state;
    seed_random();
    uint64_t lifetimes[97];
    for (size_t i = 0; i < COUNT_OF(lifetimes); i++)
        lifetimes[i] = 1 + random_magnitude(26);
    trace recorded = profile_of(lifetimes, COUNT_OF(lifetimes));
    uint64_t *noticed = calloc(ROWS, sizeof *noticed);
    for (size_t i = 0; i < ROWS; i++) {
        noticed[i] = objects[i].death;
        objects[i].site %= 3;
    }
    date_deaths(&recorded);
    for (size_t i = 0; i < ROWS; i++) {
        uint64_t last_seen = noticed[i] == PROFILE_ALIVE ? PROFILE_ALIVE : noticed[i] - INTERVAL;
        assert_in_range(objects[i].death, last_seen > objects[i].birth ? last_seen : objects[i].birth,
                        noticed[i]);
    }
    free(noticed);
}

static void a_row_has_its_slot_to_itself_for_as_long_as_it_lives(void **state) {
    (void)state;
    seed_random();
    for (uint32_t i = 0; i < ROWS; i++)
        objects[i] =
            (trace_object){i, random_below(20) ? i + random_magnitude(13) : PROFILE_ALIVE, .size = 1};
    schedule plan = schedule_of(&(trace){.objects = objects, .count = ROWS});
    bool *is_taken = calloc(plan.slots, sizeof *is_taken);
    size_t held = 0, most_held = 0, immortal = 0;
    for (size_t batch = 0; batch < plan.batches; batch++) {
        uint64_t next_begins = (batch + 1) * BATCH_ROWS;
        for (size_t row = batch * BATCH_ROWS; row < next_begins; row++) {
            immortal += !object_dies(&objects[row]);
            if (plan.slot[row] == NO_SLOT) {
                assert_true(objects[row].death <= next_begins || next_begins == ROWS);
                continue;
            }
            assert_false(is_taken[plan.slot[row]]);
            is_taken[plan.slot[row]] = true;
            most_held = ++held > most_held ? held : most_held;
        }
        for (uint32_t row = plan.first_dying[batch + 1]; row != NO_ROW; row = plan.next_dying[row], held--) {
            assert_in_range(objects[row].death, batch * BATCH_ROWS + 1,
                            next_begins < ROWS ? next_begins : 2 * ROWS);
            is_taken[plan.slot[row]] = false;
        }
    }
    assert_int_equal(held, immortal);
    assert_int_equal(plan.slots, most_held);
    free(is_taken);
    schedule_free(&plan);
}

/* Large objects, among which every 400th row stands for 100 small ones of the same site. */
static void a_rare_sample_is_spread_until_the_next_of_its_kind(void **state) {
    (void)state;
    enum { RARITY = 400, SMALL = STEP / 100, LIFETIME = 12345 };
    for (uint64_t i = 0; i < ROWS; i++)
        objects[i] =
            (trace_object){i * STEP, i * STEP + LIFETIME, STEP, .object_size = i % RARITY ? STEP : SMALL};
    trace spread = spread_samples(
        &(trace){.objects = objects, .count = ROWS, .sites = {.count = 1}, .bytes = (uint64_t)ROWS * STEP});
    uint64_t large = 0, latest_small = 0;
    for (const trace_object *each = spread.objects; each < spread.objects + spread.count; each++) {
        assert_int_equal(each->death - each->birth, LIFETIME);
        large += each->object_size == STEP;
        if (each->object_size == SMALL) {
            assert_in_range(each->birth - latest_small, 0, 2 * BATCH_ROWS * STEP);
            latest_small = each->birth;
        }
    }
    assert_int_equal(large, ROWS - ROWS / RARITY);
    free(spread.objects);
}

static void spreading_keeps_bytes_and_order_and_bounds_the_rows(void **state) {
    (void)state;
    seed_random();
    enum { SITES = 500 };
    trace recorded = {.objects = objects, .count = ROWS, .sites = {.count = SITES}};
    uint64_t left[SITES][2] = {0}; /* by whether they die */
    for (uint32_t i = 0; i < ROWS; i++) {
        objects[i] = (trace_object){recorded.bytes, random_below(4) ? recorded.bytes + 1 : PROFILE_ALIVE,
                                    1 + random_magnitude(16), random_magnitude(8),
                                    .site = (uint32_t)random_below(SITES)};
        recorded.bytes += objects[i].size;
        left[objects[i].site][object_dies(&objects[i])] += objects[i].size;
    }
    trace spread = spread_samples(&recorded);
    assert_in_range(spread.count, ROWS + 1, 4 * ROWS);
    for (const trace_object *each = spread.objects; each < spread.objects + spread.count; each++) {
        assert_true(each->size > 0 && (each == spread.objects || each[-1].birth <= each->birth));
        left[each->site][object_dies(each)] -= each->size;
    }
    for (size_t site = 0; site < SITES; site++)
        assert_true(!left[site][0] && !left[site][1]);
    free(spread.objects);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(lifetimes_shorter_and_longer_than_a_cycle_are_recovered),
        cmocka_unit_test(no_death_contradicts_what_a_cycle_saw),
        cmocka_unit_test(a_row_has_its_slot_to_itself_for_as_long_as_it_lives),
        cmocka_unit_test(a_rare_sample_is_spread_until_the_next_of_its_kind),
        cmocka_unit_test(spreading_keeps_bytes_and_order_and_bounds_the_rows),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
