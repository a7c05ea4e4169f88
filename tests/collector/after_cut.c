/* This is apart from its test, because the library's own headers give `heap` another meaning. */
#include "after_cut.h"

#include "heap/free_space.h"

_Thread_local void (*after_next_cut)(void);

__typeof__(free_space_take) real_take __asm__("__real_free_space_take");
__typeof__(free_space_take) take_and_stop __asm__("__wrap_free_space_take");

heap_run take_and_stop(heap *h, pool_share *share, run_request request) {
    heap_run taken = real_take(h, share, request);
    void (*stop)(void) = after_next_cut;
    after_next_cut = NULL;
    if (stop)
        stop();
    return taken;
}
