/* Which option would give a run's heap more room, and so fewer cycles. */
#pragma once

#include "tools/report/run.h"

typedef struct room_remedy {
    char options[96];  /* to add to the run's own */
    const char *cause; /* a sentence that says what kept the heap small */
    bool is_max_heap;
} room_remedy;

room_remedy more_room(const run *of);

/* "max_heap=SIZE", for twice the run's own. */
room_remedy twice_max_heap(const run *of);
