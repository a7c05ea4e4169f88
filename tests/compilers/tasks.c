/* A local that an OpenMP task shares holds its object, though GCC would give the task a copy. */
#include "loops.h"

/* A team of one may defer a task too, until it waits. The second task's copy overwrites the first's on
 * the stack. */
static uint64_t deferred(tn_thread *t, void *a, void *b, const numbers *given) {
    (void)a, (void)b, (void)given;
#pragma omp parallel num_threads(1)
    {
        uint8_t *first = (uint8_t *)fetch(t, 0);
#pragma omp task shared(first)
        first[0] = 0;
        uint8_t *second = (uint8_t *)fetch(t, 1);
#pragma omp task shared(second)
        second[0] = 0;
        work(t, 0);
#pragma omp taskwait
    }
    return 0;
}

const program programs[] = {PROGRAM(deferred)};
const size_t program_count = 1;
