#include "schedule.h"

#include "evacuation/evacuation.h"
#include "evacuation/update.h"
#include "marking/slice.h"

#include <stdlib.h>

typedef struct held_packet {
    struct held_packet *next; /* by time */
    packet *packet;
    uint64_t shared_at;
} held_packet;

static schedule played;
static trace *marked; /* by the job under way, or by the latest that marked */
static _Thread_local bool holds_packets;
static held_packet *of_this_slice, *of_running_slices;

void __real_packet_list_push(packet_list *list, packet *p);
void __wrap_packet_list_push(packet_list *list, packet *p);
bool __wrap_gang_run(gang *g, slice_function *slice, void *job, interruption *interrupted, void *context);

static void *or_abort(void *memory) {
    if (!memory)
        abort();
    return memory;
}

void __wrap_packet_list_push(packet_list *list, packet *p) {
    if (!holds_packets || list != &marked->grey) {
        __real_packet_list_push(list, p);
        return;
    }
    held_packet *held = or_abort(malloc(sizeof *held));
    *held = (held_packet){.next = of_this_slice, .packet = p};
    of_this_slice = held;
}

static void hold_until(uint64_t end) {
    held_packet **link = &of_running_slices;
    while (*link && (*link)->shared_at <= end)
        link = &(*link)->next;
    for (held_packet *held; (held = of_this_slice);) {
        of_this_slice = held->next;
        *held = (held_packet){.next = *link, .packet = held->packet, .shared_at = end};
        *link = held;
    }
}

static void share_due(uint64_t now) {
    for (held_packet *held; (held = of_running_slices) && held->shared_at <= now; free(held)) {
        of_running_slices = held->next;
        __real_packet_list_push(&marked->grey, held->packet);
    }
}

static job_name name_of(slice_function *slice, const void *job) {
    if (slice == marking_slice)
        return MARKING;
    if (slice == evacuation_slice || slice == update_slice)
        return slice == update_slice ? UPDATING : COPYING;
    return job == marked ? CLEARING : SWEEPING;
}

bool __wrap_gang_run(gang *g, slice_function *slice, void *job, interruption *interrupted, void *context) {
    (void)interrupted;
    (void)context;
    job_name name = name_of(slice, job);
    marked = name == MARKING ? job : marked;
    holds_packets = name == MARKING;
    uint64_t *free_at = or_abort(calloc(gang_width(g), sizeof *free_at)), end = 0, started = thread_cpu_ns();
    for (unsigned slices = 0;; slices++) {
        unsigned next = 0;
        for (unsigned i = 1; i < gang_width(g); i++)
            next = free_at[i] < free_at[next] ? i : next;
        share_due(free_at[next]);
        size_t work = slice((slice_call){job, &g->workers[next].copier});
        if (!work && !of_running_slices)
            break;
        free_at[next] = work ? free_at[next] + work : of_running_slices->shared_at;
        hold_until(free_at[next]);
        played.work[name] += work;
        end = greater(end, free_at[next]);
        for (unsigned i = 0; slices < GANG_SLICES_ALONE && i < gang_width(g); i++)
            free_at[i] = end;
    }
    holds_packets = false;
    played.chain[name] += end;
    played.cpu_ns += thread_cpu_ns() - started;
    free(free_at);
    return true;
}

schedule schedule_take(void) {
    schedule taken = played;
    played = (schedule){0};
    return taken;
}
