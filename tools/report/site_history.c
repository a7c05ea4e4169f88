#include "tools/report/site_history.h"

#include "base/system.h"

#include <stdio.h>

void site_history_note(site_history *history, double now, const survival_event *event) {
    site_choice *choice = &history->ring[(history->made - 1) % CHOICES_KEPT];
    if (!history->made || choice->threshold != event->threshold || choice->born_old != event->born_old) {
        choice = &history->ring[history->made++ % CHOICES_KEPT];
        *choice = (site_choice){.since = now, .threshold = event->threshold, .born_old = event->born_old};
    }
    snprintf(choice->reason, sizeof choice->reason, "%s", event->reason);
    history->curve = event->curve;
}

unsigned site_history_depth(const site_history *history, unsigned most) {
    return (unsigned)lesser(history->made, lesser(most, CHOICES_KEPT));
}

const site_choice *site_history_at(const site_history *history, unsigned back) {
    return &history->ring[(history->made - 1 - back) % CHOICES_KEPT];
}

choice_name site_choice_name(const site_choice *choice) {
    choice_name name = {"born old"};
    if (!choice->born_old)
        snprintf(name.text, sizeof name.text, "threshold %u", choice->threshold);
    return name;
}
