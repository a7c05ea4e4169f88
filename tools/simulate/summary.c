#include "tools/simulate/summary.h"

#include "base/options/number.h"
#include "base/options/parse.h"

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

/* Both forms print this, so they always have the same names. */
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

static const char *setting_name(const sweep_point *point) {
    return point->policy == POLICY_FIXED ? "tenuring_age" : "survivor_budget";
}

void summary_print_json(const summary *run) {
    json_t *object = describe_run(run);
    if (run->swept) {
        json_t *points = json_array();
        for (size_t i = 0; i < run->swept->count; i++) {
            const sweep_point *point = &run->swept->points[i];
            json_t *row = json_object();
            set_policy(row, point->policy);
            set_count(row, setting_name(point), point->setting);
            set_costs(row, &point->result);
            json_array_append_new(points, row);
        }
        json_object_set_new(object, "sweep", points);
    }
    json_dumpf(object, stdout, JSON_REAL_PRECISION(6));
    putchar('\n');
    json_decref(object);
}

static void print_value(const json_t *value) {
    if (json_is_string(value))
        printf("%*s", COLUMN_WIDTH, json_string_value(value));
    else
        printf("%*" JSON_INTEGER_FORMAT, COLUMN_WIDTH, json_integer_value(value));
}

static void print_point(const sweep_point *point, bool with_heading) {
    json_t *costs = json_object();
    set_costs(costs, &point->result);
    const char *name;
    json_t *value;
    if (with_heading) {
        printf("\n%-*s", COLUMN_WIDTH, setting_name(point));
        json_object_foreach(costs, name, value) {
            printf("%*s", COLUMN_WIDTH, name);
        }
        putchar('\n');
    }
    char setting[SIZE_TEXT_MAX];
    printf("%-*s", COLUMN_WIDTH, format_size(setting, point->setting));
    json_object_foreach(costs, name, value) {
        print_value(value);
    }
    putchar('\n');
    json_decref(costs);
}

void summary_print(const summary *run) {
    json_t *object = describe_run(run);
    const char *name;
    json_t *value;
    json_object_foreach(object, name, value) {
        printf("%-*s", COLUMN_WIDTH, name);
        print_value(value);
        putchar('\n');
    }
    json_decref(object);
    for (size_t i = 0; run->swept && i < run->swept->count; i++) {
        const sweep_point *point = &run->swept->points[i];
        print_point(point, i == 0 || point->policy != point[-1].policy);
    }
}
