/* What policy=sites has made of one site over a run. Its size is fixed. */
#pragma once

#include "formats/log_schema.h"

enum { CHOICES_KEPT = 32 };

typedef struct site_choice {
    double since; /* on the run's own clock */
    unsigned threshold;
    bool born_old;
    char reason[64]; /* the latest that was given for it */
} site_choice;

/* All zero is an empty history. */
typedef struct site_history {
    survival_curve curve; /* the latest */
    uint64_t made;        /* choices, each different from the one before */
    site_choice ring[CHOICES_KEPT];
} site_history;

void site_history_note(site_history *history, double now, const survival_event *event);

/* How many of the latest choices to show, if there is room for `most`. */
unsigned site_history_depth(const site_history *history, unsigned most);

/* `back` = 0 is the one in force. */
const site_choice *site_history_at(const site_history *history, unsigned back);

/* "born old" or "threshold 2". */
typedef struct choice_name {
    char text[24];
} choice_name;

choice_name site_choice_name(const site_choice *choice);
