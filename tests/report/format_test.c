/* version-1.log was written by a real heap, and has every kind of record and of cycle that 0.1.0 had. It must
 * never be edited: every release has to read it, and to write all that it holds in the same way. */
#include "base/options/parse.h"
#include "formats/log_writer.h"
#include "support.h"

static void write_again(event_log *log, const log_record *record, census_history *history) {
    switch (record->kind) {
    case RECORD_START:
    case RECORD_OPTIONS:
        fail_msg("the logs that are copied here have one start, and their options never change");
        break;
    case RECORD_CYCLE: {
        cycle_event cycle = record->cycle;
        if (record->has_census) {
            census_record(history, &record->census);
            cycle.history = history;
        }
        log_cycle(log, &cycle);
        break;
    }
    case RECORD_LATE_THREAD:
        log_late_thread(log, record->time_ns, (pid_t)record->late.tid, record->late.name,
                        record->late.late_ns);
        break;
    case RECORD_SITE:
        log_site(log, record->time_ns, record->site.place, record->site.type, record->site.context,
                 record->site.change);
        break;
    case RECORD_SURVIVAL:
        log_survival(log, record->time_ns, &record->survival);
        break;
    case RECORD_OUT_OF_MEMORY:
        log_out_of_memory(log, record->time_ns, record->bytes_wanted);
        break;
    case RECORD_WARNING:
        log_warning(log, record->time_ns, record->warning);
        break;
    case RECORD_END:
        event_log_close(log, record->time_ns);
        break;
    }
}

static void copy_through_reader_and_writer(const char *from, const char *options_text) {
    meta_arena arena = {0};
    options settings;
    assert_true(meta_open(&arena) && options_parse(&settings, options_text, NULL, NULL));
    event_log *log = event_log_open(&arena, 0, &settings, 0, NULL);
    open_log in;
    open_file(&in, from);
    assert_non_null(in.reader);
    census_history history = {0};
    log_record record;
    while (log_reader_next(in.reader, &record))
        write_again(log, &record, &history);
    assert_int_equal(read_to_end(&in), 0);
    meta_close(&arena);
}

/* `now` may have more fields. Without `values`, only their types must agree. */
static void assert_keeps_fields(json_t *then, const json_t *now, bool values) {
    const char *key;
    json_t *old;
    json_object_foreach(then, key, old) {
        const json_t *new = json_object_get(now, key);
        bool same_type =
            new && (json_typeof(old) == json_typeof(new) || (json_is_boolean(old) && json_is_boolean(new)));
        if (json_is_object(old))
            assert_keeps_fields(old, new, values);
        else if (values ? !json_equal(old, new) : !same_type)
            fail_msg("the field \"%s\" has changed", key);
    }
}

static void version_1_is_read_and_written_as_it_was_released(void **state) {
    (void)state;
    copy_through_reader_and_writer(VERSION_1_LOG, "log=rewritten.log");
    FILE *released = fopen(VERSION_1_LOG, "r");
    FILE *rewritten = fopen("rewritten.log", "r");
    assert_true(released && rewritten);
    int count = 0;
    for (json_t *then; (then = json_loadf(released, JSON_DISABLE_EOF_CHECK, NULL)); count++) {
        json_t *now = json_loadf(rewritten, JSON_DISABLE_EOF_CHECK, NULL);
        assert_keeps_fields(then, now, count > 0); /* the header describes another process */
        json_decref(then);
        json_decref(now);
    }
    assert_int_equal(count, 22);
    fclose(released);
    fclose(rewritten);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(version_1_is_read_and_written_as_it_was_released)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
