/* A local holds until its last use, and tn_keep is a use. Built with optimisation in every build. */
#include <setjmp.h>
#include <stdarg.h>
#include <tenure.h>

#include <cmocka.h>

#define OWN_FRAME __attribute__((noinline))

enum { TRIES = 5 };

static tn_thread *t;
static const tn_type *wrapper_type;
static TN_REF(tn_weak) weak;

typedef struct padding {
    char bytes[16384];
} padding;

static void ignore(padding zeros) {
    (void)zeros;
}

/* An argument, unlike a local, has no red zones that the zeros would miss. */
OWN_FRAME static void clear_dead_stack(void) {
    static const padding zeros;
    static void (*const volatile pass)(padding) = ignore;
    pass(zeros);
}

OWN_FRAME static long *open_wrapper(void) {
    long *wrapper = tn_new(t, wrapper_type);
    assert_non_null(wrapper);
    tn_store(t, &weak, tn_weak_new(t, wrapper));
    return wrapper;
}

OWN_FRAME static bool survives_a_cycle(void) {
    tn_collect(t, TN_FULL);
    return tn_weak_get(t, tn_load(t, &weak));
}

#define USER(name, ending)                  \
    OWN_FRAME static bool name(void) {      \
        long *wrapper = open_wrapper();     \
        clear_dead_stack();                 \
        bool survived = survives_a_cycle(); \
        ending;                             \
        return survived;                    \
    }

USER(with_the_macro, tn_keep(wrapper))
USER(with_the_function, (tn_keep)(wrapper))
USER(with_neither, (void)wrapper)

static int survivals(bool (*user)(void)) {
    int count = 0;
    for (int i = 0; i < TRIES; i++) {
        clear_dead_stack();
        count += user();
    }
    return count;
}

static void keeping_holds_the_object(void **state) {
    (void)state;
    assert_int_equal(survivals(with_the_macro), TRIES);
    assert_int_equal(survivals(with_the_function), TRIES);
}

static void being_in_scope_does_not(void **state) {
    (void)state;
    assert_true(survivals(with_neither) < TRIES);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(keeping_holds_the_object),
                                       cmocka_unit_test(being_in_scope_does_not)};
    tn_heap *heap = tn_heap_create("max_heap=16M", NULL);
    t = heap ? tn_attach(heap) : NULL;
    wrapper_type = t ? tn_type_define(heap, TN_LAYOUT(long), NULL) : NULL;
    int failures = wrapper_type && tn_root_add(t, &weak, 1) ? cmocka_run_group_tests(tests, NULL, NULL) : 1;
    tn_heap_destroy(heap);
    return failures;
}
