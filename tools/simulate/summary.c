#include "tools/simulate/summary.h"

#include "base/options/parse.h"
#include "base/system.h"

#include <jansson.h>

enum { COLUMN_WIDTH = 17 };

static void set_count(json_t *object, const char *name, uint64_t count) {
    json_object_set_new(object, name, json_integer((json_int_t)count));
}

static void set_policy(json_t *object, policy_choice policy) {
    json_object_set_new(object, "policy", json_string(options_policy_name(policy)));
}

static void set_costs(json_t *object, const outcome *result) {
    set_count(object, "copied", result->copied);
    set_count(object, "promoted", result->promoted);
    set_count(object, "tenured_garbage", result->tenured_garbage);
    set_count(object, "pause_p90", result->pause_p90);
    set_count(object, "pause_max", result->pause_max);
}

static json_t *describe_run(const summary *run) {
    const placement *placed = run->placed;
    json_t *object = json_pack("{ss}", "collector", run->older_first ? "older-first" : "generational");
    if (run->older_first) {
        set_count(object, "heap", run->older_first->heap);
        set_count(object, "window", run->older_first->window);
    } else {
        set_policy(object, run->settings->policy);
        set_count(object, "interval", run->interval);
    }
    set_count(object, "rows", placed->recorded->count);
    set_count(object, "allocated", placed->recorded->bytes);
    set_count(object, "collections", run->result.collections);
    set_costs(object, &run->result);
    set_count(object, "pretenured", placed->bytes[SPACE_OLD]);
    set_count(object, "immortal", placed->bytes[SPACE_IMMORTAL]);
    set_count(object, "large_area", placed->large_peak);
    return object;
}

static json_t *describe_sweep(const sweep *swept) {
    json_t *rows = json_array();
    for (const sweep_point *point = swept->points; point < swept->points + swept->count; point++) {
        json_t *row = json_object();
        set_policy(row, point->policy);
        set_count(row, point->policy == POLICY_FIXED ? "tenuring_age" : "survivor_budget", point->setting);
        set_costs(row, &point->result);
        json_array_append_new(rows, row);
    }
    return rows;
}

static void set_heap_costs(json_t *object, const heap_costs *costs) {
    set_count(object, "cpu_ns", costs->cpu_ns);
    set_count(object, "peak_used", costs->peak_used);
    set_count(object, "marked", costs->marked);
    set_count(object, "copied", costs->copied);
    set_count(object, "tenured_garbage", costs->tenured_garbage);
}

static json_t *describe_play(const heap_summary *run) {
    json_t *object = json_pack("{ss}", "collector", "tenure");
    set_policy(object, run->settings->policy);
    set_count(object, "rows", run->recorded->count);
    set_count(object, "allocated", run->costs.allocated);
    set_count(object, "collections", run->costs.collections);
    set_heap_costs(object, &run->costs);
    set_count(object, "promoted", run->costs.promoted);
    set_count(object, "promoted_in_place", run->costs.promoted_in_place);
    set_count(object, "pretenured", run->costs.pretenured);
    return object;
}

static json_t *describe_ranking(const ranking *ranked) {
    json_t *rows = json_array();
    for (const contender *each = ranked->places; each < ranked->places + ranked->count; each++) {
        json_t *row = json_pack("{ss}", "options", each->options);
        set_heap_costs(row, &each->costs);
        json_array_append_new(rows, row);
    }
    return rows;
}

/* A negative width aligns to the left. */
static void print_value(int width, const json_t *value) {
    if (json_is_string(value))
        printf("%*s", width, json_string_value(value));
    else
        printf("%*" JSON_INTEGER_FORMAT, width, json_integer_value(value));
}

static void print_row(json_t *row, int first_width, bool as_heading) {
    const char *name;
    json_t *value;
    int width = -first_width;
    json_object_foreach(row, name, value) {
        if (as_heading)
            printf("%*s", width, name);
        else
            print_value(width, value);
        width = COLUMN_WIDTH;
    }
    putchar('\n');
}

static bool has_columns_of(const json_t *row, json_t *other) {
    const char *name;
    json_t *value;
    json_object_foreach(other, name, value) {
        if (!json_object_get(row, name))
            return false;
    }
    return true;
}

static void print_table(const json_t *rows) {
    size_t first_width = 0;
    for (size_t i = 0; i < json_array_size(rows); i++) {
        const json_t *label = json_object_iter_value(json_object_iter(json_array_get(rows, i)));
        first_width = greater(first_width, json_string_length(label));
    }
    for (size_t i = 0; i < json_array_size(rows); i++) {
        json_t *row = json_array_get(rows, i);
        if (i == 0 || !has_columns_of(json_array_get(rows, i - 1), row)) {
            putchar('\n');
            print_row(row, (int)first_width, /*as_heading=*/true);
        }
        print_row(row, (int)first_width, /*as_heading=*/false);
    }
}

static void print_for_people(json_t *object) {
    const char *name;
    json_t *value;
    json_object_foreach(object, name, value) {
        if (json_is_array(value)) {
            print_table(value);
        } else {
            printf("%-*s", COLUMN_WIDTH, name);
            print_value(COLUMN_WIDTH, value);
            putchar('\n');
        }
    }
}

/* Both forms print the same object, so they always have the same names. Frees it, and `sweep_rows`, which may
 * be NULL. */
static void print(json_t *object, json_t *sweep_rows, bool as_json) {
    if (sweep_rows)
        json_object_set_new(object, "sweep", sweep_rows);
    if (as_json) {
        json_dumpf(object, stdout, 0);
        putchar('\n');
    } else {
        print_for_people(object);
    }
    json_decref(object);
}

void summary_print(const summary *run, bool as_json) {
    print(describe_run(run), run->swept ? describe_sweep(run->swept) : NULL, as_json);
}

void heap_summary_print(const heap_summary *run, bool as_json) {
    print(describe_play(run), run->ranked ? describe_ranking(run->ranked) : NULL, as_json);
}
