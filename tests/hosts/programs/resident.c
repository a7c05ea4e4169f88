/* A module whose heap, and so whose threads, last as long as the process. */
#include <stdlib.h>
#include <tenure.h>

__attribute__((constructor)) static void create_heap(void) {
    if (!tn_heap_create("max_heap=8M", NULL))
        abort();
}
