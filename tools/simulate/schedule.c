#include "tools/simulate/schedule.h"

#include "tools/command.h"

#include <stdlib.h>

/* The first batch that begins when the row is dead, or `batches` if none does. */
static size_t batch_after_death(const trace *recorded, size_t row) {
    uint64_t released = object_release_time(&recorded->objects[row]);
    return (first_born_from(recorded->objects, recorded->count, row, released) + BATCH_ROWS - 1) / BATCH_ROWS;
}

schedule schedule_of(const trace *recorded) {
    size_t rows = recorded->count, batches = (rows + BATCH_ROWS - 1) / BATCH_ROWS;
    schedule made = {.batches = batches,
                     .slot = must_allocate(rows, sizeof(uint32_t)),
                     .first_dying = must_allocate(batches + 1, sizeof(uint32_t)),
                     .next_dying = must_allocate(rows, sizeof(uint32_t))};
    for (size_t batch = 0; batch <= batches; batch++)
        made.first_dying[batch] = NO_ROW;

    uint32_t *vacant = must_allocate(rows, sizeof *vacant);
    size_t vacancies = 0;
    for (uint32_t row = 0; row < rows; row++) {
        size_t batch = row / BATCH_ROWS;
        if (row % BATCH_ROWS == 0)
            for (uint32_t dead = made.first_dying[batch]; dead != NO_ROW; dead = made.next_dying[dead])
                vacant[vacancies++] = made.slot[dead];
        if (object_dies(&recorded->objects[row])) {
            size_t dies_before = batch_after_death(recorded, row);
            if (dies_before == batch + 1) {
                made.slot[row] = NO_SLOT;
                continue;
            }
            made.next_dying[row] = made.first_dying[dies_before];
            made.first_dying[dies_before] = row;
        }
        made.slot[row] = vacancies ? vacant[--vacancies] : (uint32_t)made.slots++;
    }
    free(vacant);
    return made;
}

void schedule_free(schedule *made) {
    free(made->slot);
    free(made->first_dying);
    free(made->next_dying);
}
