#include "stress/operator.h"

#include "stress/allocate.h"

#include <stdarg.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { LONGEST_REST_US = 40000, METRICS_SIZE = 16384, TEXT_SIZE = 256 };

/* The operator's thread alone, once it runs. */
static worker self;
static const tn_type *probe_type;
static int scratch_file;

static pthread_t thread;
static atomic_bool stopping; /* relaxed */
static counter *warnings;

__attribute__((format(printf, 1, 2))) static void set(const char *format, ...) {
    char text[TEXT_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    tn_error error;
    if (tn_heap_set(self.heap, text, &error) || strstr(error.message, "live data")) /* as in a flood */
        return;
    CHECK(error.code == TN_ERROR_RESOURCE, "tn_heap_set(%s): %s", text, error.message);
    granted(/*succeeded=*/false, "tn_heap_set");
}

#define ONE_OF(...) \
    ((const char *[]){__VA_ARGS__}[below(&self.dice, COUNT_OF(((const char *[]){__VA_ARGS__})))])

/* max_heap stays high enough for the crew to judge a refusal as it otherwise would. */
static void set_sizes(void) {
    size_t most = settings.heap_bytes, live = settings.live_bytes;
    set("max_heap=%zu,soft_max_heap=%zu,min_heap=%zu", between(&self.dice, most - most / 8, most),
        one_in(&self.dice, 3) ? 0 : between(&self.dice, live / 4, 2 * live), skewed(&self.dice, live));
}

static void set_pace(void) {
    set("headroom=%s,gc_threads=%zu,uncommit_delay_ms=%s", ONE_OF("10%", "50%", "100%", "400%"),
        below(&self.dice, 5), ONE_OF("1", "200", "10000"));
}

static void set_policy(void) {
    set("policy=%s,tenuring_age=%zu,census=%s,pretenure=%s",
        ONE_OF("sites", "sites", "adaptive", "fixed", "mortality", "feedback"), skewed(&self.dice, TN_AGES),
        ONE_OF("mark", "mark", "evac"), ONE_OF("auto", "auto", "on", "off"));
}

static void set_log(void) {
    CHECK(ftruncate(scratch_file, 0) == 0, "cannot empty the log");
    if (one_in(&self.dice, 2))
        set("log=%s", ONE_OF("", "/dev/null"));
    else
        set("log_append=%s,log=/proc/self/fd/%d", ONE_OF("on", "off"), scratch_file);
}

static void set_badly(void) {
    const char *text =
        ONE_OF("min_heap=1T", "gc_threads=1,verify=on", "headroom=", "max_heap=2M,log=/dev/null/log");
    CHECK(!tn_heap_set(self.heap, text, NULL), "tn_heap_set accepted %s", text);
}

static void hear_of_pressure(void *heap, uint64_t live, uint64_t limit) {
    CHECK(live * 5 > limit * 4, "pressure was reported with %lu of %lu bytes alive", live, limit);
    tally_add(warnings, 1);
    tn_thread *t = tn_enter(heap);
    if (granted(t, "tn_enter"))
        tn_leave(t);
}

static void switch_callback(void) {
    tn_on_pressure(self.heap, one_in(&self.dice, 4) ? NULL : hear_of_pressure, self.heap);
}

static void scrape(void) {
    char text[METRICS_SIZE];
    size_t length = tn_metrics(self.heap, text, sizeof text);
    CHECK(length == strlen(text) && text[length - 1] == '\n', "the metrics are cut short");
}

static void set_sampling(void) {
    set("sample_interval=%s", ONE_OF("0", "4K", "256K", "256K", "16M"));
}

static void profile(void) {
    tn_error error;
    if (tn_heap_profile(self.heap, "/dev/null", &error))
        return;
    CHECK(error.code == TN_ERROR_RESOURCE, "tn_heap_profile: %s", error.message);
    granted(false, "tn_heap_profile");
}

/* The probe lives through whatever the trim moves. */
static void trim(void) {
    self.t = tn_enter(self.heap);
    if (!granted(self.t, "tn_enter"))
        return;
    allocate_begin_action();
    const void *probe = allocate(&self, SITE_USUAL, probe_type, 0, sizeof(uint64_t));
    CHECK(tn_trim(self.t) <= settings.heap_bytes, "tn_trim gave back more than the heap has");
    CHECK(!probe || strcmp(tn_type_name(tn_type_of(self.t, probe)), "probe") == 0,
          "an object changed its type");
    tn_leave(self.t);
}

static struct {
    const char *name;
    void (*perform)(void);
    counter *performed;
} errands[] = {{.name = "sizes", set_sizes},       {.name = "pace", set_pace},
               {.name = "policy", set_policy},     {.name = "log", set_log},
               {.name = "refusal", set_badly},     {.name = "callback", switch_callback},
               {.name = "scrape", scrape},         {.name = "trim", trim},
               {.name = "sampling", set_sampling}, {.name = "profile", profile}};

void operator_declare(void) {
    scratch_file = memfd_create("operator", MFD_CLOEXEC);
    CHECK(scratch_file >= 0, "cannot create the operator's file");
    warnings = tally_declare("operator", "pressure");
    for (size_t i = 0; i < COUNT_OF(errands); i++)
        errands[i].performed = tally_declare("operator", errands[i].name);
}

static void *run(void *unused) {
    watchdog_sit(self.seat);
    while (!atomic_load_explicit(&stopping, memory_order_relaxed)) {
        size_t drawn = below(&self.dice, COUNT_OF(errands));
        watchdog_report(errands[drawn].name);
        errands[drawn].perform();
        tally_add(errands[drawn].performed, 1);
        nap((unsigned)below(&self.dice, LONGEST_REST_US));
    }
    tn_on_pressure(self.heap, NULL, NULL);
    set("log=,max_heap=%zu", settings.heap_bytes);
    watchdog_report(NULL);
    return unused;
}

void operator_start(tn_heap *heap, uint64_t seed) {
    self = (worker){.heap = heap, .seat = settings.threads + 1, .dice = {seed}};
    probe_type = must_define(&self, &(tn_layout){.name = "probe", .size = sizeof(uint64_t)});
    atomic_store(&stopping, false);
    CHECK(pthread_create(&thread, NULL, run, NULL) == 0, "cannot start the operator");
}

void operator_stop(void) {
    atomic_store_explicit(&stopping, true, memory_order_relaxed);
    pthread_join(thread, NULL);
}
