/* A heap's log, profile and snapshots in a server: they destroy nothing, hold nobody up, and outlast its ways
 * of starting and ending. */
#include "process.h"
#include "support.h"

#include <fcntl.h>
#include <limits.h>
#include <pty.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

enum { NOBODY = 65534 };

static void assert_starts_with(const char *name, const char *start) {
    char *text = read_scratch(name);
    assert_int_equal(strncmp(text, start, strlen(start)), 0);
    free(text);
}

static size_t count_records(const char *name, const char *kind) {
    json_t *records = read_log(name, kind);
    size_t count = json_array_size(records);
    json_decref(records);
    return count;
}

/* Files that are not ours to empty. */

static void assert_not_created(const char *output, const char *other, const char *other_name,
                               const char *cause) {
    char options[2 * PATH_MAX];
    snprintf(options, sizeof options, "%s=%s,%s=%s", output, scratch_path("kept"), other,
             scratch_path(other_name));
    tn_error error;
    assert_null(tn_heap_create(options, &error));
    assert_contains(error.message, cause);
    assert_starts_with("kept", "lifetime,site\n");
}

static void a_heap_that_is_refused_empties_nothing(void) {
    write_scratch("kept", "lifetime,site\n");
    assert_int_equal(symlink("kept", scratch_path("link")), 0);
    assert_not_created("log", "advice", "link", "log and advice name the same file");
    assert_not_created("profile", "advice", "./kept", "profile and advice name the same file");
    assert_not_created("log", "profile", "missing/profile", "No such file");
    assert_not_created("profile", "log", "", "Is a directory");
}

static void write_beside_the_host(void) {
    int file = open(scratch_path("host"), O_WRONLY | O_CREAT | O_TRUNC, 0644);
    require(write(file, "host 1\n", 7) == 7);
    open_heap("log=/dev/fd/%d", file);
    require(dup2(file, STDOUT_FILENO) >= 0 && write(file, "host 2\n", 7) == 7);
    open_heap("log=/dev/stdout");
    require(tn_snapshot(self, "/dev/stdout", NULL));
    open_heap("profile=%s", scratch_path("host"));
    require(write(file, "host 3\n", 7) == 7);
}

static void the_hosts_own_output_is_only_added_to(void) {
    assert_child_succeeds(write_beside_the_host);
    char *text = read_scratch("host"), *at = text;
    const char *const parts[] = {"host 1\n{\"record\":\"start",
                                 "\nhost 2\n",
                                 "\"end\"",
                                 "\"start\"",
                                 "\n{\"snapshot\"",
                                 "\nbirth,",
                                 "\nhost 3\n"};
    for (size_t i = 0; i < COUNT(parts); i++) {
        assert_contains(at, parts[i]);
        at = strstr(at, parts[i]);
    }
    free(text);
}

static void a_snapshot_spares_a_log_that_is_in_use(void) {
    open_heap("log=%s", scratch_path("busy.log"));
    tn_error error;
    assert_false(tn_snapshot(self, scratch_path("busy.log"), &error));
    assert_contains(error.message, "a running heap is writing to it");
    assert_int_equal(count_records("busy.log", "start"), 1);
}

/* Readers that stall. A child that hangs is ended by its alarm. */

static enum { PIPE, SOCKET, TERMINAL, PIPE_OF_ANOTHER_USER, STREAMS } stream;

static void stall_stderr(void) {
    int ends[2];
    require((stream == SOCKET     ? socketpair(AF_UNIX, SOCK_STREAM, 0, ends)
             : stream == TERMINAL ? openpty(&ends[0], &ends[1], NULL, NULL, NULL)
                                  : pipe(ends)) == 0);
    require(fcntl(ends[1], F_SETFL, O_NONBLOCK) == 0);
    for (char filler[512] = ""; write(ends[1], filler, sizeof filler) > 0;)
        continue;
    require(fcntl(ends[1], F_SETFL, 0) == 0 && dup2(ends[1], STDERR_FILENO) >= 0);
    if (stream == PIPE_OF_ANOTHER_USER)
        require(fchmod(ends[1], 0) == 0 && (geteuid() != 0 || setuid(NOBODY) == 0));
}

static void log_to_a_stalled_reader(void) {
    stall_stderr();
    const char *const logs[] = {"stderr", "/dev/stderr"};
    for (size_t i = 0; i < COUNT(logs); i++) {
        open_heap("max_heap=8M,verify=off,log=%s", logs[i]);
        for (int cycle = 0; cycle < 50; cycle++)
            collect(TN_YOUNG);
    }
    require(!(fcntl(STDERR_FILENO, F_GETFL) & O_NONBLOCK));
}

static void a_stalled_reader_of_the_log_holds_nobody_up(void) {
    for (stream = 0; stream < STREAMS; stream++)
        assert_child_succeeds(log_to_a_stalled_reader);
}

/* The child turns the signal into its status, since an emulator would wait to report it to the same reader.
 */
static void misuse_with_a_stalled_reader(void) {
    open_heap("verify=off");
    signal(SIGABRT, _exit);
    stall_stderr();
    tn_blocking_end(self);
}

static void a_stalled_reader_does_not_stop_an_abort(void) {
    stream = PIPE;
    assert_int_equal(run_in_child(misuse_with_a_stalled_reader).status, W_EXITCODE(SIGABRT, 0));
}

static void snapshot_to_pipe(tn_thread *t, void *end) {
    char path[32];
    snprintf(path, sizeof path, "/dev/fd/%d", *(int *)end);
    require(tn_snapshot(t, path, NULL));
    close(*(int *)end);
}

static void only_its_caller_waits_for_a_snapshots_reader(void) {
    open_heap("verify=off");
    make_list(0, 20000, DENSE);
    int ends[2], unread = 0;
    assert_int_equal(pipe(ends), 0);
    spawn(snapshot_to_pipe, &ends[1]);
    AWAIT(ioctl(ends[0], FIONREAD, &unread) == 0 && unread > 0);
    collect(TN_FULL);
    FILE *reader = fdopen(ends[0], "r");
    json_t *whole = json_loadf(reader, 0, NULL);
    join_threads();
    assert_true(number_in(whole, "snapshot", "node_count") > 20000);
    json_decref(whole);
    fclose(reader);
}

/* Servers. Each keeps 2 MB for good, and drops 2 MB after a cycle has seen it alive. */

enum { BATCH = MB / NODE_BYTES };

static enum {
    STAYS,
    FORKS_AND_EXITS,
    SETUID_THEN_DAEMON,
    CLOSES_ALL,
    BY_TN_FORK,
    WAITS_FOR_CHILD,
    STARTS
} start;
static int server_gone[2];

static void await_closing(const int ends[2]) {
    close(ends[1]);
    require(read(ends[0], &(char){0}, 1) == 0);
}

static void go_into_background(void) {
    int parent_gone[2], child_ready[2];
    require(pipe(parent_gone) == 0 && pipe(child_ready) == 0);
    if (start == SETUID_THEN_DAEMON) {
        require(chmod(scratch_path("server.log"), 0400) == 0 && chmod(scratch_path("server.csv"), 0400) == 0);
        require((geteuid() != 0 || setuid(NOBODY) == 0) && daemon(0, 1) == 0);
    } else if ((start == BY_TN_FORK ? tn_fork(self) : fork()) != 0) {
        if (start == WAITS_FOR_CHILD)
            await_closing(child_ready);
        if (start == FORKS_AND_EXITS && !SANITIZED) /* they would report the heap as a leak */
            exit(0);
        _exit(0);
    }
    alarm(60);
    if (start == WAITS_FOR_CHILD) {
        set_root(1, NULL);
        collect(TN_OLD);
        close(child_ready[1]);
    }
    await_closing(parent_gone);
    for (int descriptor = STDERR_FILENO + 1; start == CLOSES_ALL && descriptor < 64; descriptor++)
        if (descriptor != server_gone[1])
            require(dup2(STDERR_FILENO, descriptor) == descriptor);
}

static void serve_until_killed(void) {
    open_heap("verify=off,log=%s,profile=%s", scratch_path("server.log"), scratch_path("server.csv"));
    make_list(1, 2 * BATCH, DENSE);
    collect(TN_OLD);
    make_list(0, BATCH, DENSE);
    if (start != STAYS)
        go_into_background();
    set_root(1, NULL);
    make_list(2, BATCH, DENSE);
    collect(TN_FULL);
    raise(SIGKILL);
}

static void assert_profile_is_whole(void) {
    char *text = read_scratch("server.csv"), *rest = strchr(text, '\n') + 1;
    uint64_t bytes[2] = {0};
    for (char *row; *(row = strsep(&rest, "\n"));) {
        strsep(&row, ",");
        bool alive = !*strsep(&row, ",");
        bytes[alive] += strtoull(row, NULL, 10);
    }
    free(text);
    for (int alive = 0; alive <= 1; alive++)
        assert_in_range(bytes[alive], 2 * MB * 3 / 4, 2 * MB * 5 / 4);
}

static void a_killed_servers_files_are_whole_however_it_started(void) {
    for (start = 0; start < STARTS; start++) {
        if (start != STAYS)
            need_threads_in_children();
        unlink(scratch_path("server.log"));
        unlink(scratch_path("server.csv"));
        require(pipe(server_gone) == 0);
        assert_string_equal(run_in_child(serve_until_killed).errors, "");
        await_closing(server_gone);
        close(server_gone[0]);
        assert_profile_is_whole();
        json_t *cycles = read_log("server.log", "cycle");
        assert_string_equal(text_in(json_array_get(cycles, json_array_size(cycles) - 1), "kind"), "full");
        json_decref(cycles);
    }
}

static int parent_done[2];

static void outlive_a_parent_that_went_on(void) {
    open_heap("verify=off,log=%s", scratch_path("parent.log"));
    require(pipe(parent_done) == 0);
    bool is_child = fork() == 0;
    if (is_child)
        await_closing(parent_done);
    collect(TN_YOUNG);
    _exit(0);
}

static void a_worker_does_not_add_to_its_parents_history(void) {
    need_threads_in_children();
    require(pipe(server_gone) == 0);
    assert_child_succeeds(outlive_a_parent_that_went_on);
    await_closing(server_gone);
    close(server_gone[0]);
    assert_int_equal(count_records("parent.log", "cycle"), 1);
}

RUN_TESTS(TEST(a_heap_that_is_refused_empties_nothing), TEST(the_hosts_own_output_is_only_added_to),
          TEST(a_stalled_reader_of_the_log_holds_nobody_up), TEST(a_stalled_reader_does_not_stop_an_abort),
          TEST(a_killed_servers_files_are_whole_however_it_started),
          TEST(a_worker_does_not_add_to_its_parents_history), TEST(a_snapshot_spares_a_log_that_is_in_use),
          TEST(only_its_caller_waits_for_a_snapshots_reader))
