#include "harness.h"

#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

const char server_path[] = SERVER_PATH;
unsigned server_port, server_http_port;
static pid_t server_pid, memcached_pid;

void server_start(unsigned megabytes, const char *options) {
    server_start_limited(megabytes, options, 0);
}

void server_start_limited(unsigned megabytes, const char *options, unsigned descriptors) {
    char limit[16], line[64];
    snprintf(limit, sizeof limit, "%u", megabytes);
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    server_pid = fork();
    assert_true(server_pid >= 0);
    if (server_pid == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        dup2(ends[1], STDOUT_FILENO);
        if (descriptors)
            setrlimit(RLIMIT_NOFILE, &(struct rlimit){descriptors, descriptors});
        setenv("TENURE_OPTIONS", options, 1);
        execl(server_path, server_path, "-p", "0", "-t", "2", "-m", limit, "--http", "0", NULL);
        _exit(127);
    }
    close(ends[1]);
    FILE *announcement = fdopen(ends[0], "r");
    assert_non_null(fgets(line, sizeof line, announcement));
    assert_int_equal(sscanf(line, "listening on 127.0.0.1:%u", &server_port), 1);
    assert_non_null(fgets(line, sizeof line, announcement));
    assert_int_equal(sscanf(line, "metrics at http://127.0.0.1:%u", &server_http_port), 1);
    fclose(announcement);
}

int server_stop(void **state) {
    (void)state;
    if (memcached_pid > 0 && kill(memcached_pid, SIGKILL) == 0)
        waitpid(memcached_pid, NULL, 0);
    memcached_pid = 0;
    int status = -1;
    if (server_pid > 0 && waitpid(server_pid, NULL, WNOHANG) == 0 && kill(server_pid, SIGTERM) == 0)
        waitpid(server_pid, &status, 0);
    server_pid = 0;
    if (status != 0)
        print_error("the server ended badly, with status %d\n", status);
    return status;
}

void server_signal(int number) {
    assert_int_equal(kill(server_pid, number), 0);
}

bool server_is_asleep(void) {
    return threads_are_asleep(server_pid);
}

uint64_t server_stat(const char *name) {
    return server_stat_of("", name);
}

uint64_t server_stat_of(const char *topic, const char *name) {
    FILE *client = client_connect();
    send_text(client, "stats %s\r\n", topic);
    char line[128], wanted[64];
    size_t size = snprintf(wanted, sizeof wanted, "STAT %s ", name);
    do {
        assert_non_null(fgets(line, sizeof line, client));
        assert_string_not_equal(line, "END\r\n");
    } while (strncmp(line, wanted, size) != 0);
    fclose(client);
    return strtoull(line + size, NULL, 10);
}

static FILE *connect_to(unsigned port) {
    struct sockaddr_in address = {
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    int descriptor = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    setsockopt(descriptor, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){.tv_sec = 60}, sizeof(struct timeval));
    setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    assert_int_equal(connect(descriptor, (struct sockaddr *)&address, sizeof address), 0);
    return fdopen(descriptor, "r");
}

FILE *client_connect(void) {
    return connect_to(server_port);
}

/* It picks a free port, and renames a file into place that says which. */
FILE *memcached_start(void) {
    char path[32];
    snprintf(path, sizeof path, "memcached-%d.port", getpid());
    unlink(path);
    memcached_pid = fork();
    assert_true(memcached_pid >= 0);
    if (memcached_pid == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        setenv("MEMCACHED_PORT_FILENAME", path, 1);
        /* Only root's memcached reads -u, and demands it. */
        execlp("memcached", "memcached", "-u", "root", "-l", "127.0.0.1", "-p", "-1", "-t", "1", NULL);
        _exit(127);
    }
    await_true(access(path, R_OK) == 0 || waitpid(memcached_pid, NULL, WNOHANG) != 0);
    unsigned port = 0;
    FILE *announcement = fopen(path, "r");
    assert_non_null(announcement);
    assert_int_equal(fscanf(announcement, "TCP INET: %u", &port), 1);
    fclose(announcement);
    unlink(path);
    return connect_to(port);
}

void send_bytes(FILE *client, const void *bytes, size_t size) {
    assert_int_equal(send(fileno(client), bytes, size, MSG_NOSIGNAL), size);
}

void send_text(FILE *client, const char *format, ...) {
    char *text;
    va_list arguments;
    va_start(arguments, format);
    int size = vasprintf(&text, format, arguments);
    va_end(arguments);
    assert_true(size >= 0);
    send_bytes(client, text, size);
    free(text);
}

void expect_bytes(FILE *client, const void *bytes, size_t size) {
    char *received = calloc(1, size + 1);
    size_t count = fread(received, 1, size, client);
    if (count != size || memcmp(received, bytes, size) != 0)
        fail_msg("expected \"%.*s\", received \"%.200s\"", size < 200 ? (int)size : 200, (const char *)bytes,
                 received);
    free(received);
}

void expect_text(FILE *client, const char *text) {
    expect_bytes(client, text, strlen(text));
}

void exchange(FILE *client, const char *request, const char *reply) {
    send_text(client, "%s", request);
    expect_text(client, reply);
}

/* The value and its line ending. The caller frees it. */
static char *make_value(unsigned seed, size_t size) {
    char *value = malloc(size + 2);
    enum { PERIOD = 251 }; /* a prime, so that no buffer's size is a multiple of it */
    for (size_t i = 0; i < size && i < PERIOD; i++)
        value[i] = (char)(seed + i);
    for (size_t done = PERIOD; done < size; done *= 2)
        memcpy(value + done, value, size - done < done ? size - done : done);
    value[size] = '\r';
    value[size + 1] = '\n';
    return value;
}

void send_value(FILE *client, unsigned seed, size_t size) {
    char *value = make_value(seed, size);
    send_bytes(client, value, size + 2);
    free(value);
}

void expect_item(FILE *client, const char *key, unsigned seed, size_t size) {
    char header[300], *value = make_value(seed, size);
    snprintf(header, sizeof header, "VALUE %s 0 %zu\r\n", key, size);
    expect_text(client, header);
    expect_bytes(client, value, size + 2);
    free(value);
}

void set_value(FILE *client, const char *key, unsigned seed, size_t size) {
    send_text(client, "set %s 0 0 %zu\r\n", key, size);
    send_value(client, seed, size);
    expect_text(client, "STORED\r\n");
}

void set_values(FILE *client, size_t count, size_t size) {
    for (unsigned i = 0; i < count; i++) {
        char key[32];
        snprintf(key, sizeof key, "k%zu-%u", size, i);
        set_value(client, key, i, size);
    }
}

int run_command(char *output, size_t capacity, const char *format, ...) {
    char command[2048] = "exec 2>&1; ";
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(command + strlen(command), sizeof command - strlen(command), format, arguments);
    va_end(arguments);
    FILE *stream = popen(command, "r");
    assert_non_null(stream);
    output[fread(output, 1, capacity - 1, stream)] = '\0';
    int status = pclose(stream);
    return WIFEXITED(status) ? WEXITSTATUS(status) : -1;
}
