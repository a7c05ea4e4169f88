/* A tenuring policy of your own: promote from the youngest age past which little of the census remains.
 * The program's objects all live for about four cycles, so the policy should keep them young. */
#include <err.h>
#include <stdatomic.h>
#include <stdio.h>
#include <tenure.h>

enum { LIFETIME = 4, COHORT = 2000, CYCLES = 20 };

typedef struct message {
    char text[120];
} message;

static TN_REF(message) cohorts[LIFETIME][COHORT];

/* It runs on one of the library's threads, so what it shares with the program is atomic. */
static unsigned cover_nine_tenths(const tn_policy_input *input, void *calls) {
    atomic_fetch_add((atomic_uint *)calls, 1);
    const uint64_t *census = input->censuses[0];
    uint64_t total = 0, covered = 0;
    for (unsigned age = 0; age < TN_AGES; age++)
        total += census[age];
    unsigned threshold = 0;
    while (covered < total - total / 10)
        covered += census[threshold++];
    return threshold;
}

int main(void) {
    tn_error error;
    tn_heap *heap = tn_heap_create("max_heap=64M", &error);
    tn_layout layout = {.name = "message", .size = sizeof(message)};
    const tn_type *message_type = heap ? tn_type_define(heap, &layout, &error) : NULL;
    if (!message_type)
        errx(1, "%s", error.message);
    tn_thread *t = tn_attach(heap);
    if (!t || !tn_root_add(t, cohorts, LIFETIME * COHORT))
        errx(1, "out of memory");

    static atomic_uint calls;
    tn_policy_register(heap, cover_nine_tenths, &calls);

    for (unsigned cycle = 0; cycle < CYCLES; cycle++) {
        for (unsigned i = 0; i < COHORT; i++)
            tn_store(t, &cohorts[cycle % LIFETIME][i], (message *)tn_new(t, message_type));
        tn_collect(t, TN_YOUNG);
    }

    uint64_t threshold = tn_stat(heap, "tenuring.threshold");
    printf("after %u censuses, the threshold is %llu\n", atomic_load(&calls), (unsigned long long)threshold);
    tn_heap_destroy(heap);
    return calls >= CYCLES && threshold >= LIFETIME && threshold <= LIFETIME + 1 ? 0 : 1;
}
