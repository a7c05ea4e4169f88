/* What threads share as they allocate, pin and count. The linker sends the library's locks through here. */
#include "process.h"
#include "support.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define DEFAULTS "verify=off,pretenure=auto"

static _Thread_local uint64_t locks;
static _Thread_local bool counting;

int __real_pthread_mutex_lock(pthread_mutex_t *mutex);
int __wrap_pthread_mutex_lock(pthread_mutex_t *mutex);

int __wrap_pthread_mutex_lock(pthread_mutex_t *mutex) {
    locks += counting;
    return __real_pthread_mutex_lock(mutex);
}

enum { RECORDS = 60000, PINNED = 1, IMMOVABLE = 2, OLD = 4 };

enum { RECORD_LINE = __LINE__ + 2 };
static APART void *new_record(const tn_type *type, unsigned *dice) {
    void *record = tn_new_array(self, type, 32 + (size_t)rand_r(dice) % 128);
    require(record);
    return record;
}

/* One record in eight stays, so that the free runs are of a few objects each. */
static APART void scatter_records(const tn_type *type, unsigned mix, unsigned *dice) {
    node_ref *table = new_refs(RECORDS);
    set_root(0, table);
    for (size_t i = 0; i < RECORDS; i++)
        tn_store(self, &table[i], new_record(type, dice));
    for (size_t i = 0; i < RECORDS; i++) {
        if (i % 8)
            tn_store(self, &table[i], NULL);
        else if (mix & PINNED)
            require(tn_pin(self, tn_load(self, &table[i])));
    }
}

/* No cycle is due meanwhile, since its locks would count too. */
static void filling_free_runs_takes_few_locks(void) {
    const unsigned mixes[] = {PINNED, IMMOVABLE, OLD | PINNED, OLD | IMMOVABLE};
    char advice[256];
    snprintf(advice, sizeof advice, "lifetime,site,type,bytes,advice_version\nlong,%s:%d,,1,1\n", __FILE__,
             RECORD_LINE);
    write_scratch("old.csv", advice);
    for (size_t i = 0; i < COUNT(mixes); i++) {
        open_heap("max_heap=128M,min_heap=32M," DEFAULTS ",advice=%s",
                  mixes[i] & OLD ? scratch_path("old.csv") : "");
        const tn_type *type = tn_type_define_as(heap, &(tn_layout){.name = "record", .element_size = 1},
                                                mixes[i] & IMMOVABLE ? TN_IMMOVABLE : 0, NULL);
        unsigned dice = 1;
        scatter_records(type, mixes[i], &dice);
        collect(TN_OLD);
        uint64_t used = stat_of("heap.used"), before = stat_of("bytes.allocated");
        locks = 0;
        counting = true;
        for (size_t made = 0; made < RECORDS / 4 * 3; made++)
            new_record(type, &dice);
        counting = false;
        assert_true(rare_count(mixes[i] & OLD ? RARE_OLD_RUNS : RARE_YOUNG_RUNS) > 0);
        assert_in_range(stat_of("heap.used"), 0, used + MB);
        assert_in_range(locks, 1, 32 * (stat_of("bytes.allocated") - before) / MB);
    }
}

enum { HANDLES = 20000 };

static void make_and_drop_handles(tn_thread *t, void *unused) {
    (void)unused;
    _Alignas(512) node_ref own_root;
    node *own = new_node(t, 0), *shared = tn_load(t, &roots[0]);
    counting = true;
    for (int i = 0; i < HANDLES; i++) {
        void *handle = tn_handle_new_(t, own);
        require(handle && tn_pin(t, own) && tn_pin(t, shared) && tn_root_add(t, &own_root, 1));
        tn_root_remove(t, &own_root);
        tn_unpin(t, shared);
        tn_unpin(t, own);
        tn_handle_free_(t, handle);
    }
    counting = false;
    require(locks < 32);
}

/* However many pins the shared object has already. */
static void pins_and_roots_take_no_lock_in_the_steady_state(void) {
    open_heap(DEFAULTS);
    make_node(0, 1);
    for (int pins = 0; pins <= 2 * 126; pins += 126) {
        spawn(make_and_drop_handles, NULL);
        spawn(make_and_drop_handles, NULL);
        join_threads();
        for (int i = 0; i < 126; i++)
            pin_root(0);
    }
}

static void an_object_stays_until_its_last_pin_goes(void) {
    enum { PINS = 100000 / SHRINK };
    open_heap("policy=fixed,tenuring_age=15");
    make_node(0, 1);
    uintptr_t place = place_of(0);
    for (int i = 0; i < PINS; i++)
        pin_root(0);
    for (int left = PINS; left; left--) {
        if (left == PINS || left == 128 || left == 64 || left == 1) {
            collect(TN_YOUNG);
            assert_int_equal(place_of(0), place);
        }
        unpin_root(0);
    }
    collect(TN_YOUNG);
    assert_int_not_equal(place_of(0), place);
}

enum { CROWD = SANITIZED ? 32 : 256, LINKS = 15 };

static atomic_size_t bytes_held;
static pthread_barrier_t together;

static void wait_for_the_others(tn_thread *t) {
    tn_blocking_begin(t);
    pthread_barrier_wait(&together);
    tn_blocking_end(t);
}

/* Each of the others may have an object that it has yet to count. */
static void *fill_with_the_crowd(void *type) {
    const size_t size = HEADER + LINKS * sizeof(node_ref);
    tn_thread *t = tn_attach(heap);
    require(t);
    wait_for_the_others(t);
    node_ref *list = NULL;
    for (node_ref *fresh; (fresh = tn_new_array(t, type, LINKS)); list = fresh, bytes_held += size)
        tn_store(t, fresh, (node *)list);
    require(bytes_held + CROWD * size >= stat_of("heap.max") / 100 * 98);
    wait_for_the_others(t);
    tn_keep(list);
    tn_detach(t);
    return NULL;
}

static void a_crowd_gets_null_only_when_the_heap_is_full(void) {
    open_heap("max_heap=4M," DEFAULTS);
    pthread_t threads[CROWD];
    pthread_barrier_init(&together, NULL, CROWD);
    tn_blocking_begin(self);
    for (size_t i = 0; i < CROWD; i++)
        require(pthread_create(&threads[i], NULL, fill_with_the_crowd, (void *)refs_type) == 0);
    for (size_t i = 0; i < CROWD; i++)
        pthread_join(threads[i], NULL);
    tn_blocking_end(self);
    pthread_barrier_destroy(&together);
}

static pthread_mutex_t scraping = PTHREAD_MUTEX_INITIALIZER;
static uint64_t scraped[128];

static void scrape(void) {
    for (size_t i = 0; tn_stat_name(i); i++) {
        const char *name = tn_stat_name(i);
        if (strncmp(name, "bytes.", 6) != 0 && strncmp(name, "cycles.", 7) != 0 &&
            strncmp(name, "scopes.", 7) != 0)
            continue;
        uint64_t now = stat_of(name);
        require(i < COUNT(scraped) && now >= scraped[i]);
        scraped[i] = now;
    }
}

enum { SERVERS = 4, REQUESTS = 4000 / SHRINK, REQUEST_NODES = 50 };

/* Some requests escape their scope, and some scrape from within it. */
static void *serve_request(tn_thread *t, void *number) {
    make_garbage(t, (size_t)(REQUEST_NODES - 1) * NODE_BYTES);
    node *reply = new_node(t, 0);
    if ((uintptr_t)number % 7 == 0)
        tn_store(t, &roots[0], reply);
    if ((uintptr_t)number % 5 == 0) {
        tn_mutex_lock(t, &scraping);
        scrape();
        pthread_mutex_unlock(&scraping);
    }
    return NULL;
}

static void serve(tn_thread *t, void *unused) {
    (void)unused;
    for (uintptr_t number = 0; number < REQUESTS; number++)
        number % 3 ? tn_scoped(t, serve_request, (void *)number) : serve_request(t, (void *)number);
}

static void no_counter_falls_whichever_thread_asks(void) {
    open_heap("max_heap=4M," DEFAULTS);
    for (int i = 0; i < SERVERS; i++)
        spawn(serve, NULL);
    join_threads();
    scrape();
    assert_int_equal(stat_of("bytes.allocated"), (size_t)SERVERS * REQUESTS * REQUEST_NODES * NODE_BYTES);
}

RUN_TESTS(TEST(filling_free_runs_takes_few_locks), TEST(pins_and_roots_take_no_lock_in_the_steady_state),
          TEST(an_object_stays_until_its_last_pin_goes), TEST(a_crowd_gets_null_only_when_the_heap_is_full),
          TEST(no_counter_falls_whichever_thread_asks))
