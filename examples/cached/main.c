/* tenure-cached: reads the flags, makes the heap, and deals connections out to the workers. */
#include "memory.h"
#include "monitor.h"
#include "stats.h"
#include "worker.h"

#include <err.h>
#include <errno.h>
#include <getopt.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <unistd.h>

#define LOOPBACK "127.0.0.1"

enum { EXIT_USAGE = 2, NO_PORT = UINT16_MAX + 1 };

static const char help[] =
    "Usage: tenure-cached [-p PORT] [-l ADDRESS] [-t THREADS] [-m MEGABYTES] [--http PORT]\n"
    "\n"
    "A cache that speaks memcached's text protocol and keeps its items in a Tenure heap.\n"
    "\n"
    "  -p, --port PORT         TCP port; 0 picks a free one (default 11211)\n"
    "  -l, --listen ADDRESS    address to listen on (default 127.0.0.1)\n"
    "  -t, --threads N         worker threads, 1 to 256 (default 4)\n"
    "  -m, --memory-limit MB   memory for items, at least 2; past it, it evicts (default 64)\n"
    "      --http PORT         serve /metrics and /debug/pprof/heap on 127.0.0.1 (default off)\n"
    "  -h, --help\n"
    "  -V, --version\n"
    "\n"
    "SIGINT or SIGTERM stops it. The collector reads its options from TENURE_OPTIONS, and\n"
    "SIGHUP reopens its log.\n"
    "\n"
    "Examples:\n"
    "  tenure-cached -p 11311 -t 2 -m 256\n"
    "  TENURE_OPTIONS=log=stderr tenure-cached\n";

static unsigned number_for(const char *flag, unsigned least, unsigned most) {
    uint64_t number;
    if (!text_to_number(text_of(optarg), most, &number) || number < least)
        errx(EXIT_USAGE, "%s takes a whole number from %u to %u, not \"%s\"", flag, least, most, optarg);
    return (unsigned)number;
}

static settings parse_flags(int argc, char **argv) {
    static const struct option flags[] = {
        {"port", required_argument, NULL, 'p'},    {"listen", required_argument, NULL, 'l'},
        {"threads", required_argument, NULL, 't'}, {"memory-limit", required_argument, NULL, 'm'},
        {"http", required_argument, NULL, 'H'},    {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},       {0}};
    settings chosen = {
        .address = LOOPBACK, .port = 11211, .threads = 4, .megabytes = 64, .http_port = NO_PORT};
    for (int flag; (flag = getopt_long(argc, argv, "p:l:t:m:hV", flags, NULL)) != -1;) {
        if (flag == 'p')
            chosen.port = number_for("-p", 0, UINT16_MAX);
        else if (flag == 'l')
            chosen.address = optarg;
        else if (flag == 't')
            chosen.threads = number_for("-t", 1, MAX_THREADS);
        else if (flag == 'm')
            chosen.megabytes = number_for("-m", LEAST_MEGABYTES, MOST_MEGABYTES);
        else if (flag == 'H')
            chosen.http_port = number_for("--http", 0, UINT16_MAX);
        else if (flag == 'h' || flag == 'V')
            exit(fputs(flag == 'h' ? help : "tenure-cached " TN_VERSION "\n", stdout) < 0);
        else
            errx(EXIT_USAGE, "see --help");
    }
    if (optind < argc)
        errx(EXIT_USAGE, "unexpected argument \"%s\"; see --help", argv[optind]);
    return chosen;
}

/* Puts the port that it got in `number`. */
static int listen_on(const char *address, unsigned *number) {
    char port[NI_MAXSERV];
    snprintf(port, sizeof port, "%u", *number);
    struct addrinfo *found;
    int failure = getaddrinfo(address, port, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found);
    if (failure)
        errx(EXIT_FAILURE, "cannot listen on %s: %s", address, gai_strerror(failure));

    const int on = 1;
    int listener = socket(found->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (listener < 0 || setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) != 0 ||
        setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) != 0 || /* connections inherit it */
        bind(listener, found->ai_addr, found->ai_addrlen) != 0 || listen(listener, SOMAXCONN) != 0 ||
        getsockname(listener, found->ai_addr, &found->ai_addrlen) != 0 ||
        getnameinfo(found->ai_addr, found->ai_addrlen, NULL, 0, port, sizeof port, NI_NUMERICSERV) != 0)
        err(EXIT_FAILURE, "cannot listen on %s:%u", address, *number);
    freeaddrinfo(found);
    *number = (unsigned)strtoul(port, NULL, 10);
    return listener;
}

/* Call it before any thread starts, so that all inherit the mask. */
static int catch_signals(void) {
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGHUP);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    int descriptor = signalfd(-1, &signals, SFD_CLOEXEC);
    if (descriptor < 0)
        err(EXIT_FAILURE, "cannot catch signals");
    return descriptor;
}

/* The usual soft limit of 1,024 exists for select, which nothing here calls. Returns the limit. */
static uint64_t raise_descriptor_limit(void) {
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0)
        return UINT64_MAX;
    struct rlimit raised = {limit.rlim_max, limit.rlim_max};
    return setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised.rlim_cur : limit.rlim_cur;
}

/* Takes one signal, and returns whether that asks the server to stop. */
static bool handle_signal(int signals) {
    struct signalfd_siginfo caught;
    if (read(signals, &caught, sizeof caught) != sizeof caught)
        return false;
    if (caught.ssi_signo == SIGHUP)
        memory_reopen_log();
    return caught.ssi_signo != SIGHUP;
}

/* One descriptor is held back. At the limit, giving it up is the only way to accept a client and tell it so;
 * left in the queue, the client would hang. */
static void accept_until_stopped(int listener, int signals, worker **workers, unsigned count) {
    struct pollfd watched[] = {{.fd = signals, .events = POLLIN}, {.fd = listener, .events = POLLIN}};
    int spare = dup(signals);
    for (unsigned next = 0; poll(watched, 2, -1) < 0 || !watched[0].revents || !handle_signal(signals);) {
        int socket = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (socket < 0 && (errno == EMFILE || errno == ENFILE) && spare >= 0) {
            close(spare);
            spare = -1;
        } else if (socket < 0 && errno != EAGAIN) {
            poll(watched, 1, 10); /* the kernel is short of something: give it time */
        } else if (socket >= 0 && spare < 0 && (spare = dup(signals)) < 0) {
            worker_refuse(socket);
            spare = dup(signals);
        } else if (socket >= 0) {
            worker_adopt(workers[next], socket);
            next = next + 1 < count ? next + 1 : 0;
        }
    }
    if (spare >= 0)
        close(spare);
}

int main(int argc, char **argv) {
    settings chosen = parse_flags(argc, argv);
    const uint64_t descriptors = raise_descriptor_limit(),
                   places = (uint64_t)chosen.threads * MAX_CONNECTIONS;
    chosen.max_connections = descriptors < places ? descriptors : places;
    int signals = catch_signals();
    int listener = listen_on(chosen.address, &chosen.port);
    int http_listener = chosen.http_port == NO_PORT ? -1 : listen_on(LOOPBACK, &chosen.http_port);

    tn_heap *heap = memory_open(chosen.megabytes, chosen.threads);
    tn_thread *t = tn_current(heap);
    stats_open(heap, &chosen);

    worker *workers[MAX_THREADS] = {0};
    for (unsigned i = 0; i < chosen.threads; i++) {
        workers[i] = worker_start(heap, t);
        if (!workers[i])
            errx(EXIT_FAILURE, "cannot start worker %u: out of memory, descriptors or threads", i + 1);
    }

    if (http_listener >= 0 && !monitor_start(heap, http_listener))
        errx(EXIT_FAILURE, "cannot start the thread for --http");

    tn_blocking_begin(t);
    printf("listening on %s:%u\n", chosen.address, chosen.port);
    if (http_listener >= 0)
        printf("metrics at http://" LOOPBACK ":%u/metrics\n", chosen.http_port);
    fflush(stdout);
    accept_until_stopped(listener, signals, workers, chosen.threads);
    close(listener);
    monitor_stop();
    tn_blocking_end(t);

    for (unsigned i = 0; i < chosen.threads; i++)
        worker_stop(t, workers[i]);
    tn_heap_destroy(heap);
    return EXIT_SUCCESS;
}
