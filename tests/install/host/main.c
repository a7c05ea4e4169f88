#include "own_malloc.h"

/* The library has an internal function of this name. The host's must neither clash with it nor stand in. */
void *meta_alloc(void) {
    abort();
}

int main(void) {
    exercise_a_heap();
    require_own_malloc();
    return 0;
}
