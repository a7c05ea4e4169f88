/* Takes the page faults of a growing heap ahead of the threads, on a thread of its own: the kernel may take
 * milliseconds over a huge page, which neither a request nor a cycle can spare. */
#pragma once

#include "base/launcher.h"
#include "heap/commit.h"

typedef struct pager {
    heap *heap;
    launcher *launcher;
    _Atomic bool wanted; /* any thread sets it; the pager's clears it */

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t wake;
    pthread_t thread;
    bool running, closing;
} pager;

void pager_init(pager *p, heap *h, launcher *l); /* again in a forked child */
void pager_finish(pager *p);

void pager_wake(pager *p);

/* After a thread has taken memory, or the expected peak has risen. */
static inline void pager_note_growth(pager *p) {
    if (RARELY(commit_is_behind(p->heap)) && !load_relaxed(&p->wanted))
        pager_wake(p);
}
