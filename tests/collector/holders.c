#include "holders.h"

#include "tests/runtimes/coroutine.h"

#include <string.h>

enum { FIBERS = 32 };

static TN_REF(void) slots[PLACES];
static void *addresses[PLACES]; /* of those that cannot move; the collector does not look here */
static holder ways[PLACES];
static void *volatile *on_stack;
static coroutine *fibers[FIBERS];
static size_t changed;

static void keep_in_locals(tn_thread *t, coroutine *me) {
    void *volatile locals[STACK_PLACES / FIBERS] = {0};
    for (;; t = suspend(t, me))
        locals[changed / FIBERS] = addresses[changed];
    (void)locals;
}

static void write_place(size_t place, void *object) {
    void *before = addresses[place];
    addresses[place] = ways[place] == BY_ROOT ? NULL : object;
    if (ways[place] == BY_ROOT) {
        tn_store(self, &slots[place], object);
    } else if (ways[place] == BY_STACK) {
        on_stack[place] = object;
    } else if (ways[place] == BY_FIBER) {
        changed = place;
        resume(self, fibers[place % FIBERS]);
    } else if (object) {
        require(tn_pin(self, object));
    } else if (before) {
        tn_unpin(self, before);
    }
}

APART void hold(size_t place, holder how, void *object) {
    require(place < (how >= BY_STACK ? STACK_PLACES : PLACES));
    write_place(place, NULL);
    ways[place] = how;
    write_place(place, object);
    tn_keep(object);
}

void *held_at(size_t place) {
    return ways[place] == BY_ROOT ? tn_load(self, &slots[place]) : addresses[place];
}

void with_places(void (*body)(void)) {
    void *volatile locals[STACK_PLACES] = {0};
    on_stack = locals;
    memset(addresses, 0, sizeof addresses);
    memset(ways, 0, sizeof ways);
    require(tn_root_add(self, slots, PLACES));
    for (size_t i = 0; i < FIBERS; i++)
        fibers[i] = coroutine_new(self, keep_in_locals, 0);
    body();
    for (size_t i = 0; i < FIBERS; i++)
        coroutine_free(self, fibers[i]);
    on_stack = NULL;
}
