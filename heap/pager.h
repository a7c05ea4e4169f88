/* Takes the page faults of a growing heap ahead of the threads, on a thread of its own: the kernel may take
 * milliseconds over a huge page, which neither a request nor a cycle can spare. */
#pragma once

#include "base/launcher.h"
#include "heap/commit.h"

typedef struct pager {
    heap *heap;
    launcher *launcher;
    _Atomic size_t most_committed; /* the planner's */
    _Atomic bool wanted;           /* any thread sets it; the pager's clears it */

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t wake;
    pthread_t thread;
    bool running, closing;
} pager;

void pager_init(pager *p, heap *h, launcher *l); /* again in a forked child */
void pager_finish(pager *p);

/* Whether little is ready for the threads, and the heap is expected to grow. Large objects are no sign of
 * that, since their pages may never be touched. */
static inline bool pager_is_behind(const pager *p) {
    size_t committed = load_relaxed(&p->heap->committed), used = heap_footprint(p->heap);
    size_t ahead = excess(used, load_relaxed(&p->heap->large_used)) / 4 + 2 * GRANULE;
    return committed < used + ahead && committed + GRANULE <= load_relaxed(&p->most_committed);
}

void pager_wake(pager *p);

/* After a thread has taken memory, or `most_committed` has risen. */
static inline void pager_note_growth(pager *p) {
    if (RARELY(pager_is_behind(p)) && !load_relaxed(&p->wanted))
        pager_wake(p);
}
