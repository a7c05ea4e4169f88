#include "card_scan.h"

#include "heap/cards.h"
#include "threads/thread.h"

typedef struct interlude {
    const void *place;
    void (*meanwhile)(void);
} interlude;

static uintptr_t read_slot(void *context, slot *place, uintptr_t weak) {
    (void)weak;
    const interlude *planned = context;
    if (place == planned->place)
        planned->meanwhile();
    return load_relaxed(place);
}

void scan_cards_around(tn_thread *t, const void *place, void (*meanwhile)(void)) {
    cards_scan(t->heap, region_at(t->heap, (uintptr_t)place), /*all=*/false, read_slot,
               &(interlude){place, meanwhile});
}
