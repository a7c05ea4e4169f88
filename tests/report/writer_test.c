#include "support.h"

#include "base/options/parse.h"
#include "formats/json_line.h"
#include "formats/log_writer.h"
#include "formats/utf8.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <signal.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

static meta_arena arena;

static event_log *start_log(const char *options_text) {
    options settings;
    assert_true(options_parse(&settings, options_text, NULL, NULL));
    event_log *log = event_log_open(&arena, 0, &settings, 65536, NULL);
    assert_non_null(log);
    return log;
}

static int real_stderr, stderr_pipe[2];

static void capture_stderr(void) {
    assert_int_equal(pipe(stderr_pipe), 0);
    real_stderr = dup(STDERR_FILENO);
    dup2(stderr_pipe[1], STDERR_FILENO);
    close(stderr_pipe[1]);
}

static const char *captured(void) {
    static char text[4096];
    dup2(real_stderr, STDERR_FILENO);
    close(real_stderr);
    memset(text, 0, sizeof text);
    assert_true(read(stderr_pipe[0], text, sizeof text - 1) >= 0);
    close(stderr_pipe[0]);
    return text;
}

static const cycle_event sample = {
    .id = 7,
    .kind = CYCLE_MIXED,
    .degenerated = true,
    .cause = "occupancy",
    .start_ns = 1002000000,
    .duration_ns = 3450000,
    .phase_ns = {1, 2, 3, 4, 5, 6, 7, 8},
    .pause_ns = {40000, 25000},
    .pause_count = 2,
    .stall_ns = 9000,
    .cpu_ns = 10,
    .threshold = 3,
    .reason = "age 2 still dies",
    .bytes = {11, 12, 1 << 20, 1 << 19, 1 << 20, 16},
    .heap = {64 << 20, 33 << 19, 4 << 20, 24, 25, 26, 27, 28},
    .scopes = {31, 32, 33, 34},
};

static void a_cycle_reads_back_as_written(void **state) {
    (void)state;
    census_history history = {0};
    census_record(&history, &(census){.bytes = {1000, 300}});
    cycle_event cycle = sample;
    cycle.history = &history;
    const census *latest = census_record(
        &history, &(census){.bytes = {900, 250, 200}, .tams = 5, .dark = 6, .promoted = {0, 0, 150}});
    event_log *log = start_log("log=cycle.log,max_heap=64M,policy=fixed,mortality=0.25,verify=on");
    log_cycle(log, &cycle);
    log_cycle(log, &sample);
    event_log_close(log, 99);

    open_log in;
    open_file(&in, "cycle.log");
    log_record record = expect_record(&in, RECORD_CYCLE);
    assert_contains(in.in->text, "\"mortality\":[0,0.75,0.333333,0,");
    assert_memory_equal(&record.census, latest, sizeof *latest);
    assert_int_equal(record.cycle.id, 7);
    assert_int_equal(record.cycle.kind, CYCLE_MIXED);
    assert_true(record.cycle.degenerated);
    assert_string_equal(record.cycle.cause, sample.cause);
    assert_string_equal(record.cycle.reason, sample.reason);
    assert_int_equal(record.cycle.threshold, 3);
    size_t times = offsetof(cycle_event, history) - offsetof(cycle_event, start_ns);
    assert_memory_equal(&record.cycle.start_ns, &sample.start_ns, times);
    assert_memory_equal(&record.cycle.bytes, &sample.bytes, sizeof sample - offsetof(cycle_event, bytes));
    assert_false(expect_record(&in, RECORD_CYCLE).has_census);
    assert_int_equal(expect_record(&in, RECORD_END).time_ns, 99);

    const log_header *header = log_reader_header(in.reader);
    assert_string_equal(header->library, TN_VERSION);
    assert_int_equal(header->region_size, 65536);
    assert_string_equal(log_header_option(header, "max_heap"), "67108864");
    assert_string_equal(log_header_option(header, "policy"), "fixed");
    assert_string_equal(log_header_option(header, "mortality"), "0.25");
    assert_string_equal(log_header_option(header, "verify"), "on");
    assert_string_equal(log_header_option(header, "preempt"), "auto");
    assert_string_equal(log_header_option(header, "pretenure"), "auto");
    assert_int_equal(read_to_end(&in), 0);
}

static void any_name_stays_text_on_one_line(void **state) {
    (void)state;
    static const char awkward[] = "\"},\\\n\t\x7f é 型 \xf0\x9f\x8c\xb1";
    char endless[10000] = "";
    memset(endless, '\1', sizeof endless - 1);
    event_log *log = start_log("log=names.log");
    log_site(log, 1, "a.c:1", awkward, NULL, SITE_ESCAPES);
    log_late_thread(log, 2, 42, "cut \xe5\x9e|\xc0\x80|\xed\xa0\x80|\xf4\x90\x80\x80", 500);
    log_site(log, 3, endless, endless, endless, SITE_IMMORTAL);
    log_out_of_memory(log, 4, UINT64_MAX);
    event_log_close(log, 5);

    open_log in;
    open_file(&in, "names.log");
    assert_string_equal(expect_record(&in, RECORD_SITE).site.type, awkward);
#define BAD UTF8_REPLACEMENT
    assert_string_equal(expect_record(&in, RECORD_LATE_THREAD).late.name,
                        "cut " BAD BAD "|" BAD BAD "|" BAD BAD BAD "|" BAD BAD BAD BAD);
    assert_contains(expect_record(&in, RECORD_SITE).site.type, "\1\1...");
    assert_int_equal(expect_record(&in, RECORD_OUT_OF_MEMORY).bytes_wanted, INT64_MAX);
    assert_int_equal(read_to_end(&in), 1);
}

static void shares_are_valid_json_whatever_the_value(void **state) {
    (void)state;
    static const char expected[] = "{\"s\":[0,1,0.1,0.000001,1,0,1,0]}\n";
    const double values[] = {0, 1, 0.1, 0.0000006, 0.9999999, NAN, INFINITY, -1};
    json_line line;
    json_line_start(&line);
    json_open_array(&line, "s");
    for (size_t i = 0; i < sizeof values / sizeof *values; i++)
        json_put_share(&line, NULL, values[i]);
    json_close_array(&line);
    assert_true(json_line_finish(&line));
    assert_memory_equal(line.text, expected, strlen(expected));

    json_line_start(&line);
    for (int i = 0; i < JSON_LINE_MAX; i++)
        json_put_flag(&line, "more", true);
    assert_false(json_line_finish(&line));
}

static void stderr_gets_one_readable_line_for_each_event(void **state) {
    (void)state;
    event_log *log = start_log("log=stderr");
    capture_stderr();
    log_cycle(log, &sample);
    log_late_thread(log, 2000000000, 42, "two\nlines", 1500000);
    log_site(log, 0, "a.c:1", "node", NULL, SITE_PRETENURED);
    log_out_of_memory(log, 0, 64);
    log_cycle(NULL, &sample);
    log_warning(NULL, 0, "stale advice");
    event_log_close(log, 0);
    assert_string_equal(
        captured(),
        "tenure: 1.002s #7 degenerated mixed (occupancy) 64.0M->16.5M, old 4.0M; took 3.450ms, "
        "paused 0.065ms, stalled 0.009ms; copied 1.0M, promoted 1.5M; threshold 3 (age 2 still dies)\n"
        "tenure: 2.000s thread 42 (two?lines) was 1.500ms late for a safepoint\n"
        "tenure: 0.000s site a.c:1 (node): pretenured\n"
        "tenure: 0.000s out of memory: no room for 64 bytes\n"
        "tenure: warning: stale advice\n");
}

static void a_log_that_cannot_be_opened_is_an_error(void **state) {
    (void)state;
    options settings = {.log = "no/such/folder.log"};
    tn_error error;
    assert_null(event_log_open(&arena, 0, &settings, 0, &error));
    assert_int_equal(error.code, TN_ERROR_FILE);
    assert_contains(error.message, "no/such/folder.log: No such file");
    assert_int_equal(arena.bytes, 0);
}

static void a_full_disk_is_said_once_and_keeps_errno(void **state) {
    (void)state;
    capture_stderr();
    event_log *log = start_log("log=/dev/full");
    errno = EDOM;
    log_cycle(log, &sample);
    int afterwards = errno;
    event_log_close(log, 0);
    assert_string_equal(captured(),
                        "tenure: cannot write the log, so it will lack records: No space left on device\n");
    assert_int_equal(afterwards, EDOM);
}

/* Had a signal been raised here, its default action would end the test. */
static void a_pipe_neither_blocks_nor_signals(void **state) {
    (void)state;
    signal(SIGPIPE, SIG_DFL);
    unlink("pipe.log");
    assert_int_equal(mkfifo("pipe.log", 0600), 0);
    int idle_reader = open("pipe.log", O_RDONLY | O_NONBLOCK);
    event_log *log = start_log("log=pipe.log");
    capture_stderr();
    for (int i = 0; i < 10000; i++)
        log_cycle(log, &sample);
    close(idle_reader);
    event_log_close(log, 0);
    assert_contains(captured(), "it will lack records");
}

static void write_under_size_limit(event_log *log, rlim_t most) {
    struct rlimit usual;
    assert_int_equal(getrlimit(RLIMIT_FSIZE, &usual), 0);
    signal(SIGXFSZ, SIG_DFL);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &(struct rlimit){most, usual.rlim_max}), 0);
    log_cycle(log, &sample);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &usual), 0);
}

static void lost_records_are_counted_and_none_is_left_in_part(void **state) {
    (void)state;
    open_log in;
    capture_stderr();
    event_log *log = start_log("log=limited.log");
    write_under_size_limit(log, 1);
    event_log_close(log, 0);
    assert_contains(captured(), "File too large");
    open_file(&in, "limited.log");
    assert_int_equal(expect_record(&in, RECORD_END).lost_records, 1);
    assert_int_equal(read_to_end(&in), 0);

    struct stat header;
    log = start_log("log=limited.log");
    assert_int_equal(stat("limited.log", &header), 0);
    capture_stderr();
    write_under_size_limit(log, (rlim_t)header.st_size + 30);
    log_cycle(log, &sample);
    event_log_close(log, 0);
    assert_contains(captured(), "it will lack records");
    open_file(&in, "limited.log");
    expect_record(&in, RECORD_CYCLE);
    assert_int_equal(expect_record(&in, RECORD_END).lost_records, 1);
    assert_int_equal(read_to_end(&in), 0);
}

static void two_heaps_never_share_a_file(void **state) {
    (void)state;
    unlink("shared.log.1");
    event_log *first = start_log("log=shared.log");
    log_cycle(first, &sample);
    capture_stderr();
    event_log_close(start_log("log=shared.log"), 0);
    assert_contains(captured(), "this one's log is shared.log.1");
    event_log_close(first, 0);

    open_log in;
    open_file(&in, "shared.log");
    assert_int_equal(read_to_end(&in), 2);
    open_file(&in, "shared.log.1");
    assert_int_equal(read_to_end(&in), 1);
}

enum { WRITERS = 4, RECORDS_EACH = 200 };

static void *write_cycles(void *log) {
    for (int i = 0; i < RECORDS_EACH; i++)
        log_cycle(log, &sample);
    return NULL;
}

static void records_of_many_threads_do_not_mix(void **state) {
    (void)state;
    event_log *log = start_log("log=threads.log");
    pthread_t threads[WRITERS];
    for (int i = 0; i < WRITERS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, write_cycles, log), 0);
    for (int i = 0; i < WRITERS; i++)
        pthread_join(threads[i], NULL);
    event_log_close(log, 0);

    open_log in;
    open_file(&in, "threads.log");
    assert_int_equal(read_to_end(&in), WRITERS * RECORDS_EACH + 1);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_cycle_reads_back_as_written),
        cmocka_unit_test(any_name_stays_text_on_one_line),
        cmocka_unit_test(shares_are_valid_json_whatever_the_value),
        cmocka_unit_test(stderr_gets_one_readable_line_for_each_event),
        cmocka_unit_test(a_log_that_cannot_be_opened_is_an_error),
        cmocka_unit_test(a_full_disk_is_said_once_and_keeps_errno),
        cmocka_unit_test(a_pipe_neither_blocks_nor_signals),
        cmocka_unit_test(lost_records_are_counted_and_none_is_left_in_part),
        cmocka_unit_test(two_heaps_never_share_a_file),
        cmocka_unit_test(records_of_many_threads_do_not_mix),
    };
    if (!meta_open(&arena))
        return 1;
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    meta_close(&arena);
    return failures;
}
